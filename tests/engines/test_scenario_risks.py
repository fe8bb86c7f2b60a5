"""Working sets of scenarios, smoothing and branching on sets, at sizes that force each to run."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from distbb.engines.highs import sets
from distbb.engines.highs.engine import HighsEngine
from distbb.engines.highs.expansion import Region
from distbb.engines.highs.formulation import formulate
from distbb.engines.highs.relaxation import linear, smoothed
from distbb.engines.highs.relaxation.contract import Request
from distbb.problem import SearchOptions, restated
from scripts.benchmark.mandate import Mandate
from tests import oracle
from tests.mandates import assert_proves_the_optimum, search
from tests.problems import make_problem, random_returns


def least_risk(returns, risk, support):
    """The textbook LP with a row for every scenario, at a confidence of 90%."""
    returns = returns[:, support] - (risk == "mad") * returns[:, support].mean(0)
    periods, size = returns.shape
    cost = np.concatenate([np.zeros(size), [risk == "cvar"], np.full(periods, (2 if risk == "mad" else 10) / periods)])
    rows = sparse.hstack([-returns, -np.ones((periods, 1)), -sparse.eye(periods)])
    bounds = [(0, 1)] * size + [(None, None) if risk == "cvar" else (0, 0)] + [(0, None)] * periods
    return linprog(cost, rows, np.zeros(periods), [np.arange(len(cost)) < size], [1], bounds).fun


@pytest.fixture(params=["windows", "smoothed"])
def way(request, monkeypatch):
    if request.param == "smoothed":
        monkeypatch.setattr(smoothed, "FEWEST_SMOOTHED", 1)
        monkeypatch.setattr(smoothed, "_BAND", 10)
    monkeypatch.setattr(linear, "_LEAST_WINDOW", 2)
    monkeypatch.setattr(linear, "_SPARE", 1)
    monkeypatch.setattr(linear, "_BATCH", 2)


@pytest.mark.parametrize("risk", ["cvar", "mad"])
@pytest.mark.parametrize("seed", range(2))
def test_the_search_ends_at_the_best_support_of_the_whole_lp(way, risk, seed):
    returns = random_returns(seed, 9, periods=150)
    best = min(least_risk(returns, risk, list(support)) for support in itertools.combinations(range(9), 3))
    incumbent, bound = search(make_problem(returns, risk=risk, confidence=0.9, max_assets=3), method="bb")
    assert incumbent.loss == pytest.approx(best, rel=2e-6)
    assert incumbent.cutoff <= bound <= best * (1 + 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        *("cvar utility chances", "cvar cap groups", "mad cap shorts", "benchmarks mad utility"),
        *("cdar benchmark", "max-drawdown cap shorts", "cvar mad-limit", "mad cdar-limit", "cdar cvar-limit utility"),
    ],
)
def test_other_models_agree_with_enumeration(way, model):
    assert_proves_the_optimum(model, 1, engine="highs")


def test_only_a_small_part_of_the_scenarios_become_rows():
    returns = random_returns(0, 12, periods=3000)
    problem = make_problem(returns, risk="cvar", confidence=0.9)
    relaxation = linear.LinearRelaxation()
    program = formulate(problem).program
    allowed = program.pieces.side != 0
    root = relaxation.solve(program, Request(allowed, np.inf))
    allowed[1:, dropped := root.point.x.argmax()] = False
    child = relaxation.solve(program, Request(allowed, np.inf, start=root.point))
    rest = np.delete(np.arange(12), dropped)
    assert child.bound * problem.loss_scale == pytest.approx(least_risk(returns, "cvar", rest), rel=1e-7)
    assert relaxation._highs.getNumRow() < 500


@pytest.mark.parametrize("risk", ["cvar", "mad"])
def test_any_chances_give_a_line_under_the_risk(risk):
    rng = np.random.default_rng(0)
    problem = make_problem(random_returns(0, 6), risk=risk, max_short=0.5, benchmark=rng.dirichlet(np.ones(6)))
    (tail,) = formulate(problem).program.tails
    for size in (0.0, 0.01, 1.0, 100.0):
        constant, slopes = tail.line_under(2.0, size * rng.normal(size=len(tail.weights)), np.arange(3))
        for x in rng.normal(size=(50, 6)):
            assert constant + slopes @ x <= 2 * problem.risk.value(x) / problem.risk.scale + 1e-12


@pytest.mark.parametrize("risk", ["cdar", "max-drawdown"])
def test_any_multipliers_give_a_line_under_a_drawdown(risk):
    rng = np.random.default_rng(0)
    problem = make_problem(random_returns(0, 6), risk=risk, max_short=0.5, benchmark=rng.dirichlet(np.ones(6)))
    (tail,) = formulate(problem).program.tails
    mandate = Mandate(problem)
    points = rng.normal(size=(20, 6))
    risks = np.array([oracle.risk(mandate, x) for x in points]) / problem.risk.scale
    for size in np.repeat([0.0, 0.01, 1.0, 100.0], 20):
        chances, on_peaks = size * rng.normal(size=(2, 60)) * (rng.random((2, 60)) < 0.1)
        constant, slopes = tail.line_from_peaks(2.0, chances, np.arange(3), on_peaks)
        assert (constant + points @ slopes <= 2 * risks + 1e-12).all()


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.parametrize("risk", ["cvar", "cdar"])
def test_a_rough_point_that_passes_a_cap_does_not_end_the_search(way, risk, seed):
    problem = make_problem(random_returns(seed, 8, periods=150), risk=risk, confidence=0.9, max_assets=3)
    capped = restated(problem, objective="max-return", max_risk=1.15 * search(problem)[0].loss)
    incumbent, bound = search(capped, method="bb")
    assert bound >= incumbent.cutoff and incumbent.best is not None


def test_fixing_that_keeps_a_promise_leaves_its_pick():
    problem = make_problem(random_returns(0, 8), risk="cvar", max_assets=3)
    expander = HighsEngine(problem, SearchOptions())._expander
    allowed = problem.pieces.side != 0
    promises = np.array([1, 1, 2, 2, 3, 3, 0, 0])
    allowed[1, 6:] = False
    point = expander._relaxation.solve(expander._goal.program, Request(allowed, np.inf)).point
    allowed[0, 0] = False  # held, as by fixing
    children = expander._by_sets(Region(0.0, 1, allowed, promises, None, None), point, 1.0)
    for support in itertools.product([0], [2, 3], [4, 5]):
        assert sum(is_under(support, child.allowed, child.promises) for child in children) == 1


def is_under(support, allowed, promises):
    held = np.isin(np.arange(len(promises)), support)
    is_allowed = allowed[held * 1, np.arange(len(held))].all()
    return is_allowed and set(promises[promises > 0]) <= set(promises[held])


@pytest.mark.parametrize("seed", range(20))
def test_branching_on_sets_puts_every_support_under_exactly_one_child(seed):
    rng = np.random.default_rng(seed)
    most = 2 + seed % 3
    allowed = np.ones((2, 9), bool)
    promises = np.zeros(9, int)
    supports = [support for count in range(most + 1) for support in itertools.combinations(range(9), count)]
    while len(assets := np.flatnonzero(allowed.all(axis=0))) + (held := np.count_nonzero(~allowed[0])) > most:
        children = []
        promised = promises
        for chosen in sets.choose_sets(assets, rng.random(len(assets)) ** 2, promises, most - held - promises.max()):
            without = allowed.copy()
            without[1, chosen] = False
            children.append(sets.settle(without, promised, most))
            promised = sets.promise(promised, chosen)
        children.append(sets.settle(allowed, promised, most))
        assert len(children) > 1 and all(child[1].sum() < allowed[1].sum() for child, _ in children)
        for support in supports:
            assert sum(is_under(support, *child) for child in children) == is_under(support, allowed, promises)
        allowed, promises = children[rng.integers(len(children))]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("keys", [{}, dict(min_weight=0.12), dict(min_weight=0.05, min_assets=5), dict(max_short=0.2)])
def test_branching_on_sets_agrees_with_the_kernel(keys, seed):
    problem = restated(make_problem(random_returns(seed, 11), benchmark=np.full(11, 1 / 11), max_assets=5), **keys)
    by_sets, bound = search(problem, engine="highs", method="bb", without=frozenset(["perspective"]), gap=1e-4)
    assert by_sets.loss == pytest.approx(search(problem, engine="compiled")[0].loss, rel=1e-4)
    assert bound >= by_sets.cutoff
