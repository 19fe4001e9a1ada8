"""The equilibrium's conditions, recomputed from its tables by direct summation."""

import attrs
import kinkframe_minimum_wage as km
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import kinkframe as kf

MARKETS = km.simulate_markets(12, max_firms=6)
SIMPLE = km.Oligopsony(eta=6, theta=1.2, returns_to_scale=0.7, capital_share=0, risk_aversion=0)
FULL = km.Oligopsony(
    risk_aversion=1.5,
    households=[
        km.Household(mass=0.3, productivity=0.7, profit_share=0, labour_supply=1.4),
        km.Household(mass=0.5, productivity=1.0, profit_share=0.3),
        km.Household(mass=0.2, productivity=1.3, profit_share=0.7, labour_supply=0.6),
    ],
)
CASES = {
    "simple": (SIMPLE, km.LogLinearTax()),
    "types and capital": (FULL, km.LogLinearTax()),
    "a given scale": (FULL, km.LogLinearTax(0.3, scale=0.8)),
    "a given revenue": (FULL, km.LogLinearTax(0.181, revenue_share=0.15)),
    "a regressive subsidy": (SIMPLE, km.LogLinearTax(-0.4, revenue_share=-0.1)),
}


def close(found, expected):
    # Below the smallest normal float, no number has eight digits.
    tiny = np.finfo(float).tiny
    np.testing.assert_allclose(np.asarray(found), np.asarray(expected), rtol=1e-8, atol=tiny)


def rental_rate(model):
    return 1 / model.discount_factor - 1 + model.depreciation


def column(model, name):
    return np.array([getattr(each, name) for each in model.households])


def produce(equilibrium, firms, workers, capital):
    model = equilibrium.model
    labour = column(model, "productivity")[firms.household] * workers
    inputs = labour ** (1 - model.capital_share) * capital**model.capital_share
    return equilibrium.markets.productivity[firms.firm] * inputs**model.returns_to_scale


def ces(values, exponent, groups, size=1):
    """Return the index of each row's group, in logs and from logs."""
    total = np.full(groups.max() + 1, -np.inf)
    np.logaddexp.at(total, groups, exponent * values)
    return (total - np.log(size))[groups] / exponent


def nested(equilibrium, firms, values, inner, outer):
    household, size = np.asarray(firms.household), len(equilibrium.markets.sizes)
    cell = household * size + np.asarray(firms.market)
    market = ces(np.asarray(values), inner, cell)
    # Each market counts once, however many firms it has.
    once = np.where(np.diff(cell, prepend=-1) > 0, market, -np.inf)
    return market, ces(once, outer, household, size)


def log_shadow_wages(equilibrium, firms):
    """Return log v, log v_j and log V. Under heavy rationing, the table's v rounds to zero."""
    model, kept = equilibrium.model, 1 - equilibrium.tax.progressivity
    log_v = equilibrium._allocation.log_shadow_wage.ravel()
    close(firms.shadow_wage, np.exp(log_v))
    exponents = (1 + model.eta) * kept, (1 + model.theta) * kept
    return log_v, *nested(equilibrium, firms, log_v, *exponents)


def check_rows(equilibrium):
    model, floor, firms = equilibrium.model, equilibrium.floor, equilibrium.firms().to_records()
    eta, theta, kept = model.eta, model.theta, 1 - equilibrium.tax.progressivity
    n, w, v, region = firms.employment, firms.wage, firms.shadow_wage, firms.region
    log_v, log_v_j, log_V = log_shadow_wages(equilibrium, firms)
    mass, shifter = (column(model, name)[firms.household] for name in ("mass", "labour_supply"))
    consumption = equilibrium.households().consumption.to_numpy()[firms.household] / mass
    log_pay = np.log(equilibrium.tax.scale) + kept * log_V
    N = (
        mass
        * shifter
        * np.exp(model.frisch * (log_pay - model.risk_aversion * np.log(consumption)))
    )
    close(n, np.exp(eta * kept * (log_v - log_v_j) + theta * kept * (log_v_j - log_V)) * N)

    output = produce(equilibrium, firms, n, firms.capital)
    close(firms.output, output)
    exponent = model.returns_to_scale * model.capital_share
    close(exponent * output, rental_rate(model) * firms.capital)
    mrpl = (model.returns_to_scale - exponent) * output / n
    share = np.exp((1 + eta) * kept * (log_v - log_v_j))
    close(firms.mrpl, mrpl)
    close(firms.shadow_share, share)
    elasticity = kept / (1 / eta + (1 / theta - 1 / eta) * share)
    offer, slack = mrpl * elasticity / (1 + elasticity), 1 + 1e-8
    free, bound, rationed = (region == each for each in (1, 2, 3))
    assert (free | bound | rationed).all()
    close(w[free], offer[free])
    close(mrpl[rationed], floor)
    assert (w >= floor).all()
    assert (w[~free] == floor).all()
    assert (v == w)[~rationed].all()
    assert ((offer < floor * slack) & (floor < mrpl * slack))[bound].all()
    assert (v[rationed] < floor * slack).all()


