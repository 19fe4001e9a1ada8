import numpy as np
import pytest
from scipy import integrate, stats

import kinkframe as kf

POPULATION = stats.lognorm(0.4, scale=30)
SIZE = 300_000


def assert_share(rows, expected):
    assert abs(rows.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / len(rows))


def mass(weight, low, high):
    return integrate.quad(lambda q: weight(q) * POPULATION.pdf(q), low, high)[0]


def test_the_seed_fixes_the_sample_and_global_state_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        kf.simulate(kf.Overtime(), kf.Isoelastic(0.2), POPULATION, 100, seed).values
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_participation_at_a_kink_follows_pollingers_closed_forms():
    k, rho, e, eta = 30, 0.7, 0.5, 4
    top = k * rho**-e
    at = mass(lambda q: (k / q + e / (1 + e) * (1 - (k / q) ** (1 + 1 / e))) ** eta, k, top)
    above = mass(lambda q: ((1 - rho) * k / q + (e + rho ** (1 + e)) / (1 + e)) ** eta, top, np.inf)
    total = POPULATION.cdf(k) + at + above
    y = kf.simulate(kf.SubsidyKink(k, rho), kf.Isoelastic(e, eta), POPULATION, SIZE, 0).values
    assert len(y) == SIZE
    assert_share(y == k, at / total)
    assert_share(y > k, above / total)


def test_a_cost_kink_deters_participation():
    k, premium, e, eta = 30, 1.5, 0.5, 2
    top = k * premium**e

    def weight(q):
        y = max(k, q * premium**-e)
        gain = q * ((y / q) ** (1 - 1 / e) - 1) / (1 - 1 / e)
        return ((k + premium * (y - k) - gain) / q) ** -eta

    above = mass(weight, top, np.inf)
    y = kf.simulate(kf.Overtime(k, premium), kf.Isoelastic(e, eta), POPULATION, SIZE, 0).values
    assert_share(y > k, above / (POPULATION.cdf(k) + mass(weight, k, top) + above))


def test_a_bonus_draws_people_in():
    schedule = kf.PiecewiseLinear([30], [1, 1], jumps=[6])
    above = mass(lambda q: (1 + 6 / q) ** 3, 30, np.inf)
    y = kf.simulate(schedule, kf.Isoelastic(0, 3), POPULATION, SIZE, 0).values
    assert_share(y > 30, above / (POPULATION.cdf(30) + above))


@pytest.mark.parametrize("eta", [0, 2])
def test_frictions_leave_a_share_in_the_dominated_range(eta):
    schedule = kf.TaxNotch(30, 0, 0, lump_sum=4)
    y = kf.simulate(schedule, kf.Isoelastic(0.2, eta, 0.4), POPULATION, SIZE, 0).values
    stuck = 0.4 * mass(lambda q: (1 - 4 / q) ** eta, 30, 34)
    assert_share(y[(y < 30) | ((y > 30) & (y < 34))] > 30, stuck / (stuck + POPULATION.cdf(30)))


def test_a_non_convex_kink_leaves_a_hole():
    y = kf.simulate(kf.TaxKink(30, 0.5, 0.2), kf.Isoelastic(0.5), POPULATION, 20_000, 0).values
    assert not np.any(np.abs(y - 30) < 2)
    assert np.any(np.abs(y - 30) < 5)


def test_frictions_at_a_kink_are_reported_as_unused():
    with pytest.warns(kf.UnusedParameterWarning, match="act at notches"):
        kf.simulate(kf.Overtime(), kf.Isoelastic(0.2, frictions=0.3), POPULATION, 10, 0)


def test_scipys_newer_distributions_work():
    sample = kf.simulate("overtime", kf.ConstantEffect(3), stats.Normal(mu=40, sigma=5), 50_000, 0)
    assert_share(np.asarray(sample) == 40, stats.norm.cdf(3 / 5) - 0.5)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"model": kf.Isoelastic()}, "elasticity='estimate'"),
        ({"model": kf.Isoelastic(0.2, "estimate")}, "participation='estimate'"),
        ({"population": [1, 2]}, "frozen scipy distribution"),
        ({"size": 0}, "size must be a whole number, 1 or more"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input(changed, message):
    arguments = {"model": kf.Isoelastic(0.2), "population": POPULATION, "size": 10, "seed": 0}
    with pytest.raises(kf.SpecificationError, match=message):
        kf.simulate(kf.Overtime(), **arguments | changed)
