"""The point estimators at default settings, on densities outside their families."""

import kinkframe as kf
from tests.support import INCOMES, KINK, TAX
from tests.validation.bounds import GAMMA, TwoHumps
from tests.validation.harness import Cell

NOTCH = kf.TaxNotch(40_000, 0.1, 0.12)


def cell(name, constraint, truth, schedule=TAX, population=GAMMA, size=50_000, blur=0):
    """Estimate whichever of the true model's parameters are not zero."""
    values = {
        "elasticity": truth.elasticity,
        "participation_elasticity": truth.participation,
        "friction_share": truth.frictions,
    }
    free = {key: "estimate" for key in ("participation", "frictions") if getattr(truth, key)}

    def draw(rng):
        y = kf.simulate(schedule, truth, population, size, rng).values
        return kf.Sample.from_values(y + (y == KINK) * rng.normal(0, blur, size))

    options = {"window": "auto" if blur else None, "inference": kf.Bootstrap(200)}
    design = kf.BunchingDesign(schedule, kf.Isoelastic(**free), constraint, **options)
    return Cell(name, design, draw, {n: v for n, v in values.items() if v or n == "elasticity"})


def cells():
    moderate, sticky = kf.Isoelastic(0.3), kf.Isoelastic(0.15, frictions=0.4)
    both = kf.Isoelastic(0.3, participation=3)
    return [
        cell("polynomial, gamma", "polynomial", moderate),
        cell(
            "polynomial, large response, n = 500,000", "polynomial", kf.Isoelastic(1), size=500_000
        ),
        cell("polynomial, two humps", "polynomial", moderate, population=TwoHumps),
        cell("polynomial, no response", "polynomial", kf.Isoelastic(0)),
        cell("polynomial, automatic window", "polynomial", moderate, blur=800),
        cell("polynomial, notch", "polynomial", sticky, NOTCH),
        cell("sieve, gamma", "sieve", moderate),
        cell("sieve, no response", "sieve", kf.Isoelastic(0)),
        cell("sieve, two humps", "sieve", moderate, population=TwoHumps),
        cell("sieve, participation", "sieve", both),
        cell("sieve, participation, n = 500,000", "sieve", both, size=500_000),
        cell("sieve, notch", "sieve", sticky, NOTCH),
        cell("tobit, log-normal, n = 5,000", "conditional-normal", moderate, TAX, INCOMES, 5_000),
    ]
