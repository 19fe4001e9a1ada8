"""The design that estimates each option's mean outcome as a point."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_instruments import _settings as settings
from kinkframe_instruments._columns import Rows
from kinkframe_instruments._design import Record, change_setting, delta_method, fitted, forget
from kinkframe_instruments._inference import THIN_CELL, WEAK_F, Sampling
from kinkframe_instruments._plot import plot_estimates
from kinkframe_instruments._types import Codes, Floats
from kinkframe_instruments.choice_sets.amenities import Valuation, independent_units
from kinkframe_instruments.choice_sets.queues import check_ranks
from kinkframe_instruments.choice_sets.sample import (
    INDEPENDENCE,
    ChoiceSample,
    by_group,
    read_choices,
    read_ranks,
)
from kinkframe_instruments.choice_sets.two_stage import TwoStage, two_stage

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_SORTING = (
    "Mean gains between options do not vary with the option chosen, the choice set or the "
    "lottery: people may sort on levels of the outcome, but not on gains."
)


@attrs.frozen(eq=False)
class _State:
    sample: ChoiceSample
    fits: list[TwoStage]
    reference: int
    lotteries: Codes
    ranks: Floats | None


@attrs.define(slots=False, eq=False, on_setattr=change_setting)
class ChoiceSetIV(kf.Design):
    """Each option's mean outcome, with randomised choice sets as instruments.

    The results are ``mean[option]`` and, against the reference, ``effect[option]``. With groups,
    the names are as in ``"women.mean[north]"``.

    Parameters
    ----------
    reference : label, optional
        The option with which others are compared, and whose utility is zero. By default, the
        last column.
    level : float
        The coverage of intervals.
    """

    name: ClassVar[str] = "choice-set-iv"

    reference: Any = None
    level: float = attrs.field(default=0.95, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.reference is not None:
            settings.require_labels((self.reference,), "reference")
        settings.require_level(self.level)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        choices: Any = None,
        lotteries: Any = None,
        groups: Any = None,
        clusters: Any = None,
        ranks: Any = None,
    ) -> Self:
        """Run two-stage least squares within each group.

        Parameters
        ----------
        X : table
            One column for each option, saying whether it was open to the person.
        y, choices : column
            The outcome, and the label of the option chosen. Both are required.
        lotteries, groups, clusters : column, optional
            Labels of separate randomisations, of groups to estimate apart, and of units that
            were sampled together.
        ranks : column, optional
            Each position over the size of its lottery, which `amenities` and `evaluate` need.
            The lowest chooses first. Ranks that do not fit the choice sets give a warning.

        Returns
        -------
        self
        """
        forget(self)
        rows = Rows()
        columns = {"choices": choices, "groups": groups, "clusters": clusters}
        sample = read_choices(rows, X, y, columns)
        queues = rows.labels(lotteries, "lotteries")
        ranks = None if ranks is None else read_ranks(rows, ranks)
        record = Record([INDEPENDENCE, _NO_SORTING])
        options = sample.everyone.options
        label = options[-1] if self.reference is None else self.reference
        if self.reference is None:
            record.choose("reference", label, "it is the last option")
        reference = settings.locate(label, options, "option")
        fits = [two_stage(group, queues.codes, reference) for group in sample.groups()]
        estimates: dict[str, kf.Estimate] = {}
        for each in fits:
            _check_strength(each, record)
            if ranks is not None:
                check_ranks(each.group, ranks, queues, record)
            estimates |= self._estimate(each, reference, record)
        count = len(queues.names)
        specification = {
            "data": f"{sample.describe()}; {count:,} {'lottery' if count == 1 else 'lotteries'}",
            "estimator": {"name": self.name, "reference": label},
            "inference": delta_method(self.level, clusters is not None),
        }
        self._kept = _State(sample, fits, reference, queues.codes, ranks)
        self.results_ = record.results(estimates, specification)
        return self

    def cells(self) -> pd.DataFrame:
        """Return the number of people with each choice set, and what they chose."""
        return fitted(self, _State).sample.cells()

    def first_stage(self) -> pd.DataFrame:
        """Return the strength of the instruments for each option but the reference.

        Returns
        -------
        DataFrame
            The ``choosers``, the first-stage ``f``, and Sanderson and Windmeijer's
            ``conditional_f``, given the other options. Both assume equal variances.
        """
        fits = fitted(self, _State).fits
        return by_group({each.group.label: each.first_stage.copy() for each in fits})

    def amenities(self, *, slope: float | None = None, equal_at: Any = None) -> kf.Results:
        """Value each option's amenities, from how early in the queue it is taken.

        Pass one of the two arguments. Errors are clustered by lottery, since one person's
        choice moves the sets of those behind.

        Parameters
        ----------
        slope : float, optional
            How far an option's mean rank falls for each unit of utility, in outcome units.
        equal_at : label, optional
            An option whose amenities, against the reference's, two groups value equally.
            The slope is then estimated.

        Returns
        -------
        Results
            ``utility[option]``, which is zero at the reference, ``amenity[option]``, which is
            utility less the mean outcome, and any estimated ``slope``.
        """
        valuation = self._valuation(slope, equal_at)
        return valuation.results(valuation.amenities())

    def evaluate(
        self, new_shares: Any, *, slope: float | None = None, equal_at: Any = None
    ) -> kf.Results:
        """Return the change in welfare when people move from their observed options.

        Parameters
        ----------
        new_shares : mapping
            The new share at each option. With groups, a mapping from each group to its shares.
        slope, equal_at
            As for `amenities`.

        Returns
        -------
        Results
            ``outcome_change``, ``amenity_change`` and their sum, ``welfare_change``: new less
            observed, for each person.
        """
        valuation = self._valuation(slope, equal_at)
        return valuation.results(valuation.changes(new_shares))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each option's mean, with its interval, on new axes or on ``ax``."""
        groups = [each.group for each in fitted(self, _State).fits]
        names = [group.key("mean", at) for group in groups for at in range(len(group.options))]
        return plot_estimates(self.results_, names, "Mean outcome", ax)

    def _estimate(self, fit: TwoStage, reference: int, record: Record) -> dict[str, kf.Estimate]:
        group, clustered = fit.group, fit.group.clusters is not None
        sampling = Sampling(self.level, group.clusters)
        terms = {
            group.key("mean", at): (fit.mean(at, clustered), fit.mean_weights(at))
            for at in range(len(group.options))
        }
        terms |= {
            group.key("effect", at): (fit.effect(at, clustered), fit.weights[:, at])
            for at in range(len(group.options))
            if at != reference
        }
        samplings = {name: sampling.weighted(weights) for name, (_, weights) in terms.items()}
        fewest = min(samplings, key=lambda name: samplings[name].effective)
        record.check_clusters(samplings[fewest].effective, fewest)
        return {name: samplings[name].point(term) for name, (term, _) in terms.items()}

    def _valuation(self, slope: float | None, equal_at: Any) -> Valuation:
        state = fitted(self, _State)
        if state.ranks is None:
            raise kf.DataError("Amenities need the queue. Fit again, with ranks=.")
        units = independent_units(state.lotteries, state.sample.everyone.clusters)
        return Valuation(
            state.fits, state.reference, state.ranks, units, self.results_, slope, equal_at
        )


def _check_strength(fit: TwoStage, record: Record) -> None:
    group, strength = fit.group, fit.first_stage["conditional_f"]
    if strength.min() < WEAK_F:
        record.warn(
            kf.WeakIdentificationWarning(
                f"The choice sets{group.where} are weak instruments for option "
                f"{strength.idxmin()} (conditional F = {strength.min():.2g}), so estimates and "
                "intervals cannot be trusted. Merge options or groups. See first_stage()."
            )
        )
    choosers = np.bincount(group.choices)
    if choosers.min() < THIN_CELL:
        record.warn(
            kf.FewObservationsWarning(
                f"Only {choosers.min()} people{group.where} chose option "
                f"{group.options[choosers.argmin()]!r}, so its interval may be too narrow. "
                "Merge options or groups."
            )
        )
