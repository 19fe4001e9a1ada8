"""The validation's classic estimator is the one that R runs, and no straw man."""

import numpy as np
import pytest

import kinkframe as kf
from tests.support import KINK, NET_RATIO, TAX, fit, ignoring, incomes
from tests.validation.classic import Classic


def test_it_has_the_excess_mass_of_the_correction_that_matches_r():
    sample = kf.Sample.from_values(incomes())
    with ignoring(kf.PoorFitWarning):  # Inflating misfits the counts above the kink.
        ours = fit(sample, estimator=kf.ExcessMass(500, (24_750, 75_250), correction="inflate"))
    expected = ours["excess_mass"].value / KINK / -np.log(NET_RATIO)
    assert Classic(TAX).fit(sample).results_["elasticity"].value == pytest.approx(
        expected, rel=1e-6
    )
