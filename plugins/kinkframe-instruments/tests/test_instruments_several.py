"""Several instruments: estimates against populations, closed forms and other implementations."""

import itertools

import kinkframe_instruments as ki
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinkframe_instruments.several.simulation import truth_tables
from linearmodels.iv import IV2SLS
from pytest import approx  # noqa: PT013
from scipy import stats

import kinkframe as kf

Z = ["z1", "z2", "z3"]
FIVE = [
    ki.ACL(),
    ki.SLATE(["z1", "z2"]),
    ki.SLATT(["z1", "z2"]),
    ki.SLATU(["z1", "z2"]),
    ki.PTE("z1", {"z2": 1, "z3": 1}),
]
quick = settings(derandomize=True, database=None, deadline=None, max_examples=10)
tolerant = pytest.mark.filterwarnings("ignore::kinkframe.KinkframeWarning")


def fit(people, parameters=FIVE, columns=(), **options):
    extra = {role: people[name] for role, name in dict(columns).items()}
    return ki.MultipleInstruments(parameters, **options).fit(
        people.filter(regex="^z"), people["outcome"], treatment=people["treatment"], **extra
    )


def sample(size=1500, seed=1):
    people, generator = ki.simulate_instruments(size=size, seed=seed), np.random.default_rng(99)
    people["x"] = generator.normal(size=size) + people["z1"]
    people["s"] = generator.integers(2, size=size)
    people["village"] = generator.integers(150, size=size)
    people["outcome"] += 3 * people["x"] + 5 * people["s"] * people["treatment"]
    return people


@pytest.fixture(scope="module")
def population():
    """Every group in every cell, at its mean outcome."""
    never, *compliers, always = truth_tables(3)
    rows = [
        (*cell, table[at], k / 2 + table[at] * (k + 0.5))
        for k, table in enumerate([*compliers, always, never], 1)
        for at, cell in enumerate(itertools.product((0, 1), repeat=3))
    ]
    return pd.DataFrame(rows * 10, columns=[*Z, "treatment", "outcome"])


def test_the_number_of_response_groups():
    assert [len(truth_tables(count)) for count in (1, 2, 3, 4)] == [3, 6, 20, 168]


@pytest.mark.parametrize(
    ("parameter", "effect", "share"),
    [
        (ki.ACL(), 10, 0.9),
        (ki.SLATE("z1"), 8.5385, 0.325),
        (ki.SLATE("z3"), 11.2308, 0.325),
        (ki.SLATT(Z), 11.9306, 0.45),
        (ki.SLATU(Z), 8.0694, 0.45),
        (ki.PTE("z1", {"z2": 1, "z3": 1}), 3.5, 0.25),
    ],
    ids=str,
)
def test_population_effects(population, parameter, effect, share):
    results = fit(population, parameter).results_
    assert results[parameter.name].value == approx(effect, abs=5e-5)
    assert results[f"{parameter.name}.share"].value == approx(share)


def test_population_bounds_and_potential_outcomes(population):
    design = fit(population, outcome_range=(0, 41))
    truths = {"ate": (7.9, 12), "att": (9.5375, 13.6375), "atu": (6.2625, 10.3625)}
    for name, ends in truths.items():
        found = design.results_[name]
        assert (found.lower, found.upper) == approx(ends)
        # The ends are far apart, so each needs only a one-sided critical value.
        assert (found.lower - found.ci[0]) / found.se_lower == approx(1.645, abs=0.002)
    k = np.arange(1, 19)
    for arm, outcomes in {"treated": 1.5 * k + 0.5, "untreated": k / 2}.items():
        assert design.complier_means()[arm].value == approx(outcomes.mean())
        assert design.complier_means(transform=np.log)[arm].value == approx(np.log(outcomes).mean())
        found = design.complier_distribution(grid=[0, 5, 8, 40]).loc[arm, "value"]
        assert found.tolist() == approx([(outcomes <= at).mean() for at in (0, 5, 8, 40)])


