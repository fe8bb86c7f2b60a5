"""A portfolio that sits exactly on its limits is never cut off."""

import numpy as np
import pytest
from scipy.optimize import linprog

from distbb.engines.highs.engine import HighsEngine
from distbb.engines.highs.formulation import formulate
from distbb.engines.highs.relaxation.bound import certify
from distbb.problem import SearchOptions, loss, plain_reason, violations
from distbb.problem.primitives import Changes, Distance, LargeWeights, Steps
from distbb.problem.registry import RULES
from distbb.search import ROOT, Incumbent
from tests.corners import TIGHT, plant
from tests.enumeration import best_loss
from tests.mandates import search
from tests.problems import make_problem, random_returns

ENGINES = pytest.mark.parametrize("engine", ["auto", "highs"])
LOTS = dict(lot_size=1, capital=1000.0)
LARGE = dict(large_position=0.3, max_large_total=0.4)
# The planted weights, the holdings, the prices of a share, and the rules. The benchmark is the planted portfolio.
NAMED = {
    "731: a lot lands on large_position": (
        [0, 0.3, 0, 0.4, 0, 0.3],
        [0.4, 0.4, 0, 0.2, 0, 0],
        [50, 10, 10, 50, 50, 25],
        dict(min_trade=0.1, max_trades=4, min_weight=0.3, max_weight=0.4, max_cash=0.01, **LOTS, **LARGE),
    ),
    "1933: lots land on large_position and min_weight": (
        [0.3, 0, 0, 0, 0.4, 0.3, 0],
        [0.2, 0.1, 0.2, 0, 0.2, 0.1, 0.2],
        [10, 50, 10, 50, 25, 50, 10],
        dict(max_assets=3, min_weight=0.3, max_weight=0.4, max_cash=0.0, **LOTS, **LARGE),
    ),
    "1465: counting derives a floor at large_position": (
        [0, 0.3, 0.7, 0],
        [0, 0.350002, 0.25, 0.399998],
        None,
        dict(risk="mad", large_position=0.3, max_large_total=0.7, max_weight=0.7, max_assets=2, max_trades=3),
    ),
    "69: a holding is a speck from its weight, under fees": (
        [0, 0.3, 0.3, 0.4],
        [0.5, 0.20000003, 0.29999997, 0],
        None,
        dict(objective="utility", risk_aversion=1e3, assets=3, min_weight=0.3, step_costs=[(0.1, 1e-4), (2, 3e-4)]),
    ),
    "2189: a trade passes its step by a speck": (
        [0, 0.4, 0, 0.6],
        [0.3000005, 0.6, 0, 0.0999995],
        None,
        dict(objective="max-return", max_active_weight=0.0, step_costs=[(0.5, 1e-4), (2.0, 3e-4)]),
    ),
    "48: a holding is a speck above the one weight allowed": (
        [0.3, 0.4, 0.3, 0],
        [0.39999997, 0.3, 0.30000003, 0],
        None,
        dict(max_trades=3, max_buy=0.1, max_sell=0.09999997, max_weight=0.4, min_weight=0.3),
    ),
    "231: a holding is a speck below the one weight allowed": (
        [0.5, 0, 0, 0.5],
        [0.49999997, 0.3, 0.20000003, 0],
        None,
        dict(max_buy=0.5, max_sell=0.3, max_weight=0.5, assets=2, min_weight=0.5),
    ),
    "2319: a holding is a speck from a band of zero": (
        [0, 0.3, 0.3, 0.4],
        [0.60000003, 0, 0, 0.39999997],
        None,
        dict(objective="max-return", max_turnover=1.20000006, max_active_weight=0.0, max_weight=0.4),
    ),
    "2159: lots, with min_trade at max_buy": (
        [0, 0.3, 0, 0.7, 0],
        [0.1, 0.2, 0.1, 0.6, 0],
        [10, 10, 10, 10, 25],
        dict(max_buy=0.1, max_sell=0.1, min_trade=0.1, max_cash=0.0, max_assets=2, **LOTS),
    ),
    "58: no risk against a benchmark that can be held": (
        [0.1, 0.2, 0, 0.3, 0.2, 0.2],
        [0, 0.2, 0.1, 0.1, 0.4, 0.2],
        None,
        dict(objective="max-return", max_weight=0.3, max_turnover=0.6, min_trade=0.1, max_risk=0.0),
    ),
    "146: no risk, in whole lots": (
        [0.2, 0.15, 0.1, 0.3, 0.05, 0.2, 0],
        [0.1, 0.4, 0.1, 0, 0.2, 0.2, 0],
        [25, 25, 50, 25, 25, 50, 25],
        dict(objective="max-return", max_cash=0.0, assets=6, min_weight=0.05, max_risk=0.0, **LOTS),
    ),
}


