"""Taxes, impact, borrowing, soft limits and ratios against brute force, on both engines."""

from collections import Counter

import numpy as np
import pytest

from distbb.common import work
from distbb.engines.choice import build_explorer, choose_engine
from distbb.engines.outer.impact import Outline
from distbb.problem import Covariance, SearchOptions, loss, net_return, plain_reason, restated
from distbb.problem.soft_floors import with_soft_floors
from distbb.search import ROOT, Incumbent, Portfolio
from tests import oracle
from tests.enumeration import best_loss
from tests.mandates import CHARGES, assert_proves_the_optimum, draw, search
from tests.problems import AS_OF, make_problem, random_lots, random_returns

ENGINES = pytest.mark.parametrize("engine", ["highs", "auto"])
COMPANY = ["min-cost", "utility", "min-cost cvar floor", "cap", "min-cost semivariance", "costs-alone mad yearly"]
COMPANY += ["min-cost cap"]
# Enumeration is slow, so each charge meets every third company.
MODELS = [
    (f"{charge} {company}", seed)
    for place, charge in enumerate(CHARGES)
    for seed, company in enumerate(COMPANY)
    if (place + seed) % 3 == 0 and not ("impact " in charge and {"cvar", "mad"} & set(company.split()))
]


@ENGINES
@pytest.mark.parametrize(("model", "seed"), MODELS)
def test_each_charge_agrees_with_enumeration(engine, model, seed):
    assert_proves_the_optimum(model, seed, engine=engine, method=("bb", "bb-dca")[seed % 2])


@ENGINES
@pytest.mark.parametrize(
    ("risk", "seed", "company"),
    [
        *((risk, 1, "holdings tax") for risk in ("cvar", "mad", "max-drawdown", "cdar")),
        *(("cvar", 0, "plain"), ("mad", 2, "holdings impact"), ("max-drawdown", 3, "groups"), ("cdar", 0, "plain")),
    ],
)
def test_a_ratio_to_any_risk_agrees_with_enumeration(engine, risk, seed, company):
    assert_proves_the_optimum(f"sharpe {risk} {company}", seed, engine=engine)


@ENGINES
@pytest.mark.parametrize("model", ["holdings costs yearly", "revision holdings costs horizon", "sharpe holdings tax"])
def test_the_horizon_of_a_limit_or_an_objective_agrees_with_enumeration(engine, model):
    assert_proves_the_optimum(model, 1, engine=engine)


@ENGINES
@pytest.mark.parametrize("keys", [dict(objective="min-cost", risk_aversion=0.0, max_risk=1e-3), dict(min_return=0.012)])
def test_a_rebate_lifts_the_return_past_every_mean(engine, keys):
    problem = restated(draw("holdings tax all", 1), horizon=1.0, **keys)
    incumbent, bound = search(problem, engine=engine)
    assert plain_reason(problem) is None
    assert net_return(problem, incumbent.best.weights) > problem.stated.markets[0].means.max()
    assert incumbent.loss == pytest.approx(best_loss(problem), rel=1e-5) and bound >= incumbent.cutoff


@pytest.mark.parametrize("charge", CHARGES)
def test_a_variance_reaches_a_kernel(charge):
    assert choose_engine(draw(f"{charge} min-cost", 0), SearchOptions()) == "compiled"


def test_a_large_account_under_a_cap_starts_near_its_optimum():
    rng = np.random.default_rng(0)
    history, holdings = random_returns(0, 110, 150), rng.dirichlet(np.ones(110))
    keys = dict(as_of=str(AS_OF), capital=1e5, short_term_tax=0.4, long_term_tax=0.2, horizon=52, holdings=holdings)
    prices = np.full(110, 10.0)
    lots = random_lots(rng, holdings, prices, 1e5)
    factors = Covariance.from_loadings(rng.normal(0, 0.01, (110, 3)), history.var(axis=0))
    problem = make_problem(history, np.full(110, 1 / 110), factors, numbers={"price": prices}, lots=lots, **keys)
    problem = restated(problem, objective="min-cost", risk_aversion=0.0, max_risk=problem.risk.value(holdings) / 10)
    explorer = build_explorer(problem, SearchOptions())
    explorer.heuristic.improve(holdings, explorer.incumbent, 0.0, Counter())
    assert explorer.incumbent.loss == pytest.approx(search(problem, gap=1e-3)[0].loss, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_a_budget_of_gains_is_plainly_out_of_reach_only_if_it_is(seed):
    problem = draw("holdings tax withdrawal trades costs spare-cash all no-thresholds", seed)
    account = oracle.Account(problem)
    x = search(restated(problem, objective="min-cost", risk_aversion=0.0, short_term_tax=0.2))[0].best.weights
    gain = 100 * oracle.realised(account, x)[0]
    assert plain_reason(restated(problem, max_gain=gain)) is None
    assert "realise at least" in plain_reason(restated(problem, max_gain=gain - 30))


def test_an_outline_stays_under_the_impact_and_meets_it_where_it_was_refined():
    problem = draw("holdings impact utility", 0)
    outline = Outline(problem)
    points = np.random.default_rng(0).dirichlet(np.ones(problem.size), 50)
    while outline.refine(Portfolio(0.0, points[0], "tree"), Incumbent(problem, 1e-4)):
        assert all(loss(outline.relaxed, x) <= loss(problem, x) + 1e-16 for x in points)
    assert loss(outline.relaxed, points[0]) == pytest.approx(loss(problem, points[0]), rel=1e-12)


@pytest.mark.parametrize("risk", ["variance", "cvar"])
def test_workers_with_outlines_of_their_own_lose_no_portfolio(risk):
    problem = draw(f"holdings impact costs utility {risk}", 2, assets=9)
    explorers = [build_explorer(problem, SearchOptions(engine=name, gap=1e-6)) for name in ("auto", "highs", "auto")]
    pool, turn, closed = [ROOT], 0, np.inf
    while pool:
        explorers[turn % 3].incumbent = explorers[0].incumbent
        expansion = explorers[turn % 3].expand(pool, np.inf, max_nodes=1)
        pool, turn, closed = expansion.open, turn + 1, min(closed, expansion.closed_bound)
    assert turn > 3 and closed >= explorers[0].incumbent.cutoff
    assert explorers[0].incumbent.loss == pytest.approx(search(problem)[0].loss, rel=3e-6)


def test_the_floor_of_a_soft_limit_is_under_its_excess_and_equals_it_for_one_position():
    problem = with_soft_floors(draw("benchmark soft-classes", 0))
    for row in problem.soft_rows:
        for x in np.random.default_rng(0).dirichlet(np.full(problem.size, 0.3), 200):
            assert row.floor.value(x) <= row.excess(x) + 1e-15
        for x in np.eye(problem.size):
            assert row.floor.value(x) == pytest.approx(row.excess(x))


def test_a_run_that_highs_gives_up_counts_little_work():
    """One QP of this search fails, and HiGHS then has no count of its iterations."""
    search(draw("holdings impact sharpe cap benchmark", 303, assets=5), engine="highs", gap=1e-5)
    assert work.now() < 5