def check_budgets(equilibrium, tax):
    model, firms = equilibrium.model, equilibrium.firms()
    firms["bill"] = firms.wage * firms.employment
    firms["net"] = equilibrium.tax.scale * firms.wage ** (1 - tax.progressivity) * firms.employment
    types = firms.groupby("household").sum() / len(equilibrium.markets.sizes)
    whole, households = types.sum(), equilibrium.households()
    unearned = whole.output - whole.bill - model.depreciation * whole.capital
    close(households.consumption, types.net + column(model, "profit_share") * unearned)
    close(
        households[["employment", "earnings", "after_tax_earnings"]],
        types[["employment", "bill", "net"]],
    )
    close([equilibrium.employment, equilibrium.output], [whole.employment, whole.output])
    revenue = tax.revenue_share or 0 if tax.scale is None else equilibrium.revenue_share
    uses = households.consumption.sum() + model.depreciation * whole.capital
    close(uses, (1 - revenue) * whole.output)
    assert equilibrium.revenue_share == pytest.approx(revenue, abs=1e-8)
    assert tax.scale in (None, equilibrium.tax.scale)


def check_aggregation(equilibrium):
    """Shadow wage bills aggregate, and the wedges give summed output and the wage index."""
    model, firms, households = equilibrium.model, equilibrium.firms(), equilibrium.households()
    eta, theta, kept = model.eta, model.theta, 1 - equilibrium.tax.progressivity
    log_v, log_v_j, log_V = log_shadow_wages(equilibrium, firms)
    scale, log_n = equilibrium.tax.scale, np.log(firms.employment)
    n_j, N = np.exp(nested(equilibrium, firms, log_n, 1 + 1 / eta, 1 + 1 / theta))
    close(households.labour_index[firms.household], N)
    close(households.shadow_wage_index[firms.household], np.exp(log_V))
    firms["bill"] = scale * np.exp(kept * log_v) * firms.employment
    firms["net"] = firms.output - rental_rate(model) * firms.capital
    gamma, a = 1 - model.capital_share, model.returns_to_scale
    a = gamma * a / (1 - (1 - gamma) * a)
    for level, keys, size, log_wage, labour in [
        ("market", ["household", "market"], 1, log_v_j, n_j),
        ("economy", ["household"], len(equilibrium.markets.sizes), log_V, N),
    ]:
        groups = firms.assign(pay=scale * np.exp(kept * log_wage), n=labour).groupby(keys)
        sums, pay, n = groups[["bill", "net"]].sum() / size, groups.pay.first(), groups.n.first()
        wedges = equilibrium.wedges(level)
        close(sums.bill, pay * n)
        close(sums.net, wedges.misallocation * wedges.productivity * n**a)
        close(pay, wedges.markdown * a * wedges.productivity * n ** (a - 1))
        assert (wedges.misallocation <= 1 + 1e-8).all()


@pytest.fixture(params=CASES, scope="module")
def case(request):
    model, tax = CASES[request.param]
    floor = km.solve(model, MARKETS, 0, tax).firms().wage.median()
    equilibrium = km.solve(model, MARKETS, floor, tax)
    assert set(equilibrium.firms().region) == {1, 2, 3}
    return equilibrium, tax


def test_every_firm_satisfies_its_row(case):
    check_rows(case[0])


def test_budgets_and_resources_clear(case):
    check_budgets(*case)