def assert_is_not_cut_off(problem, planted, engine):
    assert violations(problem, planted) == []
    assert plain_reason(problem) is None
    incumbent, bound = search(problem, engine=engine, gap=1e-4)
    value = loss(problem, planted)
    assert incumbent.best is not None and bound >= incumbent.cutoff
    assert min(bound, incumbent.loss) <= value + 1e-5 * abs(value) + 1e-6 * problem.loss_scale
    return incumbent


def test_every_rule_in_the_registry_is_planted():
    assert TIGHT.keys() == RULES.keys()


@ENGINES
@pytest.mark.parametrize("seed", range(150))
def test_a_planted_portfolio_is_not_cut_off(engine, seed):
    assert_is_not_cut_off(*plant(seed), engine)


@ENGINES
@pytest.mark.parametrize("name", NAMED)
def test_the_one_best_portfolio_is_found(engine, name):
    """The planted portfolio has no risk, so it is the best. Where the return counts, the rules leave no rival."""
    planted, holdings, prices, keys = NAMED[name]
    planted = np.array(planted, float)
    numbers = {"price": np.array(prices, float)} if prices else {}
    history = random_returns(0, len(planted))
    history += 0.001 - history.mean(axis=0)
    problem = make_problem(history, planted, numbers=numbers, holdings=np.array(holdings, float), **keys)
    incumbent = assert_is_not_cut_off(problem, planted, engine)
    assert incumbent.loss == pytest.approx(loss(problem, planted), abs=1e-9)
    assert incumbent.best.weights == pytest.approx(planted, abs=2e-7)


@ENGINES
@pytest.mark.parametrize("risk", ["variance", "cvar"])
@pytest.mark.parametrize(("miss", "is_feasible"), [(5e-8, True), (1e-6, False)])
def test_infeasible_means_that_the_check_accepts_nothing(engine, risk, miss, is_feasible):
    holdings = np.array([0.2, 0.3, 0.5 - miss])
    problem = make_problem(random_returns(0, 3), holdings=holdings, max_buy=0.0, risk=risk)
    incumbent, bound = search(problem, engine=engine)
    assert (incumbent.best is not None, bound < np.inf) == (is_feasible, is_feasible)
    assert (violations(problem, holdings) == []) == is_feasible


@ENGINES
def test_a_round_limit_gives_a_round_weight(engine):
    problem = make_problem(
        random_returns(1, 5), objective="max-return", max_weight=0.45, step_costs=[(0.3, 1e-5), (1.0, 1.0)]
    )
    weights = search(problem, engine=engine)[0].best.weights
    assert np.sort(weights) == pytest.approx([0, 0.1, 0.3, 0.3, 0.3], abs=1e-9)


