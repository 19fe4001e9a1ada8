"""Each choice set's moments for one option, in the sample and in bootstrap replicates."""

import attrs
import numpy as np

import kinkframe as kf
from kinkframe_instruments._types import Flags, Floats
from kinkframe_instruments.choice_sets.programme import Programme, response_matrix
from kinkframe_instruments.choice_sets.sample import Group

# Beyond this many standard deviations, the solver's tolerance rivals the sampling error.
_WIDEST_RANGE = 1e5


@attrs.frozen(eq=False)
class Totals:
    """Choosers and their summed outcomes: (1 + replicates, sets, options), the sample first.

    Outcomes are measured from each option's ``centres``, as shares of the outcome's range.
    """

    group: Group
    sets: Flags
    choosers: Floats
    sums: Floats
    outcomes: Floats
    ends: Floats

    @property
    def sizes(self) -> Floats:
        """The number of people with each set."""
        return self.choosers[0].sum(axis=1)


def tabulate(
    group: Group, outcome_range: tuple[float, ...], centre: bool, inference: kf.Bootstrap | None
) -> Totals:
    """Total a group by choice set and option, and again in each resample."""
    sets, codes = group.choice_sets()
    low, high = outcome_range
    centres = np.zeros(sets.shape[1])
    if centre:
        counts = np.bincount(group.choices, minlength=len(centres))
        centres += low
        sums = np.bincount(group.choices, group.outcomes, len(centres))
        np.divide(sums, counts, out=centres, where=counts > 0)
    outcomes = (group.outcomes - centres[group.choices]) / (high - low)
    cells = codes * sets.shape[1] + group.choices

    def totals(multiplicity: Floats) -> Floats:
        columns = multiplicity, multiplicity * outcomes
        return np.stack([np.bincount(cells, each, sets.size) for each in columns])

    tables = [totals(np.ones(len(cells)))]
    if inference:
        units = np.arange(len(cells)) if group.clusters is None else group.clusters
        count, generator = units.max() + 1, np.random.default_rng(inference.seed)
        for _ in range(inference.replicates):
            drawn = np.bincount(generator.integers(count, size=count), minlength=count)
            tables.append(totals(1.0 * drawn[units]))
    choosers, summed = np.stack(tables, axis=1).reshape(2, -1, *sets.shape)
    ends = (np.array([low, high]) - centres[:, None]) / (high - low)
    return Totals(group, sets, choosers, summed, outcomes, ends)


@attrs.frozen(eq=False)
class Moments:
    """One option's programme, its targets, and how far each replicate moves them."""

    programme: Programme
    targets: Floats
    perturbations: Floats


def option_moments(totals: Totals, option: int, used: Flags) -> Moments:
    """Weight the moments of the sets in use by the whole group's variances."""
    chose = 1.0 * (totals.group.choices == option)
    spreads = np.array([(totals.outcomes * chose).std(), chose.std()])
    if 1e-14 < spreads[0] < 1 / _WIDEST_RANGE and totals.outcomes.std() < 1 / _WIDEST_RANGE:
        raise kf.SpecificationError(
            f"outcome_range spans over {_WIDEST_RANGE:,.0f} standard deviations of the outcome"
            f"{totals.group.where}, which is too wide to solve accurately. Narrow it."
        )
    # A moment that never varies gets the largest spread that its range allows.
    spreads[spreads <= 1e-14] = 0.5
    weights = (np.sqrt(totals.sizes[used]) / spreads[:, None]).ravel()
    sizes = np.tile(totals.choosers.sum(axis=2)[:, used], 2)
    sums = np.hstack([totals.sums[:, used, option], totals.choosers[:, used, option]])
    moments = weights * sums / np.maximum(sizes, 1)
    perturbations = np.where(sizes[1:] > 0, moments[1:] - moments[0], 0.0)
    responses = response_matrix(totals.sets[used], option)
    low, high = totals.ends[option]
    return Moments(Programme(responses, (low, high), weights), moments[0], perturbations)
