"""Bounds on the effect among everyone, the treated and the untreated."""

import kinkframe as kf
from kinkframe_instruments._design import Record
from kinkframe_instruments._inference import Linearised
from kinkframe_instruments.several.sample import InstrumentSample


def bound_average_effects(
    sample: InstrumentSample, outcome_range: tuple[float, ...], record: Record
) -> dict[str, kf.Estimate]:
    """Fill in the outcomes that never-takers and always-takers hide with the range's ends."""
    regression, treated = sample.regression, sample.treatment
    top, bottom = regression.contrast(sample.cells.top), regression.contrast(0)
    sampling = sample.sampling_of(regression.contrast(sample.cells.top, 0), "the bounds", record)
    observed = Linearised.mean(sample.outcomes)
    treated_share, untreated_share = Linearised.mean(treated), Linearised.mean(1 - treated)

    def effects(never_takers: float, always_takers: float) -> dict[str, Linearised]:
        if_treated = sample.outcomes * treated + never_takers * (1 - treated)
        if_untreated = sample.outcomes * (1 - treated) + always_takers * treated
        everyone = sample.interacted.average(if_treated, top)
        nobody = sample.interacted.average(if_untreated, bottom)
        return {
            "ate": everyone - nobody,
            "att": (observed - nobody) / treated_share,
            "atu": (everyone - observed) / untreated_share,
        }

    low, high = outcome_range
    least, most = effects(low, high), effects(high, low)
    bounds = {name: sampling.bounds(least[name], most[name]) for name in least}
    for name in (name for name, each in bounds.items() if each.empty):
        record.warn(
            kf.CrossedBoundsWarning(
                f"The bounds on {name} cross, because the linear adjustment for covariates gives "
                "a treatment rate outside 0 to 1. Pass the covariates as strata."
            )
        )
    return bounds
