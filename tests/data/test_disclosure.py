"""With a minimum cell size, a saved tally's edges must not locate a person."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kinkframe as kf
from tests.support import INCOMES, KINK


def inner_edges(values, folder, **options):
    kf.Sample.from_values(values, resolution=None).save(folder / "t.json", **options)
    return np.array(json.loads((folder / "t.json").read_text())["edges"][1:-1])


def grid_steps(edges):
    """The largest power of two that divides each whole number."""
    return np.array([int(edge) & -int(edge) for edge in edges])


def drawn(seed, size=600):
    return np.random.default_rng(seed).lognormal(8, 0.6, size)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), minimum=st.integers(3, 40))
def test_an_edge_is_no_finer_than_the_groups_on_each_side(tmp_path_factory, seed, minimum):
    values = drawn(seed)
    edges = inner_edges(values, tmp_path_factory.mktemp("t"), bin_width=1, minimum=minimum)
    assert np.histogram(values, [0, *edges, np.inf])[0].min() >= minimum
    for edge, step in zip(edges, grid_steps(edges), strict=True):
        assert np.histogram(values, [edge - step, edge, edge + step])[0].min() >= minimum


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), minimum=st.integers(3, 40))
def test_the_file_is_the_same_wherever_people_lie_within_their_cells(
    tmp_path_factory, seed, minimum
):
    folder, values, rng = tmp_path_factory.mktemp("t"), drawn(seed), np.random.default_rng(seed)
    edges = inner_edges(values, folder, bin_width=1, minimum=minimum)
    before = (folder / "t.json").read_text()
    # Those just below an edge are the ones whom a greedy merge gives away.
    ordered = np.sort(values)
    nearest = np.searchsorted(ordered, edges, "right") - 1
    unchanged = 0
    for at in rng.choice(len(edges), 5):
        moved = ordered.copy()
        moved[nearest[at]] = rng.uniform(ordered[nearest[at] - 1], edges[at])
        assert edges[at] in inner_edges(moved, folder, bin_width=1, minimum=minimum)
        unchanged += (folder / "t.json").read_text() == before
    assert unchanged


@pytest.mark.parametrize("again", [False, True])
def test_people_lie_anywhere_in_the_gap_below_an_edge(tmp_path, again):
    values = np.sort(drawn(1, 3000))
    if again:
        kf.Sample.from_values(values).save(tmp_path / "fine.json", bin_width=1)
        kf.read_sample(tmp_path / "fine.json").save(tmp_path / "t.json", minimum=10)
        edges = np.array(json.loads((tmp_path / "t.json").read_text())["edges"][1:-1])
    else:
        edges = inner_edges(values, tmp_path, bin_width=1, minimum=10)
    assert grid_steps(edges).min() >= 8
    # If edges ignore people, each falls at a uniform place between the two on either side.
    above = np.searchsorted(values, edges)
    places = (edges - values[above - 1]) / (values[above] - values[above - 1])
    assert places.mean() == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(edges)))


def test_a_hole_does_not_end_at_the_first_person_beyond_it(tmp_path):
    rows = kf.simulate(kf.TaxNotch(KINK, 0.2, 0.23), kf.Isoelastic(0.3), INCOMES, 3000, 0).values
    edges = inner_edges(rows, tmp_path, thresholds=KINK, bin_width=2, minimum=10)
    end = edges[edges < rows[rows > KINK].min()].max()
    assert end > KINK + 1000
    assert np.sum((rows > end) & (rows <= end + 2 * grid_steps([end / 2])[0])) >= 10


def test_a_sample_is_not_saved_over_its_own_data(read, tmp_path):
    sample = read("x\n1\n2\n3\n", "x")
    with pytest.raises(kf.SpecificationError, match="is the data file"):
        sample.save(tmp_path / "absent" / ".." / "data.csv")
