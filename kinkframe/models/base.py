"""The model base class, which turns a response to one linear regime into a choice rule."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kinkframe._component import Component
from kinkframe._text import exact
from kinkframe._types import Floats, Kind, Scale
from kinkframe.data.columns import as_finite
from kinkframe.errors import IncompatibleDesignError, SpecificationError
from kinkframe.schedules import Boundary, BudgetSchedule, Segment
from kinkframe.schedules.segments import log_ratio, payment_sign


@attrs.frozen
class RegimeChange:
    """A move from one linear regime to another, as `PotentialOutcomeModel.respond` gets it.

    Attributes
    ----------
    origin, target : Segment
        The regime before and after.
    reference : Boundary
        The threshold at which the model's parameter is measured.
    """

    origin: Segment
    target: Segment
    reference: Boundary

    @property
    def kind(self) -> Kind:
        """Whether the payment is an income or a cost."""
        return self.reference.kind

    @property
    def log_ratio(self) -> float:
        """The log ratio of slopes, positive if the change discourages the outcome."""
        return log_ratio(self.origin, self.target, self.kind)

    @property
    def relative_size(self) -> float:
        """The log ratio as a multiple of the reference threshold's, even if that is unknown."""
        starts = (self.reference.below.start, self.reference.above.start)
        if math.isnan(self.reference.log_ratio):
            if (self.origin.start, self.target.start) == starts:
                return 1.0
            return -1.0 if (self.target.start, self.origin.start) == starts else math.nan
        return self.log_ratio / self.reference.log_ratio


