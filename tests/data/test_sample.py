from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kinkframe as kf

Sample = kf.Sample
NORMAL = np.random.default_rng(0).normal(40, 8, 50_000)


@pytest.mark.parametrize("step", [1, 1 / 8, 0.01, 1 / 60, 2.5])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_the_rounding_step_is_detected(step, dtype, offset):
    values = ((np.round(NORMAL / step) + offset) * step).astype(dtype)
    assert Sample.from_values(values).resolution == pytest.approx(step, rel=1e-6)


def test_thirds_written_with_three_decimals_are_thirds():
    thirds = np.round(np.round(3 * NORMAL) / 3, 3)
    assert Sample.from_values(thirds).resolution == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.parametrize("size", [1, 10, 300, 50_000])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_continuous_values_have_no_step(size, dtype):
    assert Sample.from_values(np.minimum(NORMAL[:size], 45).astype(dtype)).resolution is None


def test_the_step_can_be_given_or_switched_off():
    assert Sample.from_values(NORMAL, resolution=0.5).resolution == 0.5
    assert Sample.from_values(np.round(NORMAL), resolution=None).resolution is None


def test_float_noise_counts_as_on_the_edge():
    sample = Sample.from_values([10, 39.9999962, 40, 40.000001, 40.0000038, 40.001, 70])
    assert list(sample.tally([40, 40], ["left", "right"]).weight) == [1, 4, 2]


@pytest.mark.parametrize(
    "column",
    [
        [3, 1, 2],
        np.array([[3], [1], [2]], dtype=np.uint8),
        pd.Series([3, 1, 2], dtype="Int64"),
        pd.DataFrame({"hours": [3.0, 1, 2]}),
        [Decimal(3), Decimal(1), Decimal(2)],
    ],
)
def test_columns_of_any_numeric_kind_keep_their_order(column):
    assert list(Sample.from_values(column).values) == [3, 1, 2]


def test_the_users_array_is_neither_changed_nor_locked():
    values = np.array([3.0, 1, 2])
    sample = Sample.from_values(values)
    values[0] = 0
    assert list(values) == [0, 1, 2]
    assert list(sample.tally([2.5]).weight) == [2, 1]


@pytest.mark.parametrize(
    "population", [stats.norm(), stats.cauchy(), stats.pareto(0.3), stats.poisson(3)]
)
def test_a_large_tally_equals_a_plain_search(population):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(150_000) < 0.1, 1.5, population.rvs(150_000, random_state=rng))
    weights, clusters = rng.integers(0, 4, len(values)), rng.integers(0, 7, len(values))
    edges = np.append(np.sort(rng.uniform(-9, 60, 300)), 1e9)
    tally = Sample.from_values(values, weights, clusters, resolution=None).tally(edges)
    expected = np.zeros((7, len(edges) + 1))
    np.add.at(
        expected,
        (clusters, np.searchsorted(edges * (1 + 2.0**-22 * np.sign(edges)), values)),
        weights,
    )
    np.testing.assert_array_equal(tally.cluster_weight.toarray(), expected)
    np.testing.assert_array_equal(tally.weight, expected.sum(axis=0))


def test_one_row_off_the_grid_is_seen_wherever_it_is():
    values = np.round(NORMAL)
    values[1] += 0.5
    assert Sample.from_values(values).resolution == 0.5


def test_bins_merge_into_cells_and_keep_their_tails():
    sample = Sample.from_bins([-np.inf, 0.1, 0.2, 0.1 + 0.2, 0.4, np.inf], [1, 2, 4, 8, 16])
    tally = sample.tally([0.1, 0.3])
    assert list(tally.weight) == list(tally.squared_weight) == [1, 6, 24]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Sample.from_values([1, np.nan]),
            r"1 missing or infinite value.*position 1 \(nan\)",
        ),
        (lambda: Sample.from_values([np.inf, -np.inf]), r"2 missing or infinite values.*\(inf\)"),
        (lambda: Sample.from_values([1, None]), "missing"),
        (lambda: Sample.from_values(pd.Series([1, None], dtype="Int64")), "missing"),
        (lambda: Sample.from_values(np.ma.masked_equal([1, 2], 2)), "masked"),
        (lambda: Sample.from_values([]), "no rows"),
        (lambda: Sample.from_values(["1", "2"]), "position 0 holds '1'"),
        (lambda: Sample.from_values([True, False]), "must hold numbers"),
        (lambda: Sample.from_values(np.array(["2020"], "datetime64[ns]")), "must hold numbers"),
        (lambda: Sample.from_values(np.ones((3, 2))), r"one column, not shape \(3, 2\)"),
        (lambda: Sample.from_values("data.csv"), "use read_sample"),
        (lambda: Sample.from_values([1, 2], [1, -2]), r"1 negative value.*\(-2\)"),
        (lambda: Sample.from_values([1, 2], [0, 0]), "no value above zero"),
        (lambda: Sample.from_values([1, 2], [1]), "has 1 row but the outcome has 2"),
        (lambda: Sample.from_values([1, 2], clusters=[1, 2, 3]), "cluster column has 3 rows"),
        (lambda: Sample.from_values([1, 2], clusters=["a", np.nan]), "1 missing value"),
        (lambda: Sample.from_values([1, 2], marked=[0, 8]), "position 1 holds 8"),
        (lambda: Sample.from_values([1, 2], marked=[0, np.nan]), "holds nan"),
        (lambda: Sample.from_bins([0, 1], [1, 2]), "2 edges for 2 counts. Pass 3"),
        (lambda: Sample.from_bins([0, 2, 1], [1, 2]), "2 is followed by 1"),
        (lambda: Sample.from_bins([0, np.nan, 1], [1, 2]), "0 is followed by nan"),
        (lambda: Sample.from_bins([0, 1, 2], [1, -1]), "negative"),
        (
            lambda: Sample.from_bins([0, 1, 2], [1, 1]).tally([0.5]),
            "0.5 splits the bin from 0 to 1",
        ),
        (lambda: Sample.from_bins([0, 1, 2], [1, 1]).values, "no rows"),
        (lambda: Sample.from_values([1]).tally([2, 1]), "increasing order"),
        (lambda: Sample.from_values([1]).tally([1]) + Sample.from_values([1]).tally([2]), "edges"),
        (
            lambda: (
                Sample.from_values([1]).tally([1]) + Sample.from_values([1], [1], [1]).tally([1])
            ),
            "Only one of these tallies has clusters",
        ),
    ],
)
def test_bad_input_names_the_value_and_the_remedy(make, message):
    with pytest.raises(kf.DataError, match=message):
        make()
