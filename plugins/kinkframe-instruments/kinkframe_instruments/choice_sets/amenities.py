"""Amenity values from queue positions, and changes in welfare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import kinkframe as kf
from kinkframe_instruments._columns import Rows, cell_sums
from kinkframe_instruments._design import Record, delta_method
from kinkframe_instruments._inference import WEAK_F, Linearised, Sampling
from kinkframe_instruments._settings import is_number, locate, require
from kinkframe_instruments._types import Codes, Floats
from kinkframe_instruments.choice_sets.two_stage import TwoStage

# Published shares are rounded.
_SHARE_TOLERANCE = 2e-3


def welfare_change(means: Any, amenities: Any, shares: Any, new_shares: Any) -> kf.Results:
    """Split the change in welfare when match shares move, from known values.

    `ChoiceSetIV.evaluate` does this from a fit, with intervals.

    Parameters
    ----------
    means, amenities : mapping or list
        Each option's mean outcome and amenity value.
    shares, new_shares : mapping or list
        The share at each option before and after. Each sums to one.

    Returns
    -------
    Results
        ``outcome_change``, ``amenity_change`` and their sum, ``welfare_change``.
    """
    means = _as_column(means)
    labelled = isinstance(means, Mapping | pd.Series)
    options = list(dict(means) if labelled else range(len(Rows().numbers(means, "means"))))
    moves = _shares(new_shares, options, "new_shares") - _shares(shares, options, "shares")
    outcome = moves @ _by_option(means, options, "means")
    amenity = moves @ _by_option(amenities, options, "amenities")
    return kf.Results({name: _exact(value) for name, value in _split(outcome, amenity).items()})


def _split(outcome: Any, amenity: Any) -> dict[str, Any]:
    parts = {"outcome_change": outcome, "amenity_change": amenity}
    return parts | {"welfare_change": outcome + amenity}


def _exact(value: float) -> kf.Estimate:
    return kf.Estimate(value, value, value)


def _as_column(values: Any) -> Any:
    """Return a table of one column as a Series, so that its labels count."""
    is_column = isinstance(values, pd.DataFrame) and values.shape[1] == 1
    return values.iloc[:, 0] if is_column else values


def _by_option(values: Any, options: list[Any], name: str) -> Floats:
    values = _as_column(values)
    if isinstance(values, Mapping | pd.Series):
        given = dict(values)
        if set(given) != set(options) or len(given) != len(values):
            raise kf.DataError(f"{name} has the options {list(given)}. Pass each of {options}.")
        values = [given[option] for option in options]
    numbers = Rows().numbers(values, name)
    if len(numbers) != len(options):
        raise kf.DataError(f"{name} has {len(numbers)} values. Pass one for each of {options}.")
    return numbers


def _shares(values: Any, options: list[Any], name: str) -> Floats:
    shares = _by_option(values, options, name)
    if shares.min() < 0 or abs(shares.sum() - 1) > _SHARE_TOLERANCE:
        raise kf.DataError(
            f"{name} sums to {shares.sum():g}, and its least is {shares.min():g}. "
            "Pass shares from 0 to 1 that sum to 1."
        )
    # Otherwise rounding would let the outcome's level into the change.
    return shares / shares.sum()


def independent_units(lotteries: Codes, clusters: Codes | None) -> Codes:
    """Return lotteries, joined wherever a cluster spans several."""
    if clusters is None:
        return lotteries
    shared = sparse.csr_array((np.ones(len(lotteries)), (lotteries, clusters)))
    return sparse.csgraph.connected_components(shared @ shared.T, directed=False)[1][lotteries]


class _Profile:
    """One group's mean outcomes, shares and leads in the queue, with influence by lottery."""

    def __init__(self, fit: TwoStage, reference: int, ranks: Floats, units: Codes) -> None:
        self.group = group = fit.group

        def summed(estimate: Linearised) -> Linearised:
            influence = cell_sums(estimate.influence, units[group.rows], units.max() + 1)
            return Linearised(estimate.value, influence)

        self.means = [summed(fit.mean(at, clustered=True)) for at in range(len(group.options))]
        self.shares = [summed(Linearised.mean(chose)) for chose in group.chose.T]
        mean_ranks = [
            summed(Linearised.mean(chose * ranks[group.rows])) / share
            for chose, share in zip(group.chose.T, self.shares, strict=True)
        ]
        self.leads = [mean_ranks[reference] - rank for rank in mean_ranks]
        # An option's mean rank is seen only in the lotteries where it is chosen.
        self.sampling = min(
            (Sampling(0.95, units[group.rows]).weighted(chose) for chose in group.chose.T),
            key=lambda each: each.effective,
        )


