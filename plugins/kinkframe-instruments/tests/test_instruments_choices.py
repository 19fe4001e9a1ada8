"""Choice sets: the queue, the point estimator and amenities."""

import kinkframe_instruments as ki
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from pytest import approx  # noqa: PT013
from statsmodels.regression.linear_model import OLS

import kinkframe as kf

MEANS = np.array([3, 2, 2.5, 1])
few_lotteries = pytest.mark.filterwarnings("ignore::kinkframe.FewClustersWarning")


def study(lotteries=8, **options):
    people = ki.simulate_lotteries(lotteries, **options)
    sets = ki.rebuild_choice_sets(people.choice, people.position, lotteries=people.lottery)
    return people.join(sets.available).assign(rank=sets.ranks)


def fit(people, reference=None, **columns):
    columns = {"choices": "choice", "lotteries": "lottery", "ranks": "rank"} | columns
    columns = {role: people[name] for role, name in columns.items()}
    return ki.ChoiceSetIV(reference).fit(people[[1, 2, 3, 4]], people.outcome, **columns)


def means(design, field="value"):
    return design.results_.to_frame().filter(like="mean", axis=0)[field].to_numpy()


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(st.integers(0, 6), min_size=2, max_size=5), st.integers(0, 2), st.integers(0, 999))
def test_the_queue_against_one_person_at_a_time(seats, spare, seed):
    seats[0] += 3
    utilities = np.random.default_rng(seed).normal(size=(sum(seats) - spare, len(seats)))
    found = ki.serial_dictatorship(utilities, seats, seed=seed)
    left = np.array(seats)
    assert np.sort(found.ranks) * len(utilities) == approx(np.arange(len(utilities)) + 1)
    for person in np.argsort(found.ranks):
        assert found.available.iloc[person].tolist() == (left > 0).tolist()
        assert found.choices[person] == max(np.flatnonzero(left), key=utilities[person].item)
        left[found.choices[person]] -= 1
    rebuilt = ki.rebuild_choice_sets(found.choices, found.ranks, capacities=dict(enumerate(seats)))
    assert rebuilt.available.equals(found.available)
    if not spare:
        guessed = ki.rebuild_choice_sets(found.choices, found.ranks).available
        assert guessed.equals(found.available.loc[:, np.array(seats) > 0])


@pytest.mark.parametrize(("late", "early"), [(9, 4), (True, False), ((9, "n"), (4, "s"))])
def test_capacities_follow_labels_and_rows_keep_their_index(late, early):
    years = [late] * 2 + [early] * 3
    people = pd.DataFrame({"took": list("babab"), "at": [2, 1, 1, 2, 3], "year": years})
    people.index = list("vwxyz")
    seats = pd.DataFrame({"b": [1, 2], "a": [2, 1]}, index=[late, early])
    found = ki.rebuild_choice_sets(
        people.took, people["at"], lotteries=people.year, capacities=seats
    )
    assert found.available["a"].to_dict() == {"v": 1, "w": 1, "x": 1, "y": 1, "z": 0}
    assert found.ranks.tolist() == approx([1, 1 / 2, 1 / 3, 2 / 3, 1])


def test_the_simulated_design():
    people = study(36)
    design = fit(people)
    large = design.cells().query("size > 100").index
    assert set(large.str.replace(r"\D", "", regex=True)) == {"1234", "234", "134", "34", "14", "4"}
    assert pd.crosstab(people.lottery, people.choice).loc[1].tolist() == [110, 20, 30, 90]
    assert means(design, "se") == approx([0.04, 0.06, 0.05, 0.02], abs=0.006)
    assert (abs(means(design) - MEANS) < 3 * means(design, "se")).all()
    raw = people.groupby("choice").outcome.mean()
    assert raw.tolist() == approx([3.45, 1.94, 2.54, 0.68], abs=0.09)
    selected = fit(study(36, selection=1))
    assert (abs(means(selected) - [3.47, 2.73, 3.09, 0.96]) < 3 * means(selected, "se")).all()


def test_one_lottery_gives_the_closed_form():
    people = study(20).query("lottery % 2 == 0")
    z, d = people[[1, 2, 3, 4]].to_numpy(float), np.eye(4)[people.choice - 1]
    design = ki.ChoiceSetIV().fit(people[[1, 2, 3, 4]], people.outcome, choices=people.choice)
    assert means(design) == approx(np.linalg.solve(z.T @ d, z.T @ people.outcome))


def test_pooling_against_linearmodels():
    people = study()
    people = people[people.index % 250 > 15 * people.lottery]
    people["outcome"] += people.lottery
    dummies, chose = (pd.get_dummies(people[name], prefix=name) for name in ("lottery", "choice"))
    open_ = people[[1, 2, 3]].add_prefix("open")
    oracle = IV2SLS(people.outcome, 1.0 * dummies, 1.0 * chose.iloc[:, :3], 1.0 * open_)
    oracle = oracle.fit(debiased=True)
    loadings = np.hstack([np.tile(dummies.mean(), (4, 1)), np.eye(4, 3)])
    design = fit(people)
    assert means(design) == approx(loadings @ oracle.params)
    assert means(design, "se") == approx(np.sqrt(np.diag(loadings @ oracle.cov @ loadings.T)))
    assert design.results_["effect[2]"].se == approx(oracle.std_errors["choice_2"])
    other = fit(people.sample(frac=1, random_state=0).eval("outcome = 1e6 * outcome + 1e9"), 2)
    assert (means(other) - 1e9) / 1e6 == approx(means(design))
    assert means(other, "se") / 1e6 == approx(means(design, "se"))

    exogenous = np.hstack([open_, dummies]).astype(float)
    net = IV2SLS(1.0 * chose.choice_1, 1.0 * dummies, 1.0 * chose.iloc[:, 1:3], 1.0 * open_).fit()
    plain, conditional = (
        OLS(column.to_numpy(float), exogenous).fit().f_test(np.eye(3, 11)).fvalue
        for column in (chose.choice_1, net.resids)
    )
    found = design.first_stage().loc[1, ["f", "conditional_f"]]
    assert found.tolist() == approx([plain, 3 * conditional])