@ENGINES
@pytest.mark.parametrize("risk", ["variance", "semivariance"])
def test_a_cap_of_zero_on_a_singular_risk_leaves_its_null_space(engine, risk):
    history = random_returns(2, 5, periods=3) + 0.02
    keys = dict(objective="max-return", risk=risk, max_short=2.0, max_weight=2.0)
    problem = make_problem(history, max_risk=0.0, **keys)
    incumbent, bound = search(problem, engine=engine)
    means = history.mean(axis=0)
    if risk == "variance":  # every period returns the mean
        rows = dict(A_eq=np.vstack([np.ones(5), history - means]), b_eq=[1, 0, 0, 0])
    else:  # no period loses
        rows = dict(A_eq=np.ones((1, 5)), b_eq=[1], A_ub=-history, b_ub=np.zeros(3))
    assert bound >= incumbent.cutoff
    assert incumbent.loss == pytest.approx(linprog(-means, bounds=(-2, 2), **rows).fun, rel=1e-6)


@pytest.mark.parametrize(
    "total",
    [
        Changes(np.array([0.3])),
        LargeWeights(0.3),
        Distance.plain(np.array([0.3])),
        Steps(np.array([0.3]), np.array([0.1, 0.2]), np.array([1.0, 2.0])),
    ],
    ids=lambda total: type(total).__name__,
)
def test_the_cells_of_a_total_cover_every_weight_at_which_it_is_finite(total):
    cells = total.cells()
    specks = [0, 1e-16, 3e-8, 1.005e-7, 5e-7, 0.999e-6, 1.005e-6, 2e-6]
    for x in [end + sign * speck for end in (0.1, 0.2, 0.3, 0.4, 0.5) for sign in (1, -1) for speck in specks]:
        covering = np.count_nonzero((cells.outer_low <= x) & (x <= cells.outer_high))
        assert covering == np.isfinite(total.value(np.array([x])))


@pytest.mark.parametrize("diagonal", [50.0, -1.0, np.nan])
def test_highs_refuses_a_diagonal_that_would_give_a_false_bound(diagonal):
    problem = make_problem(random_returns(3, 6), max_assets=2)
    engine = HighsEngine(problem, SearchOptions())
    engine.adopt(b"highs-1:" + np.append(np.full(6, diagonal), 3.0).astype("<f8").tobytes())
    assert engine.tuning == b""
    dive = engine.dive(ROOT, Incumbent(problem, 1e-4), 0.0, 1)
    assert min([dive.closed_bound, *(node.bound for node in dive.open)]) <= best_loss(problem)


@ENGINES
@pytest.mark.parametrize("risk", ["variance", "max-drawdown", "cvar"])
@pytest.mark.parametrize("seed", range(3))
def test_a_speck_that_would_cost_a_whole_trade_is_not_charged(engine, risk, seed):
    """Keeping the second weight misses the budget by 3e-8. Meeting it exactly takes one more trade, and its fee."""
    planted = np.array([0.2, 0.2, 0, 0.1, 0.5, 0])
    holdings = np.array([0.2, 0.20000003, 0.09999997, 0, 0.5, 0])
    history = random_returns(seed, 6)
    keys = dict(max_trades=3, max_turnover=0.2, min_weight=0.1, assets=4, step_costs=[(0.05, 1e-4), (2.0, 3e-4)])
    problem = make_problem(history, planted, risk=risk, objective="utility", holdings=holdings, **keys)
    assert_is_not_cut_off(problem, planted, engine)


@pytest.mark.parametrize("price", [1e4, 1e6])
def test_a_bound_from_steep_prices_holds_for_a_portfolio_that_uses_its_tolerance(price):
    holdings = np.array([0.2, 0.3, 0.5 - 5e-8])
    problem = make_problem(random_returns(0, 3), holdings=holdings, max_buy=0.0, objective="max-return")
    program = formulate(problem).program
    prices = price * (program.row_low == 1.0)
    assert violations(problem, holdings) == [] and prices.any()
    ordinary = certify(program, program.pieces.side != 0, prices / price).bound
    assert certify(program, program.pieces.side != 0, prices).bound <= ordinary + 1e-6
