"""What treatment rates say about vector monotonicity and about response groups."""

import math

import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_instruments._columns import cell_sums
from kinkframe_instruments._design import Record
from kinkframe_instruments._inference import Linearised, Sampling, holm
from kinkframe_instruments._types import Codes, Floats
from kinkframe_instruments.several.regression import Contrast
from kinkframe_instruments.several.sample import InstrumentSample

# Rates that differ by less than this are equal.
_ROUNDING = 1e-10
# With fewer treated or untreated people than this, a cell's own variance cannot be trusted.
_FEW_IN_AN_ARM = 10


def step_tests(sample: InstrumentSample) -> pd.DataFrame:
    """Test that the treatment rate does not fall when one instrument rises by one level."""
    cells, rows = sample.cells, []
    treated = cell_sums(sample.treatment, cells.of_row)
    for column, instrument in enumerate(cells.instruments):
        for lower in np.ndindex(cells.shape):
            if lower[column] == cells.top[column]:
                continue
            upper = np.add(lower, np.arange(len(lower)) == column)
            contrast = sample.regression.contrast(upper, lower)
            step = sample.regression.average(sample.first_stage, contrast)
            sampling = sample.sampling.weighted(contrast.weights)
            se = math.sqrt(
                sampling.se(step) ** 2 + _hidden_variance(treated, cells.sizes, contrast)
            )
            if se > _ROUNDING:
                statistic = step.value / se
            else:
                statistic = 0.0 if abs(step.value) < _ROUNDING else step.value * math.inf
            others = zip(cells.instruments, cells.levels, lower, strict=True)
            held = [f"{name}={levels[at]}" for name, levels, at in others if name != instrument]
            rows.append(
                {
                    "instrument": instrument,
                    "from": cells.levels[column][lower[column]],
                    "to": cells.levels[column][upper[column]],
                    "others": ", ".join(held),
                    "change": step.value,
                    "se": se,
                    "t": statistic,
                    "p_value": sampling.tail(statistic),
                    "smallest_cell": cells.sizes[np.abs(contrast.loadings) > 0].min(),
                }
            )
    table = pd.DataFrame(rows)
    table.insert(table.shape[1] - 1, "p_holm", holm(table["p_value"].tolist()))
    return table


def _hidden_variance(treated: Floats, sizes: Codes, step: Contrast) -> float:
    """Return the variance that a step's residuals miss in cells with few in either arm.

    A cell in which nobody happens to be treated has no residuals, so any fall to it looks certain.
    Its variance is raised to that at its rate with two more people in each arm (Agresti-Coull),
    or at the rate that the step's two cells share if it is flat, whichever is larger.
    """
    own, adjusted = treated / sizes, (treated + 2) / (sizes + 4)
    flat = (treated[step.upper] + treated[step.lower]) / (sizes[step.upper] + sizes[step.lower])
    missed = np.maximum(adjusted * (1 - adjusted), flat * (1 - flat)) - own * (1 - own)
    is_sparse = np.minimum(treated, sizes - treated) < _FEW_IN_AN_ARM
    return float((step.loadings**2 * missed / sizes)[is_sparse].sum())


def check_monotonicity(steps: pd.DataFrame, level: float, record: Record) -> None:
    """Warn if the joint test rejects."""
    worst = steps.iloc[int(steps["p_value"].argmin())]
    if worst["p_holm"] < 1 - level:
        at = f" at {worst['others']}" if worst["others"] else ""
        record.warn(
            kf.PoorFitWarning(
                f"Vector monotonicity is rejected (Holm p = {worst['p_holm']:.2g}): the treatment "
                f"rate falls by {-worst['change']:.3g} when {worst['instrument']} rises from "
                f"{worst['from']} to {worst['to']}{at}. Check that higher values encourage "
                "treatment, or drop that instrument. See monotonicity_test()."
            )
        )


def response_groups(sample: InstrumentSample, record: Record) -> dict[str, kf.Estimate]:
    """Return the shares of the six response groups of two binary instruments."""
    cells, regression = sample.cells, sample.regression
    if cells.shape != (2, 2):
        raise kf.IncompatibleDesignError(
            f"Response groups need two binary instruments, and these have {cells.shape} levels. "
            "Each parameter's complier share is in results_."
        )
    corners = [regression.contrast(corner) for corner in np.ndindex(2, 2)]
    p00, p01, p10, p11 = (regression.average(sample.first_stage, each) for each in corners)
    samplings = [sample.sampling_of(each, "a cell's treatment rate", record) for each in corners]
    sampling = min(samplings, key=lambda each: each.effective)
    interaction = p11 - p10 - p01 + p00
    first, second = cells.instruments
    groups = {
        "always_takers": samplings[0].point(p00),
        "never_takers": samplings[-1].point(-p11 + 1),
        "eager": _intersect(-interaction, (p10 - p00, p01 - p00), sampling),
        "reluctant": _intersect(interaction, (p11 - p10, p11 - p01), sampling),
        f"only[{first}]": _intersect(p10 - p01, (p10 - p00, p11 - p01), sampling),
        f"only[{second}]": _intersect(p01 - p10, (p01 - p00, p11 - p10), sampling),
    }
    if any(each.empty for each in groups.values()):
        record.warn(
            kf.CrossedBoundsWarning(
                "The bounds on the groups' shares cross, because the treatment rate falls along "
                "some step. See monotonicity_test() for whether that is beyond noise. "
                "An interval is NaN if no share fits."
            )
        )
    return groups


def _intersect(
    floor: Linearised, ceilings: tuple[Linearised, Linearised], sampling: Sampling
) -> kf.Estimate:
    """Bound a share by zero, a floor and two ceilings.

    Any of the three may bind, and a minimum is not normal, so the interval is Bonferroni's.
    """
    critical = sampling.critical((1 - sampling.level) / 3)
    low = max(0.0, floor.value - critical * sampling.se(floor))
    high = min(1.0, *(each.value + critical * sampling.se(each) for each in ceilings))
    ceiling = min(ceilings, key=lambda each: each.value)
    lower = max(0.0, floor.value)
    return kf.Estimate(
        math.nan,
        lower,
        ceiling.value,
        se_lower=sampling.se(floor) if lower else 0.0,
        se_upper=sampling.se(ceiling),
        ci=(low, high) if low <= high + _ROUNDING else (math.nan, math.nan),
        empty=lower > ceiling.value + _ROUNDING,
    )