class Valuation:
    """Utilities on the outcome's scale, for every group."""

    def __init__(
        self,
        fits: list[TwoStage],
        reference: int,
        ranks: Floats,
        units: Codes,
        source: kf.Results,
        slope: float | None,
        equal_at: Any,
    ) -> None:
        if (slope is None) == (equal_at is None):
            raise kf.SpecificationError(
                "One restriction must fix the scale of utility. Pass either slope or equal_at."
            )
        self.reference = reference
        self.profiles = [_Profile(fit, reference, ranks, units) for fit in fits]
        self.record = Record(list(source.assumptions), source.choices, list(source.warnings))
        self.record.assumptions.append(
            "The mean rank of an option's choosers falls linearly in its mean utility, which is "
            "its mean outcome plus its amenities, with one slope for all groups."
        )
        level = source.specification["inference"]["level"]
        effective = min(profile.sampling.effective for profile in self.profiles)
        self.sampling = Sampling(level, effective=effective) if effective > 1 + 1e-9 else None
        self.specification = source.specification | {
            "inference": delta_method(level, clustered=True) if self.sampling else None,
            "restriction": {"slope": slope, "equal_at": equal_at},
        }
        if self.sampling:
            self.record.check_clusters(effective, "the amenities", "lotteries")
        else:
            self.record.warn(
                kf.FewClustersWarning(
                    "The amenities have no intervals, which need each option to be chosen in "
                    "several independent lotteries. Pass lotteries, and no clusters that link all."
                )
            )
        self.slope: Linearised | float
        if slope is None:
            self.slope = self._equate(equal_at)
        else:
            require(is_number(slope) and slope > 0, "slope", slope, "a positive number")
            self.slope = slope

    def amenities(self) -> dict[str, Linearised]:
        """Return utilities, amenities and any estimated slope."""
        found: dict[str, Linearised] = {}
        if isinstance(self.slope, Linearised):
            found["slope"] = self.slope
        for profile in self.profiles:
            utilities = dict(enumerate(lead / self.slope for lead in profile.leads))
            key, means = profile.group.key, profile.means
            found |= {key("utility", at): v for at, v in utilities.items() if at != self.reference}
            found |= {key("amenity", at): v - means[at] for at, v in utilities.items()}
        return found

    def changes(self, new_shares: Any) -> dict[str, Linearised]:
        """Return each group's change in welfare, and its two parts."""
        labels = [profile.group.label for profile in self.profiles]
        if labels == [None]:
            new_shares = {None: new_shares}
        if not isinstance(new_shares, Mapping) or set(new_shares) != set(labels):
            raise kf.DataError(f"new_shares needs a mapping from each group, {labels}, to shares.")
        found: dict[str, Linearised] = {}
        for profile in self.profiles:
            group = profile.group
            after = _shares(new_shares[group.label], group.options, f"new_shares{group.where}")
            outcome = amenity = profile.means[0] * 0.0
            for at, share in enumerate(profile.shares):
                move = -share + float(after[at])
                outcome += move * profile.means[at]
                amenity += move * (profile.leads[at] / self.slope - profile.means[at])
            found |= {group.key(name): part for name, part in _split(outcome, amenity).items()}
        return found

    def results(self, estimates: dict[str, Linearised]) -> kf.Results:
        """Attach intervals, where there can be any, and the record."""
        finished = {
            name: self.sampling.point(each) if self.sampling else _exact(each.value)
            for name, each in estimates.items()
        }
        return self.record.results(finished, self.specification)

    def _equate(self, label: Any) -> Linearised:
        """Return the slope at which two groups have the same amenity gap."""
        if len(self.profiles) != 2:
            raise kf.IncompatibleDesignError(
                f"equal_at compares two groups, and the fit has {len(self.profiles)}. "
                "Fit with two groups, or pass slope."
            )
        first, second = self.profiles
        option = locate(label, first.group.options, "option")
        require(option != self.reference, "equal_at", label, "an option other than the reference")
        gains = [each.means[option] - each.means[self.reference] for each in self.profiles]
        gain, lead = gains[0] - gains[1], first.leads[option] - second.leads[option]
        found = (
            f"At option {label!r}, the groups differ by {lead.value:.3g} in how early they choose "
            f"and by {gain.value:.3g} in what they gain"
        )
        if lead.value * gain.value <= 0:
            raise kf.EstimationError(
                f"{found}, so the slope is not positive and amenities have no scale. "
                "Pass slope, or equate another option."
            )
        sampling = self.sampling
        if not sampling or any(x.value**2 < WEAK_F * sampling.se(x) ** 2 for x in (gain, lead)):
            self.record.warn(
                kf.WeakIdentificationWarning(
                    f"{found}. These cannot both be told from zero, so their ratio, the slope, "
                    "and every amenity are unreliable. Pass slope, and try several values."
                )
            )
        self.record.assumptions.append(
            f"Both groups value the amenities of option {label!r}, against the reference, equally."
        )
        return lead / gain
