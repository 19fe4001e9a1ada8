"""How much bumpier clusters make a histogram than independent units would."""

import numpy as np

from kinkframe.data.source import Source
from kinkframe.inspection.histogram import Histogram

# Along the axis: the width of a bump that could pass for a peak.
_BUMP = 0.05
_BEND = np.array([-1.0, 2.0, -1.0])


def design_effect(source: Source, cells: Histogram) -> float:
    """Return a typical bump's variance by cluster, over its variance for independent units.

    A firm whose workers all earn much the same raises several neighbouring cells together. The
    differences between those cells, which measure dispersion, show little of that.
    """
    tally = source.tally(cells.edges, cells.ties_go_up, by_cluster=True)
    assert tally.cluster_weight is not None
    bands = np.floor(cells.centres / _BUMP)
    # The band on each side of the threshold is left out, since bunchers do cluster there.
    kept = [band for band in np.unique(bands) if band not in (-1, 0)]
    members = (bands[:, None] == np.array(kept)) & (cells.sides != 0)[:, None]
    per_width = members / np.maximum(cells.widths @ members, 1e-12)
    starts = [index for index in range(len(kept) - 2) if kept[index + 2] - kept[index] == 2]
    if not starts:
        return 1.0
    bends = np.column_stack([per_width[:, start : start + 3] @ _BEND for start in starts])
    independent = tally.squared_weight[1:-1] @ bends**2
    clustered = np.array(
        [np.sum((tally.cluster_weight @ np.pad(bend, 1)) ** 2) for bend in bends.T]
    )
    is_filled = independent > 0
    ratios = clustered[is_filled] / independent[is_filled]
    return max(float(np.median(ratios)), 1.0) if ratios.size else 1.0