@tolerant
@quick
@given(st.integers(0, 10**6))
def test_discrete_instruments_and_strata_against_brute_force(seed):
    generator, rows = np.random.default_rng(seed), []
    levels = list(itertools.product((0, 5, 7), (1, 2)))
    for stratum in range(2):
        corners = [[(5, 1)], [(7, 1)], [(0, 2)], [(5, 2)], [(7, 2)]]
        corners += [[levels[at] for at in generator.integers(6, size=2)] for _ in range(4)]
        repeats = generator.integers(1, 4, 6)
        for needs in corners:
            y0, gain = generator.normal(size=2)
            rows += [
                (*z, stratum, needs, y0, gain)
                for z, count in zip(levels, repeats, strict=True)
                for _ in range(count)
            ]
    people = pd.DataFrame(rows, columns=["z1", "z2", "s", "needs", "y0", "gain"])
    z1, z2 = people["z1"], people["z2"]

    def takes(first, second):
        each = zip(people["needs"], *np.broadcast_arrays(first, second, z1)[:2], strict=True)
        return np.array([any(a >= c and b >= d for c, d in needs) for needs, a, b in each])

    treated = people["treatment"] = takes(z1, z2)
    people["outcome"] = people["y0"] + people["gain"] * treated
    inner = takes(5, z2) > takes(0, z2)
    targets = {
        ki.ACL(): takes(7, 2) > takes(0, 1),
        ki.SLATE("z2"): takes(z1, 2) > takes(z1, 1),
        ki.SLATE(["z1", "z2"], between={"z1": (5, 7)}): takes(7, 2) > takes(5, 1),
        ki.SLATT("z1", between=(0, 5)): inner & treated,
        ki.SLATU("z1", between=(0, 5)): inner & ~treated,
        ki.SLATU(["z1", "z2"]): takes(7, 2) & ~treated,
        ki.PTE("z1", {"z2": 1}, between=(5, 7)): takes(7, 1) > takes(5, 1),
    }
    results = fit(people, list(targets), {"strata": "s"}).results_
    for parameter, members in targets.items():
        assert results[parameter.name].value == approx(people["gain"][members].mean())
        assert results[f"{parameter.name}.share"].value == approx(members.mean())


@pytest.mark.parametrize("clustered", [False, True])
def test_the_acl_is_the_wald_ratio_of_the_top_and_bottom_cells(clustered):
    people = sample()
    ends = people[people[Z].sum(axis=1) % 3 == 0].assign(one=1)
    errors = {"cov_type": "clustered", "clusters": ends["village"]} if clustered else {}
    oracle = IV2SLS(ends["outcome"], ends["one"], ends["treatment"], ends["z1"]).fit(**errors)
    found = fit(people, ki.ACL(), {"clusters": "village"} if clustered else {}).results_["acl"]
    assert found.value == approx(oracle.params["treatment"], rel=1e-10)
    assert found.se == approx(oracle.std_errors["treatment"], rel=1e-10)
    critical = (found.ci[1] - found.value) / found.se
    assert 1.97 < critical < 2.02 if clustered else critical == approx(1.959964)


def products(z):
    subsets = itertools.product((False, True), repeat=z.shape[1])
    return np.column_stack([z[:, list(subset)].prod(axis=1) for subset in subsets])


def by_products(people, upper, lower, alpha=0.0, controls=None):
    """The estimator as it is written, on products of instruments."""
    y, d, size = people["outcome"].to_numpy(), people["treatment"].to_numpy(), len(people)
    g, c = products(people[Z].to_numpy()), products(upper) - products(lower)
    if controls is not None:
        g, c = np.column_stack([g, controls]), np.column_stack([c, 0 * controls])
    lam, inverse = c.mean(axis=0), np.linalg.inv(g.T @ g + alpha * np.eye(g.shape[1]))
    b_y, b_d = inverse @ g.T @ y, inverse @ g.T @ d
    share, w = lam @ b_d, size * g @ inverse @ lam
    effect = lam @ b_y / share
    b = b_y - effect * b_d
    e = y - effect * d - g @ b
    psi, psi_share = (w * e + (c - lam) @ b) / share, w * (d - g @ b_d) + (c - lam) @ b_d
    numbers = effect, np.linalg.norm(psi) / size, share, np.linalg.norm(psi_share) / size
    return numbers, (g, lam, b, e)


@tolerant
@pytest.mark.parametrize(("alpha", "controls"), [(0, False), (0, True), (7.5, False)])
def test_all_five_against_the_regression_on_products(alpha, controls):
    people = sample()
    z = people[Z].to_numpy()
    on, off = np.maximum(z, [1, 1, 0]), z * [0, 0, 1]
    moves = [(z**0, 0 * z), (on, off), (z, off), (on, z), (z**0, z**0 * [0, 1, 1])]
    columns = {"covariates": ["x", "s"]} if controls else {}
    results = fit(people, FIVE, columns, penalty=alpha, centre=False).results_
    x = people[["x", "s"]].to_numpy() if controls else None
    for parameter, move in zip(FIVE, moves, strict=True):
        effect, share = results[parameter.name], results[f"{parameter.name}.share"]
        expected, _ = by_products(people, *move, alpha, x)
        assert (effect.value, effect.se, share.value, share.se) == approx(expected, rel=1e-8)


