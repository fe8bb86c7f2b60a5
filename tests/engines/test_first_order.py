from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from distbb.api.solving import solve_problem
from distbb.data.spec.load import load_problem
from distbb.engines.first_order.region import Polytope, Projection
from distbb.engines.first_order.solving import solve_first_order
from distbb.errors import UnsupportedError
from distbb.problem import SearchOptions, scoring, violations
from scripts.benchmark.mandate import Group
from tests.problems import make_problem, random_returns

METHODS = ["mirror-descent", "projected-gradient"]
RETURNS = random_returns(1, 8, 150)
GROUPS = (Group("a", np.arange(3), 0.1, 0.25), Group("b", np.arange(3, 6), 0.5, 0.9))
TRADES = dict(holdings=np.linspace(1, 0, 8) / 4, buy_cost=0.001, sell_cost=0.002, max_turnover=0.6)
SETTINGS = {
    "floor and caps": dict(risk="cvar", min_return=0.004, max_weight=0.25),
    "probabilities": dict(risk="cvar", confidence=0.8, probabilities=np.random.default_rng(0).dirichlet(np.ones(150))),
    "target and groups": dict(risk="mad", target_return=0.003, groups=GROUPS),
    "costs and turnover": dict(risk="semivariance", objective="utility", risk_aversion=5.0, **TRADES),
    "shorts and ridge": dict(min_return=0.008, max_short=0.3, ridge=1e-4),
    "leverage": dict(objective="utility", risk_aversion=1.0, max_short=0.3, max_leverage=1.3),
    "cash": dict(risk="mad", min_return=0.003, risk_free_rate=0.001, max_borrow=0.2),
    "benchmark": dict(min_return=0.001, benchmark=np.full(8, 1 / 8)),
    "cap on risk": dict(objective="max-return", max_risk=6e-4),
}


def solved(problem, method, **options):
    return solve_first_order(problem, SearchOptions(method=method, **options))


def weights_of(problem, result):
    return np.array([result.weights.get(name, 0.0) for name in problem.names])


def mean_cvar_optimum(returns, aversion, confidence=0.95):
    """Rockafellar and Uryasev's linear program."""
    periods, n = returns.shape
    costs = np.concatenate([-returns.mean(0), [aversion], np.full(periods, aversion / periods / (1 - confidence))])
    rows = -np.hstack([returns, np.ones((periods, 1)), np.eye(periods)])
    budget = [np.arange(len(costs)) < n]
    bounds = [(0, None)] * n + [(None, None)] + [(0, None)] * periods
    return -linprog(costs, rows, np.zeros(periods), budget, [1], bounds).fun


@pytest.mark.parametrize("method", METHODS)
def test_mean_cvar_is_within_one_percent_of_the_linear_program(method):
    returns = random_returns(2, 20, 1000)
    result = solved(make_problem(returns, risk="cvar", objective="utility", risk_aversion=0.5), method)
    best = mean_cvar_optimum(returns, 0.5)
    assert best - 0.01 * abs(best) <= result.objective <= best + 1e-10
    assert (result.status, result.bound, result.gap) == ("local", None, None)


@pytest.mark.parametrize("method", METHODS)
def test_the_dow_case_is_within_one_percent(shared, method):
    problem = load_problem(shared / "cases/models/cvar-utility-dow.toml")
    best = mean_cvar_optimum(problem.stated.markets[0].returns, problem.stated["risk_aversion"])
    assert solved(problem, method).objective == pytest.approx(best, rel=0.01)


@cache
def proved_optimum(setting):
    return solve_problem(make_problem(RETURNS, **SETTINGS[setting]), SearchOptions(workers=0, engine="highs", gap=1e-6))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_convex_settings_agree_with_the_proved_optimum(method, setting):
    problem = make_problem(RETURNS, **SETTINGS[setting])
    proved = proved_optimum(setting)
    result = solved(problem, method)
    x = weights_of(problem, result)
    assert proved.status == "optimal" and not violations(problem, x)
    assert result.objective == pytest.approx(scoring.objective(problem, x), rel=1e-12)
    assert result.objective == pytest.approx(proved.objective, rel=0.01 if method == "mirror-descent" else 1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_is_the_nearest_point(seed):
    keys = dict(max_weight=0.3, min_return=0.004, groups=GROUPS) if seed % 2 else {}
    region, z = Polytope(make_problem(RETURNS, **keys)), np.random.default_rng(seed).normal(0.1, 0.5, 8)
    v = Projection(region)(z)
    # The nearest point is the one from which no direction into the region leads towards z.
    assert region.contains(v, 1e-9) and v.min() >= 0
    assert (z - v) @ (region.cheapest(v - z) - v) <= 1e-8


def test_a_wild_asset_does_not_stall_the_descent():
    returns = RETURNS * np.where(np.arange(8) == 0, -1000, 1)
    covariance = np.cov(returns.T, bias=True)
    scale = np.sqrt(np.diag(covariance))
    budget = {"type": "eq", "fun": lambda y: (y / scale).sum() - 1}
    correlation = covariance / np.outer(scale, scale)
    best = minimize(lambda y: y @ correlation @ y, scale / 8, bounds=[(0, None)] * 8, constraints=budget, tol=1e-14).fun
    assert solved(make_problem(returns), "projected-gradient").objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        (dict(max_assets=3), "max_assets"),
        (dict(min_weight=0.05), "min_weight"),
        (dict(step_costs=((1.0, 0.01),)), "step_costs"),
        (dict(objective="max-sharpe"), "max-sharpe"),
        (dict(budget="gross", max_short=0.5), "gross"),
        (dict(target_return=0.003, buy_cost=0.001), "target_return"),
        (dict(groups=(Group("a", np.arange(3), max_assets=1),)), "group"),
    ],
)
def test_what_is_not_convex_is_refused_by_name(keys, name):
    with pytest.raises(UnsupportedError, match=name):
        solved(make_problem(RETURNS, **keys), "mirror-descent")


def test_impossible_linear_rules_are_infeasible():
    assert solved(make_problem(RETURNS, min_return=1.0), "projected-gradient").status == "infeasible"


def test_a_cap_that_was_not_reached_gives_no_portfolio_and_no_claim():
    result = solved(make_problem(RETURNS, objective="max-return", max_risk=1e-6), "projected-gradient")
    assert (result.status, result.weights) == ("local", {}) and "max_risk" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_or_ctrl_c_returns_a_feasible_portfolio(method):
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = make_problem(RETURNS, **SETTINGS["floor and caps"])
    stopped = solve_first_order(problem, SearchOptions(method=method), progress=interrupt)
    limited = solved(problem, method, time_limit=1e-9)
    assert (stopped.status, limited.status) == ("interrupted", "time-limit")
    assert not violations(problem, weights_of(problem, stopped)) + violations(problem, weights_of(problem, limited))


def test_the_seed_decides_mirror_descent():
    problem = make_problem(RETURNS, risk="cvar")
    first, again, other = (solved(problem, "mirror-descent", seed=seed).weights for seed in (1, 1, 2))
    assert first == again != other