def test_shadow_wage_bills_and_wedges_aggregate(case):
    check_aggregation(case[0])


def test_no_firm_gains_by_changing_its_employment_or_capital(case):
    equilibrium, _ = case
    model, firms = equilibrium.model, equilibrium.firms()
    totals = equilibrium.households().loc[firms.household]
    power, kept = 1 + 1 / model.eta, 1 - equilibrium.tax.progressivity
    own = firms.employment**power
    rivals = (own.groupby([firms.household, firms.market]).transform("sum") - own).to_numpy()
    steps = np.geomspace(1e-5, 5, 40)
    factors = np.exp(np.concatenate([[0], steps, -steps]))
    n = firms.employment.to_numpy() * factors[:, None, None]
    capital = firms.capital.to_numpy() * factors[:, None]
    n_j = (n**power + rivals) ** (1 / power)
    ask = (n / n_j) ** (1 / model.eta) * (n_j / totals.labour_index.to_numpy()) ** (1 / model.theta)
    wage = np.maximum(ask ** (1 / kept) * totals.shadow_wage_index.to_numpy(), equilibrium.floor)
    profit = produce(equilibrium, firms, n, capital) - wage * n - rental_rate(model) * capital
    assert (profit.max(axis=(0, 1)) <= profit[0, 0] * (1 + 1e-10)).all()


def test_a_floor_below_every_wage_changes_nothing(case):
    equilibrium, tax = case
    free = km.solve(equilibrium.model, MARKETS, 0, tax)
    slack = km.solve(free.model, MARKETS, 0.999 * free.firms().wage.min(), tax)
    close(slack.firms(), free.firms())
    assert slack.share_at_floor == 0
    assert slack.welfare_gain(free) == pytest.approx(0, abs=1e-11)


def test_a_general_root_finder_agrees_on_a_small_economy():
    z, market, floor = np.array([0.6, 0.9, 1.5, 1.0, 2.0]), np.array([0, 0, 0, 1, 1]), 0.8
    eta, theta, a = SIMPLE.eta, SIMPLE.theta, SIMPLE.returns_to_scale

    def gaps(log_v):
        v = np.exp(log_v)
        v_j = np.bincount(market, v ** (1 + eta)) ** (1 / (1 + eta))
        V = np.mean(v_j ** (1 + theta)) ** (1 / (1 + theta))
        n = (v / v_j[market]) ** eta * (v_j[market] / V) ** theta * V**SIMPLE.frisch
        inverse = 1 / eta + (1 / theta - 1 / eta) * (v / v_j[market]) ** (1 + eta)
        mrpl = a * z * n ** (a - 1)
        # Either the wage is the floor or the markdown, or else demand is met at the floor.
        return np.maximum(np.log(v / np.maximum(mrpl / (1 + inverse), floor)), np.log(floor / mrpl))

    expected = optimize.root(gaps, np.zeros(5), tol=1e-13).x
    assert np.abs(gaps(expected)).max() < 1e-10
    firms = km.solve(SIMPLE, km.Markets(z, [3, 2]), floor).firms()
    assert set(firms.region) == {1, 2, 3}
    close(firms.shadow_wage, np.exp(expected))


@pytest.mark.parametrize("tau", [0, 0.4])
def test_a_lone_firms_markdown(tau):
    firms = km.solve(FULL, km.Markets([1, 2, 3], [1, 1, 1]), tax=km.LogLinearTax(tau)).firms()
    theta = FULL.theta * (1 - tau)
    close(firms.wage / firms.mrpl, theta / (1 + theta))


def test_equal_firms_have_no_misallocation_and_unequal_ones_do():
    equal = km.solve(SIMPLE, km.Markets([2.0] * 8, [4, 4])).wedges()
    close(equal.misallocation, 1)
    close(equal.markdown, 1 / (1 + 0.75 / SIMPLE.eta + 0.25 / SIMPLE.theta))
    assert km.solve(SIMPLE, km.Markets([1, 2], [2])).wedges().misallocation[0] < 0.999


def test_productivity_wedges_depend_on_technology_alone(case):
    equilibrium, _ = case
    free = km.solve(equilibrium.model, MARKETS)
    close(equilibrium.wedges("market").productivity, free.wedges("market").productivity)