@tolerant
@pytest.mark.parametrize("clustered", [False, True])
def test_the_chosen_penalty_is_the_first_local_minimum(clustered):
    people = ki.simulate_instruments("thin").assign(village=np.arange(1000) // 5)
    z = people[Z].to_numpy()
    _, (g, lam, b, e) = by_products(people, z**0, 0 * z)
    grid = np.geomspace(1e-4, 1e4, 2000)
    v = np.linalg.solve(g.T @ g + grid[:, None, None] * np.eye(8), lam)
    scores = (e[:, None] * g).reshape(-1, 5 if clustered else 1, 8).sum(axis=1)
    error = ((v @ scores.T) ** 2).sum(axis=1) + (grid * (v @ b)) ** 2
    first = np.flatnonzero((error[1:-1] < error[:-2]) & (error[1:-1] < error[2:]))[0] + 1
    columns = {"clusters": "village"} if clustered else {}
    results = fit(people, ki.ACL(), columns, penalty="auto", centre=False).results_
    chosen = results.choices["acl.penalty"]["value"]
    assert grid[first - 1] < chosen < grid[first + 1]
    assert results["acl"].value == approx(by_products(people, z**0, 0 * z, chosen)[0][0])


@tolerant
def test_no_local_minimum_means_no_penalty_and_says_so():
    samples = [ki.simulate_instruments("opposed", seed=seed) for seed in range(8)]
    fits = [fit(people, ki.ACL(), penalty="auto").results_ for people in samples]
    without = [at for at, each in enumerate(fits) if each.choices["acl.penalty"]["value"] == 0]
    assert 0 < len(without) < 8
    for at in without:
        assert "no local minimum" in fits[at].choices["acl.penalty"]["reason"]
        assert fits[at]["acl"] == fit(samples[at], ki.ACL()).results_["acl"]


@tolerant
@pytest.mark.parametrize("columns", [{}, {"strata": "s"}, {"covariates": "x"}], ids=str)
def test_errors_approximate_the_jackknife(columns):
    people = sample(4000).assign(village=np.arange(4000) % 40, outcome=lambda x: x["outcome"] / 9)
    people["outcome"] += people["village"] % 3 * people["z1"] / 4
    columns = columns | {"clusters": "village"}

    def estimates(rows):
        design = fit(rows, FIVE[:4], columns, outcome_range=(-2, 8))
        return [*design.results_.values(), *design.complier_means().values()]

    without = [estimates(people[people["village"] != village]) for village in range(40)]
    for end in ("lower", "upper"):
        values = np.array([[getattr(each, end) for each in row] for row in without])
        found = [getattr(each, f"se_{end}") for each in estimates(people)]
        assert found == approx(np.sqrt(39) * values.std(axis=0), rel=0.08)


@tolerant
@quick
@given(st.integers(0, 10**6), st.sampled_from([1e-6, -3.0, 1e6]), st.sampled_from([0.0, "auto"]))
def test_units_row_order_and_adding_up(seed, scale, penalty):
    people = sample(600, seed)
    other = people.sample(frac=1, random_state=0).assign(
        outcome=lambda x: scale * (x.outcome + 900)
    )
    first, second = (fit(each, penalty=penalty).results_ for each in (people, other))
    for name in (parameter.name for parameter in FIVE):
        expected = scale * first[name].value, abs(scale) * first[name].se
        assert (second[name].value, second[name].se) == approx(expected, rel=1e-6, abs=0)
    if not penalty:
        effects, shares = np.reshape(first.to_frame()["value"], (5, 2))[1:4].T
        assert shares[0] == approx(shares[1:].sum())
        assert shares[0] * effects[0] == approx(shares[1:] @ effects[1:])


def test_an_arms_outcomes_need_each_cells_own_slopes(population):
    """The outcome is additive in x, but its product with the treatment is not."""
    low, high = population.assign(x=-1.0), population.assign(x=1.0)
    people = pd.concat([low, high, high[high["z1"] == 1], high[high["z2"] == 1]], ignore_index=True)
    people["outcome"] += 10 * (people["x"] - people["x"].mean())
    design = fit(people, ki.ACL(), {"covariates": "x"}, outcome_range=(-20, 50))
    assert design.results_["acl"].value == approx(10)
    assert design.complier_means().to_frame()["value"].tolist() == approx([14.75, 4.75])
    exact = fit(people, ki.ACL(), {"strata": "x"}, outcome_range=(-20, 50)).results_["ate"]
    assert design.results_["ate"].lower == approx(exact.lower)
    z = people[Z].to_numpy()
    product = people.assign(outcome=people["outcome"] * people["treatment"])
    (common_slopes, *_), _ = by_products(product, z**0, 0 * z, controls=people[["x"]].to_numpy())
    assert abs(common_slopes - 14.75) > 0.2


def test_two_stage_least_squares_misses_where_the_acl_does_not():
    people = ki.simulate_instruments("opposed", 200_000)
    assert people["z1"].corr(people["z2"]) == approx(-0.59, abs=0.01)
    fitted = people.groupby(["z1", "z2"])["treatment"].transform("mean")
    assert fitted.cov(people["outcome"]) / fitted.var() == approx(2.604, abs=0.04)
    found = fit(people, ki.ACL()).results_["acl"]
    assert abs(found.value - 1) < 3 * found.se < 0.07


def with_rates(rates, size=1000):
    rows = [
        (*cell, int(person < round(size * rate)), person % 7)
        for cell, rate in zip(np.ndindex(2, 2), rates, strict=True)
        for person in range(size)
    ]
    return pd.DataFrame(rows, columns=["z1", "z2", "treatment", "outcome"])


def test_the_groups_of_the_published_treatment_rates():
    groups = fit(with_rates([0.451, 0.509, 0.487, 0.530]), ki.ACL()).response_groups()
    expected = {"always_takers": (0.451, 0.451), "never_takers": (0.47, 0.47)}
    expected |= {"eager": (0.015, 0.036), "reluctant": (0, 0.021)}
    expected |= {"only[z1]": (0, 0.021), "only[z2]": (0.022, 0.043)}
    for name, ends in expected.items():
        assert (groups[name].lower, groups[name].upper) == approx(ends)
        assert groups[name].ci[0] <= ends[0] <= ends[1] < groups[name].ci[1]


def test_the_monotonicity_test_finds_a_falling_step():
    with pytest.warns(kf.PoorFitWarning, match="falls by 0.06 when z2 rises from 0 to 1 at z1=0"):
        design = fit(with_rates([0.3, 0.24, 0.6, 0.59]), ki.ACL())
    steps = design.monotonicity_test()
    assert steps["change"].tolist() == approx([0.3, 0.35, -0.06, -0.01])
    p = stats.norm.cdf([-0.06, -0.01] / np.sqrt(np.array([0.21 + 0.1824, 0.24 + 0.2419]) / 1000))
    assert steps["p_value"][2:].tolist() == approx(p)
    assert steps["p_holm"].tolist() == approx([1, 1, 4 * p[0], 3 * p[1]])
    with pytest.warns(kf.CrossedBoundsWarning, match="treatment rate falls"):
        assert design.response_groups()["eager"].empty


def with_a_small_cell(rate, size, treated):
    """The step from cell 00 to the small cell 01 is the only one that can fall."""
    people = with_rates([rate, 0, 0.99, 0.99]).query("z1 == 1 or z2 == 0")
    small = {"z1": 0, "z2": 1, "treatment": 1 * (np.arange(size) < treated), "outcome": 0}
    return pd.concat([people, pd.DataFrame(small)], ignore_index=True)


@tolerant
@pytest.mark.parametrize(("rate", "size"), [(0.9, 1), (0.5, 3), (0.2, 10), (0.05, 40)])
def test_a_flat_step_to_a_sparse_cell_keeps_the_tests_size(rate, size):
    # The rate of rejection is exact: it sums over the small cell's number of treated people.
    counts = np.arange(min(size, 3) + 1)
    designs = [fit(with_a_small_cell(rate, size, count), ki.ACL()) for count in counts]
    rejects = np.array([each.monotonicity_test()["p_holm"].min() < 0.05 for each in designs])
    assert not rejects[-1]
    assert stats.binom.pmf(counts, size, rate) @ rejects <= 0.05


def test_a_real_fall_to_a_sparse_cell_is_still_found():
    with pytest.warns(kf.PoorFitWarning, match="falls by 0.6 when z2 rises"):
        design = fit(with_a_small_cell(0.6, 15, 0), ki.ACL())
    flat = 600 / 1015
    expected = np.sqrt(0.6 * 0.4 / 1000 + flat * (1 - flat) / 15)
    assert design.monotonicity_test()["se"][2] == approx(expected)


def test_four_instruments_have_32_steps_even_with_no_noise():
    people = pd.DataFrame(list(np.ndindex(2, 2, 2, 2)) * 20, columns=[*Z, "z4"])
    people = people.assign(treatment=people["z1"] | people["z4"], outcome=np.arange(320))
    steps = fit(people, ki.ACL()).monotonicity_test()
    assert (len(steps), steps["p_holm"].min()) == (32, 1)
    assert steps.notna().all(axis=None)
