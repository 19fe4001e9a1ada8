"""Errors and warnings about a bounds fit itself."""

import math
from collections.abc import Mapping

import numpy as np

from kinkframe._text import counted, exact, rounded
from kinkframe.data.tally import effective_count
from kinkframe.errors import (
    CrossedBoundsWarning,
    DataError,
    EstimationError,
    FailedReplicatesWarning,
    FewObservationsWarning,
    NeighbouringThresholdWarning,
    NoExcessMassWarning,
    _warn,
)
from kinkframe.estimators.base import Study
from kinkframe.estimators.counterfactual_mass import MassFromMarks
from kinkframe.estimators.edge_bounds.edges import EdgeFit, Edges
from kinkframe.estimators.region import Flanks, Region
from kinkframe.inference import Estimate

_FEW_OBSERVATIONS = 150
_FEW_BUNCHERS = 20


def check_marks(study: Study, flanks: Flanks) -> None:
    """Check that there are marked rows, if the counterfactual mass comes from them."""
    if not isinstance(study.counterfactual_mass, MassFromMarks):
        return
    marked = flanks.tally.marked
    if marked is None or not marked.weight.any():
        found = "the sample has no marked column" if marked is None else "no row is marked"
        raise DataError(
            f"{study.counterfactual_mass!r} learns from marked rows, but {found}. Pass marked= "
            "with the rows, or give counterfactual_mass as a share."
        )


def check_neighbours(study: Study, region: Region, bandwidth: float) -> None:
    """Warn of another threshold within the bandwidth."""
    reach = bandwidth * (1 - 1e-9)
    for other in study.schedule.thresholds:
        if other != region.threshold and region.low - reach < other < region.high + reach:
            _warn(
                NeighbouringThresholdWarning(
                    f"The neighbouring threshold at {exact(other)} lies within the bandwidth of "
                    f"{rounded(bandwidth)}, and distorts the density. Narrow the bandwidth."
                )
            )


def check_observations(flanks: Flanks) -> None:
    """Warn if either edge, or the mass between them, rests on little data."""
    sparse = [
        f"{cells.observations()[-1]:,.0f} in the bandwidth {cells.side.name} it"
        for cells in flanks.sides
        if cells.observations()[-1] < _FEW_OBSERVATIONS
    ]
    tally, cell = flanks.tally, flanks.window_cell
    bunchers = float(effective_count(tally.weight[cell], tally.squared_weight[cell]))
    if 0 < bunchers < _FEW_BUNCHERS:
        sparse.append(f"{bunchers:,.0f} at it")
    if sparse:
        _warn(
            FewObservationsWarning(
                f"There are few observations near the threshold: in effect {', '.join(sparse)}. "
                "The intervals may be unreliable. Pool more data, or widen the bandwidth."
            )
        )


def check_edges(study: Study, fit: EdgeFit, edges: Edges, order: int) -> None:
    """Refuse edges that no distribution could have."""
    if edges.floored.any():
        side = fit.below if fit.below.cells.share @ fit.below.density(order) <= 0 else fit.above
        raise EstimationError(
            f"The fitted density just {side.cells.side.name} the threshold is not positive. "
            "The data there are sparse, heaped, or have a hole as at a notch. "
            "Try another bandwidth or EdgeBounds(order=1), or put a window over the hole."
        )
    known = study.counterfactual_mass
    if isinstance(known, float) and known:
        tally, cell = fit.flanks.tally, fit.flanks.window_cell
        seen, noise = np.array([tally.weight[cell], tally.squared_weight[cell] ** 0.5])
        if known > (seen + 4 * noise) / tally.weight.sum():
            raise DataError(
                f"counterfactual_mass is {exact(known)}, but only "
                f"{rounded(seen / tally.weight.sum())} of all units are at the threshold. "
                "Give it as a share of all units, not of the bunchers."
            )


def check_excess(fit: EdgeFit, region: Region, order: int, bunching: Estimate) -> None:
    """Warn if the bunching is within two standard errors of zero."""
    operator = fit.bunching_operator(order)
    for side in (fit.below, fit.above):
        inside = abs(region.threshold - side.cells.side.origin)
        operator[side.cells.columns] -= inside * side.density(order)
    tally = fit.flanks.tally
    noise = math.sqrt(operator**2 @ tally.squared_weight) / tally.weight.sum()
    middle = (bunching.lower + bunching.upper) / 2
    if middle <= 2 * noise or middle <= bunching.se_lower + bunching.se_upper:
        _warn(
            NoExcessMassWarning(
                f"There is no excess mass beyond noise at {region.describe()}: a share of about "
                f"{rounded(middle, 2)}. Either people do not respond, or the threshold is wrong, "
                "or bunching is diffuse and needs a window."
            )
        )


def check_crossing(study: Study, estimates: Mapping[str, Estimate], contradictory: bool) -> None:
    """Warn if the constraint does not fit the estimated edges."""
    crossed = [name for name, estimate in estimates.items() if estimate.empty]
    if crossed or contradictory:
        found = f"bounds on {', '.join(crossed)}" if crossed else "bounds on the hidden density"
        _warn(
            CrossedBoundsWarning(
                f"The {found} have crossed: no distribution fits both the estimated edges and "
                f"{study.constraint!r}. With a small response, noise alone often does this, and "
                "the interval stays valid. Otherwise, use a weaker constraint."
            )
        )


def check_replicates(replicates: list[Edges]) -> None:
    """Report the replicates that gave no usable edges. The first row is the sample."""
    unusable = np.any([edges.failed | edges.floored for edges in replicates], axis=0)[1:]
    if unusable.any():
        _warn(
            FailedReplicatesWarning(
                f"{unusable.sum():,} of {counted(len(unusable), 'replicate')} had a density that "
                "was not positive, or no marked rows. They are kept as extreme values, so the "
                "intervals are wide or infinite. Pool more data, or widen the bandwidth."
            )
        )