def test_groups_are_fitted_apart():
    people = study().assign(sex=lambda x: np.where(x.index % 9 < x.lottery + 1, "f", "m"))
    people["outcome"] += people.lottery
    together = fit(people, groups="sex")
    alone = fit(people.query("sex == 'f'")).results_
    assert [together.results_[f"f.{name}"] for name in alone] == list(alone.values())
    assert together.cells().loc["m", "size"].sum() == (people.sex == "m").sum()


def test_groups_may_be_labelled_by_tuples():
    people = study().assign(kind=lambda x: [("f", at % 2) for at in x.index])
    design = fit(people, groups="kind")
    assert design.cells()["size"].groupby("group").sum().to_dict() == {
        ("f", 0): 1000,
        ("f", 1): 1000,
    }
    assert design.first_stage().index.names == ["group", "option"]


def two_groups(lotteries):
    """One group takes option 1 later, and gains one less from it."""
    people = study(lotteries)
    noise = np.random.default_rng(0).normal(size=len(people))
    late = people["rank"] > people.groupby(["lottery", "choice"])["rank"].transform("median")
    people["group"] = np.where(noise + 0.5 * (people.choice == 1) * (2 * late - 1) > 0, "b", "a")
    people["outcome"] -= (people.group == "b") * (people.choice == 1)
    return people


@few_lotteries
def test_amenities_and_welfare_follow_their_definitions():
    people = two_groups(30)
    design = fit(people, groups="group")
    mu = means(design).reshape(2, 4)
    r = people.pivot_table("rank", "group", "choice").to_numpy()
    slope = -((r[0, 0] - r[0, 3]) - (r[1, 0] - r[1, 3])) / np.subtract(*(mu[:, 0] - mu[:, 3]))
    found = design.amenities(equal_at=1)
    amenities = found.to_frame().filter(like="amenity", axis=0)["value"].to_numpy().reshape(2, 4)
    assert found["slope"].value == approx(slope)
    assert amenities == approx((r[:, 3:] - r) / slope - mu)
    assert amenities[0, 0] - amenities[0, 3] == approx(amenities[1, 0] - amenities[1, 3])
    assert design.amenities(slope=slope)["b.amenity[2]"].value == approx(amenities[1, 1])
    new = {4: 0.1, 3: 0.2, 2: 0.3, 1: 0.4}
    moves = [0.4, 0.3, 0.2, 0.1] - pd.crosstab(people.group, people.choice, normalize=0).loc["b"]
    changes = design.evaluate({"a": new, "b": new}, equal_at=1)
    assert changes["b.outcome_change"].value == approx(moves @ mu[1])
    assert changes["b.welfare_change"].value == approx(moves @ (mu[1] + amenities[1]))
    flipped = fit(people.assign(outcome=-people.outcome), groups="group")
    with pytest.raises(kf.EstimationError, match="slope is not positive"):
        flipped.amenities(equal_at=1)


@few_lotteries
def test_clustered_errors_approximate_the_jackknife_over_lotteries():
    people = two_groups(30)
    people["outcome"] += people.lottery % 3

    def table(rows):
        design = fit(rows, groups="group", clusters="lottery")
        reform = design.evaluate(dict.fromkeys("ab", [0.25] * 4), equal_at=1)
        return [*design.results_.values(), *design.amenities(equal_at=1).values(), *reform.values()]

    values = [[each.value for each in table(people[people.lottery != at])] for at in range(30)]
    jackknife = np.sqrt(29) * np.std(values, axis=0)
    assert [each.se for each in table(people)] == approx(jackknife, rel=0.08)


def test_the_published_welfare_change():
    found = ki.welfare_change(
        [145.07, 126.38, 150.61, 122.89],
        [-68.55, -81.11, -131.41, -122.89],
        [0.3389, 0.3785, 0.2249, 0.0577],
        [0.3689, 0.3762, 0.1931, 0.0618],
    )
    assert found.to_frame()["value"].tolist() == approx([-0.22, 1.81, 1.58], abs=0.005)


def test_tables_of_one_column_are_matched_by_label():
    table = pd.DataFrame(
        {"mean": [1, 3], "amenity": [0, 5], "old": [1, 0], "new": [0, 1]}, ["a", "b"]
    )
    found = ki.welfare_change(
        table[["mean"]], table[["amenity"]], table[["old"]][::-1], table[["new"]]
    )
    assert found.to_frame()["value"].tolist() == [2, 5, 7]


def test_balance_against_statsmodels():
    people = study(4)
    traits = pd.DataFrame(
        np.random.default_rng(0).normal(size=(1000, 2)), columns=["age", "rigged"]
    )
    traits["age"] += people.lottery
    traits["rigged"] += people["rank"]
    found = ki.balance_test(people["rank"], traits, lotteries=people.lottery)
    for name, trait in traits.items():
        exogenous = np.column_stack([trait, np.eye(4)[people.lottery]])
        oracle = OLS(people["rank"].to_numpy(), exogenous).fit(cov_type="HC1", use_t=True)
        expected = [oracle.params[0], oracle.bse[0], oracle.tvalues[0], oracle.pvalues[0]]
        assert found.loc[name].tolist()[:4] == approx(expected)
    assert found["p_holm"]["rigged"] < 1e-6
