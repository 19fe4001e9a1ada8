import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kinkframe as kf
from tests.support import KINK, TAX, fit, incomes, numbers

pytestmark = pytest.mark.filterwarnings("ignore::kinkframe.errors.KinkframeWarning")
BOOTSTRAP = kf.Bootstrap(40)
IN_OUTCOME_UNITS = {"buncher_ate", "response", "excess_mass", "effect"}
few = settings(max_examples=max(20, settings().max_examples // 2))


@st.composite
def studies(draw):
    """Rows, the columns beside them, and a design's options."""
    seed = draw(st.integers(0, 10**6))
    rng = np.random.default_rng(seed)
    y = incomes(6_000, seed=seed)
    window = draw(st.sampled_from([None, (KINK - 1500, KINK + 1000)]))
    if window:
        y = np.where(y == KINK, rng.uniform(*window, len(y)), y)
    if step := draw(st.sampled_from([0, 1, 125, 500])):
        y = np.round(y / step) * step
    columns = {}
    if draw(st.booleans()):
        columns["sample_weight"] = rng.choice([0, 1, 2, 3.7], len(y))
    if draw(st.booleans()):
        columns["clusters"] = rng.choice([f"firm {i}" for i in range(80)], len(y))
    options = {
        "model": draw(st.sampled_from(["isoelastic", "constant-effect", "rank-preserving"])),
        "constraint": kf.BiLogConcave(scale=draw(st.sampled_from(["level", "log"]))),
        "window": window,
        "inference": BOOTSTRAP,
    }
    if draw(st.booleans()):
        columns["marked"] = rng.random(len(y)) < 0.3
        options["counterfactual_mass"] = draw(st.sampled_from([kf.NonMovers(), kf.ShiftedKink()]))
    return y, columns, options


def assert_same(first, second, factors=None):
    assert list(first) == list(second)
    for name in first:
        expected = numbers(first, name) * (factors or {}).get(name, 1)
        np.testing.assert_allclose(numbers(second, name), expected, rtol=1e-5, err_msg=name)


@few
@given(studies(), st.sampled_from([1e-9, 1e-3, 1 / 60, 0.1, 7.3, 1e6]), st.sampled_from([0, 1e4]))
def test_unit_of_measure(study, unit, bandwidth):
    y, columns, options = study

    def in_units(unit):
        window = options["window"] and tuple(unit * end for end in options["window"])
        changed = {"window": window, "estimator": kf.EdgeBounds(unit * bandwidth or "auto")}
        return fit(unit * y, kf.TaxKink(unit * KINK, 0.2, 0.4), **columns, **options | changed)

    assert_same(in_units(1), in_units(unit), dict.fromkeys(IN_OUTCOME_UNITS, unit))


@few
@given(studies(), st.integers(0, 100))
def test_row_order(study, seed):
    y, columns, options = study
    order = np.random.default_rng(seed).permutation(len(y))
    shuffled = {name: column[order] for name, column in columns.items()}
    assert_same(fit(y, **columns, **options), fit(y[order], **shuffled, **options))


@few
@given(studies(), st.sampled_from([1e-12, 0.1, 3.0, 1e9]))
def test_common_factor_on_the_weights(study, factor):
    y, columns, options = study
    scaled = columns | {"sample_weight": factor * columns.get("sample_weight", np.ones(len(y)))}
    results = fit(y, **columns, **options), fit(y, **scaled, **options)
    assert_same(*results, {"excess_count": factor})


@few
@given(st.integers(0, 10**6), st.sampled_from([20, 250, 1000]), st.booleans())
def test_rounded_rows_equal_their_bins(seed, step, windowed):
    y = np.round(incomes(10_000, seed=seed) / step) * step
    edges = (np.arange(y.max() / step + 5) + 0.5) * step
    bins = kf.Sample.from_bins(edges, np.histogram(y, edges)[0])
    options = {"window": (48_000, 52_000) if windowed else None, "inference": BOOTSTRAP}
    assert_same(fit(y, **options), fit(bins, **options))


@few
@given(st.integers(0, 10**6), st.sampled_from(["left", "right"]), st.sampled_from(["auto", 9000]))
def test_exact_rows_match_their_fine_bins(seed, closed, bandwidth):
    y = incomes(100_000, seed=seed)
    edges = np.arange(0, y.max() + 20, 10)
    bins = kf.Sample.from_bins(
        edges, kf.Sample.from_values(y).tally(edges, closed).weight[1:-1], closed
    )
    rows, binned = (fit(data, TAX, estimator=kf.EdgeBounds(bandwidth)) for data in (y, bins))
    # A quarter of the standard error, which is 2% here.
    np.testing.assert_allclose(
        numbers(binned, "elasticity")[:2], numbers(rows, "elasticity")[:2], rtol=5e-3
    )


rows = st.lists(
    st.tuples(st.integers(-5, 5), st.floats(0.1, 9), st.sampled_from("abcde"), st.booleans()),
    min_size=1,
    max_size=30,
)


@given(rows, rows, st.lists(st.integers(-6, 6), max_size=6), st.sampled_from(["left", "right"]))
def test_tallies_merge_and_equal_a_count_by_hand(first, second, edges, closed):
    edges = sorted(edges)

    def tally(part):
        return kf.Sample.from_values(*map(list, zip(*part, strict=True))).tally(edges, closed)

    labels = sorted({row[2] for row in first + second})
    by_hand = np.zeros((3, len(labels), len(edges) + 1))
    for value, weight, label, marked in first + second:
        cell = sum(value > edge or (value == edge and closed == "left") for edge in edges)
        by_hand[:, labels.index(label), cell] += [weight, weight**2, weight * marked]

    for found in (tally(first) + tally(second), tally(first + second)):
        assert list(found.clusters) == labels
        np.testing.assert_allclose(found.cluster_weight.toarray(), by_hand[0])
        np.testing.assert_allclose(found.weight, by_hand[0].sum(axis=0))
        np.testing.assert_allclose(found.squared_weight, by_hand[1].sum(axis=0))
        np.testing.assert_allclose(found.marked.cluster_weight.toarray(), by_hand[2])