def test_a_sample_has_the_workers_wage_distribution(case):
    equilibrium, _ = case
    firms, size = equilibrium.firms(), 50_000
    wages = equilibrium.sample(size).values
    points = np.unique(firms.wage)
    exact = (firms.wage.to_numpy() <= points[:, None]) @ firms.employment / firms.employment.sum()
    drawn = np.searchsorted(np.sort(wages), points, side="right") / size
    # By the DKW inequality, a true sample misses by more than this once in a million.
    assert np.abs(drawn - exact).max() < np.sqrt(np.log(2e6) / (2 * size))
    assert wages.min() == equilibrium.floor
    close(equilibrium.share_at_floor, exact[0])
    types = equilibrium.households()
    close(np.average(types.share_at_floor, weights=types.employment), exact[0])
    assert np.array_equal(wages, equilibrium.sample(size).values)
    assert not np.array_equal(wages, equilibrium.sample(size, seed=1).values)


@pytest.mark.parametrize("tau", [0.875, 0.95])
def test_a_tiny_shadow_wage_is_no_obstacle(tau):
    types = [km.Household(mass=0.5), km.Household(mass=0.5, profit_share=0)]
    model = km.Oligopsony(
        eta=np.e,
        theta=1,
        returns_to_scale=0.5,
        capital_share=0,
        frisch=np.e,
        risk_aversion=4,
        households=types,
    )
    tax = km.LogLinearTax(tau)
    equilibrium = km.solve(model, km.Markets([1], [1]), 1e4, tax)
    assert equilibrium.firms().shadow_wage.max() < 1e-150
    close(equilibrium.employment, 2 * (0.5 / 1e4) ** 2)
    check_rows(equilibrium)
    check_budgets(equilibrium, tax)
    check_aggregation(equilibrium)


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@st.composite
def economies(draw):
    types = draw(st.lists(st.tuples(*[logs(0.01, 10)] * 4), min_size=1, max_size=4))
    mass, skill, owned, supply = np.array(types).T
    owned[1:] *= draw(st.booleans())
    theta = draw(logs(0.05, 10))
    model = km.Oligopsony(
        eta=theta * draw(logs(1.001, 100)),
        theta=theta,
        returns_to_scale=draw(st.floats(0.05, 0.97)),
        capital_share=draw(st.sampled_from([0, 0.1, 0.5, 0.9])),
        frisch=draw(logs(0.02, 5)),
        risk_aversion=draw(st.floats(0, 8)),
        households=[
            km.Household(mass=m, productivity=x, profit_share=k, labour_supply=s)
            for m, x, k, s in zip(
                mass / mass.sum(), skill, owned / owned.sum(), supply, strict=True
            )
        ],
    )
    markets = km.simulate_markets(
        draw(st.integers(1, 8)),
        max_firms=draw(st.sampled_from([1, 3, 40])),
        dispersion=draw(st.floats(0, 0.6)),
        seed=draw(st.integers(0, 999)),
    )
    markets = attrs.evolve(markets, productivity=markets.productivity * draw(logs(0.01, 100)))
    return model, markets


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(economies(), st.floats(-0.9, 0.9), st.floats(-0.5, 0.5), st.floats(0, 1), logs(0.9, 3))
def test_any_economy_solves(economy, tau, rate, rank, multiple):
    model, markets = economy
    gamma, a = 1 - model.capital_share, model.returns_to_scale
    fall = (1 - tau) * (1 - gamma * a / (1 - (1 - gamma) * a))
    if len(model.households) > 1 and model.risk_aversion * (fall - 1) >= 1 / model.frisch + fall:
        with pytest.raises(kf.SpecificationError, match="several equilibria"):
            km.solve(model, markets, 0, km.LogLinearTax(tau))
        return
    free = km.solve(model, markets, 0, km.LogLinearTax(tau))
    labour_share = free.households().earnings.sum() / free.output
    tax = km.LogLinearTax(tau, revenue_share=rate * labour_share)
    equilibrium = km.solve(model, markets, multiple * free.firms().wage.quantile(rank), tax)
    check_rows(equilibrium)
    check_budgets(equilibrium, tax)
    check_aggregation(equilibrium)