class PotentialOutcomeModel(Component):
    """A map from a unit's choice under the lower regime to its choice under any schedule.

    A subclass is a frozen attrs class that supplies `respond`, which is enough at convex
    kinks. Notches, non-convex kinks and participation need `utility` too.

    Attributes
    ----------
    parameter : str or None
        The name of the field that sizes the response, which holds a number or
        ``"estimate"``. None if effects differ freely between units.
    scale : {"level", "log"}
        The scale that a constraint takes unless it names its own.
    participation : float or "estimate"
        The elasticity of participation with respect to the net payment.
    frictions : float or "estimate"
        The share of units that cannot move to or across a notch.
    """

    parameter: ClassVar[str | None] = None

    if TYPE_CHECKING:
        # Read-only to a type checker, so a subclass may use a field or a class constant.
        @property
        def scale(self) -> Scale: ...  # noqa: D102
        @property
        def participation(self) -> float | Literal["estimate"]: ...  # noqa: D102
        @property
        def frictions(self) -> float | Literal["estimate"]: ...  # noqa: D102
    else:
        scale = "level"
        participation = 0.0
        frictions = 0.0

    @abstractmethod
    def respond(self, outcomes: Floats, change: RegimeChange, value: Floats | float) -> Floats:
        """Return what units would choose if one linear regime replaced another everywhere.

        The result must rise with ``outcomes``, and the opposite change must undo it.

        Parameters
        ----------
        outcomes : ndarray
            Choices under ``change.origin``.
        change : RegimeChange
            The two regimes.
        value : float or ndarray
            The value of `parameter` to use, which broadcasts against ``outcomes``.
            Estimators try values of either sign.

        Returns
        -------
        ndarray
            Choices under ``change.target``.
        """

    def utility(
        self, types: Floats, outcomes: Floats, change: RegimeChange, value: Floats | float
    ) -> Floats:
        """Return the money value, payments aside, of choosing ``outcomes`` over ``types``.

        Parameters
        ----------
        types : ndarray
            Each unit's choice under ``change.origin``.
        outcomes : ndarray
            The choices to value, which lie in ``change.target``.
        change : RegimeChange
            The two regimes.
        value : float or ndarray
            The value of `parameter` to use.

        Returns
        -------
        ndarray
            Zero where ``outcomes`` equals ``types``.
        """
        raise IncompatibleDesignError(
            f"{type(self).__name__} has no utility function, so it cannot rank choices at a notch "
            "or a non-convex kink, or price participation. Use Isoelastic, or define utility()."
        )

    def choose(self, types: ArrayLike, schedule: BudgetSchedule) -> Floats:
        """Return each unit's best choice under a schedule, before participation and frictions.

        Parameters
        ----------
        types : array_like
            Each unit's choice if the schedule's lowest regime applied everywhere.
        schedule : BudgetSchedule
            The schedule. The parameter is measured at its first threshold.

        Returns
        -------
        ndarray
        """
        baseline = as_finite(np.atleast_1d(types), "types")
        boundaries = schedule._boundaries()
        value = self._known_parameter()
        if not boundaries:
            return baseline.copy()
        changes = _changes(schedule)
        convex = all(boundary.shape == "kink" for boundary in boundaries)
        if not convex:
            # A model with no utility should say that, not stumble on a slope ratio of one.
            self.utility(baseline[:0], baseline[:0], changes[0], value)
        interior = [baseline] + [self.respond(baseline, change, value) for change in changes[1:]]
        if any(np.isnan(choices).any() for choices in interior):
            raise IncompatibleDesignError(
                f"{self!r} gives no choice under {schedule!r}. It needs slopes that are known "
                "and above zero; for a kink of unknown size, use ConstantEffect."
            )

        if convex:
            chosen = baseline
            for boundary, above in zip(boundaries, interior[1:], strict=True):
                kink = boundary.threshold
                chosen = np.where(chosen <= kink, chosen, np.maximum(above, kink))
            return chosen

        ranges = zip(interior, _closed_ranges(schedule), strict=True)
        candidates = np.array([np.clip(choices, *ends) for choices, ends in ranges])
        payoffs = [self._payoff(baseline, choices, schedule) for choices in candidates]
        chosen = np.take_along_axis(candidates, np.argmax(payoffs, axis=0)[None], axis=0)[0]
        # Where the payment is continuous, rounding alone decides which regime's end wins.
        for boundary in boundaries:
            if boundary.jump == 0:
                kink = boundary.threshold
                chosen[np.abs(chosen - kink) <= math.ulp(kink)] = kink
        return chosen

    def _payoff(self, types: Floats, outcomes: Floats, schedule: BudgetSchedule) -> Floats:
        """Return the payment, signed as the unit sees it, plus the utility of its choice."""
        payoff = payment_sign(schedule.kind) * schedule.payment(outcomes)
        value = self._known_parameter()
        for change, (low, high) in zip(_changes(schedule), _closed_ranges(schedule), strict=True):
            within = (outcomes >= low) & (outcomes <= high)
            payoff[within] += self.utility(types[within], outcomes[within], change, value)
        return payoff

    def _participation_weight(
        self, types: Floats, outcomes: Floats, schedule: BudgetSchedule
    ) -> Floats:
        """Return each type's mass under the schedule, relative to the lowest regime."""
        elasticity = self._known("participation")
        weight = np.ones_like(types)
        if not (elasticity and schedule.thresholds):
            return weight
        affected = (outcomes != types) | (outcomes > _closed_ranges(schedule)[0][1])
        types, outcomes = types[affected], outcomes[affected]
        sign = payment_sign(schedule.kind)
        baseline = schedule.segments()[0].payment(types)
        net = sign * self._payoff(types, outcomes, schedule)
        undefined = (baseline <= 0) | ((net <= 0) & (sign * elasticity < 0))
        if undefined.any():
            raise IncompatibleDesignError(
                "Participation responds to a ratio of net payments, but one of them is not above "
                f"zero for the type {exact(types[undefined][0])}. Use participation=0, or a "
                "population whose payments are positive."
            )
        weight[affected] = (np.maximum(net, 0) / baseline) ** (sign * elasticity)
        return weight

    def _without_incentives(self) -> "PotentialOutcomeModel | None":
        """Return a model with the same implications that needs no slopes, if there is one."""
        return self if self.parameter is None else None

    def _known_parameter(self) -> float:
        return math.nan if self.parameter is None else self._known(self.parameter)

    def _known(self, parameter: str) -> float:
        value: Any = getattr(self, parameter)
        if isinstance(value, str):
            raise SpecificationError(
                f"{self!r} has {parameter}={value!r}, but choices can be computed only from known "
                f"parameters. Pass a number, such as {parameter}=0.3."
            )
        return float(value)


def _changes(schedule: BudgetSchedule) -> list[RegimeChange]:
    """Return the change from the lowest regime to each regime, itself included."""
    segments, reference = schedule.segments(), schedule._boundaries()[0]
    return [RegimeChange(segments[0], segment, reference) for segment in segments]


def _closed_ranges(schedule: BudgetSchedule) -> list[tuple[float, float]]:
    """Return the lowest and the highest float that each regime owns."""
    tops = bottoms = list(schedule.thresholds)
    if schedule.at_threshold == "below":
        bottoms = [math.nextafter(top, math.inf) for top in tops]
    else:
        tops = [math.nextafter(bottom, -math.inf) for bottom in bottoms]
    return list(zip([-math.inf, *bottoms], [*tops, math.inf], strict=True))
