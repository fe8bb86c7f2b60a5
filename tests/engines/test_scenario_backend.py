"""The kernel of scenarios against enumeration, and against the HiGHS engine where that would take too long."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from distbb.engines.choice import backend_for, build_explorer, kernel_engine
from distbb.engines.kernel.backend import Task
from distbb.engines.kernel.scenarios import backend as scenario_backend
from distbb.engines.outer.engine import OuterEngine
from distbb.problem import SearchOptions, restated
from distbb.problem.primitives import LONG, OUT
from distbb.search import ROOT, Decisions, decode
from tests.engines.test_scenario_risks import least_risk
from tests.mandates import draw, search
from tests.problems import make_problem, random_returns, with_risk_limits

RISKS = ["cvar", "mad", "semivariance", "max-drawdown", "cdar"]


def tracking(risk, seed, assets=12, **keys):
    returns = random_returns(seed, assets, periods=40)
    return make_problem(returns, risk=risk, confidence=0.9, benchmark=np.full(assets, 1 / assets), **keys)


def assert_agrees_with_highs(problem, **options):
    ours, bound = search(problem, engine="compiled", **options)
    theirs, _ = search(problem, engine="highs")
    assert ours.loss == pytest.approx(theirs.loss, rel=3e-6)
    assert ours.cutoff <= bound
    assert min(bound, ours.loss) <= theirs.loss + 2e-7 * abs(theirs.loss)


def admits(problem, node, support):
    """A promise, like a held asset with no floor, may be kept at no weight. It still takes a place in the count."""
    decisions = decode(problem, node)
    taken = {*support, *np.flatnonzero(decisions.sides & OUT == 0)}
    marks = np.frombuffer(decisions.promises or bytes(problem.size), np.uint8)
    unkept = set(marks[marks > 0]) - set(marks[list(taken)])
    return (decisions.sides[list(support)] & LONG).all() and len(taken) + len(unkept) <= problem.stated["max_assets"]


@pytest.mark.parametrize("risk", ["cvar", "mad"])
@pytest.mark.parametrize("seed", range(2))
def test_a_search_accounts_for_every_support_below_its_cutoff(risk, seed):
    returns = random_returns(seed, 9, periods=50)
    problem = make_problem(returns, risk=risk, confidence=0.9, max_assets=3)
    supports = itertools.combinations(range(9), 3)
    ranked = sorted((least_risk(returns, risk, list(support)), support) for support in supports)
    backend = kernel_engine(problem, SearchOptions()).backend
    for rank, max_nodes in itertools.product((0, 5, 30), (1, 3, 8)):
        level = ranked[rank][0] * 1.00001
        # The loss to beat is out of reach, so that no portfolio is taken and the cutoff stays.
        incumbent = SimpleNamespace(loss=level, cutoff=level, gap=1e-9, absolute_gap=1e9, best=None)
        subtree = backend.search(backend.model.pieces, incumbent, Task(10.0, max_nodes))
        for value, support in ranked[: rank + 1]:
            bounds = [node.bound for node in subtree.open + subtree.failed if admits(problem, node, support)]
            assert min([subtree.closed_bound, *bounds]) <= value * (1 + 1e-7)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("precision", [0.5, 0.03, 1e-9])
def test_a_rough_solve_gives_a_valid_bound_and_a_fine_one_the_optimum(risk, precision):
    problem = tracking(risk, 0, max_weight=0.4)
    backend = kernel_engine(problem, SearchOptions()).backend
    for kept in np.random.default_rng(0).random((3, 12)).argsort() < 5:
        best = search(restated(problem, max_weight=0.4 * kept), engine="highs")[0].loss
        sides = np.where(kept, decode(problem, ROOT).sides, OUT).astype(np.uint8)
        bound = backend.relax(backend.model.restriction(Decisions(sides)), precision).bound
        assert bound <= best * (1 + 1e-7)
        assert precision > 1e-9 or bound == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("keys", [{}, dict(min_weight=0.15), dict(max_short=0.2)], ids=["count", "floor", "shorts"])
def test_tracking_agrees_with_highs(risk, keys):
    problem = tracking(risk, 1, assets=10, max_assets=4, **keys)
    assert backend_for(problem) == "scenarios"
    assert_agrees_with_highs(problem, method="bb")


@pytest.mark.parametrize("seed", range(3))
def test_rounding_the_kinks_of_mad_loses_no_portfolio(seed):
    problem = tracking("mad", seed, max_assets=4)
    explorer = build_explorer(problem, SearchOptions(gap=1e-6))
    pool = [ROOT]
    while pool:
        pool = explorer.expand(pool, np.inf, max_nodes=10).open
    assert explorer.engine.backend.model.kink_width > 0
    assert explorer.incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


@pytest.mark.parametrize("risk", ["cvar", "semivariance"])
def test_subtrees_that_are_put_off_are_not_lost(risk, monkeypatch):
    original = scenario_backend.ScenarioBackend._learn
    deferred = []

    def put_off_everything(backend, lack):
        original(backend, lack)
        deferred.append(backend.state.counters["deferred"])
        backend._finishable = 1e-9

    monkeypatch.setattr(scenario_backend.ScenarioBackend, "_learn", put_off_everything)
    problem = tracking(risk, 2, max_assets=4)
    explorer = build_explorer(problem, SearchOptions(gap=1e-6, method="bb"))
    pool = [ROOT]
    while pool:
        pool = explorer.expand(pool, np.inf, max_nodes=10).open
    assert any(deferred)
    assert explorer.incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


def rebalancing(risk, seed, **keys):
    holdings = np.random.default_rng(seed).dirichlet(np.ones(9))
    return tracking(risk, seed, assets=9, holdings=holdings, max_trades=4, **keys)


@pytest.mark.parametrize("risk", ["variance", *RISKS])
@pytest.mark.parametrize("seed", range(2))
def test_a_limit_on_trades_agrees_with_highs(risk, seed):
    problem = rebalancing(risk, seed, max_weight=0.3)
    assert backend_for(problem) == ("active_set" if risk == "variance" else "scenarios")
    assert_agrees_with_highs(problem, method="bb")


@pytest.mark.parametrize("risk", ["variance", "cvar", "semivariance"])
@pytest.mark.parametrize("count", ["positions", "trades"])
def test_promises_pass_between_the_engines_without_loss(risk, count):
    problem = rebalancing(risk, 3) if count == "trades" else tracking(risk, 3, assets=10, max_assets=4)
    options = [SearchOptions(engine=name, method="bb", gap=1e-6) for name in ("compiled", "highs")]
    explorers = [build_explorer(problem, own) for own in options]
    explorers[1].incumbent = explorers[0].incumbent
    pool = [ROOT]
    for explorer in itertools.cycle(explorers):
        pool = explorer.expand(pool, np.inf, max_nodes=2).open
        if not pool:
            break
    assert explorers[0].incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("seed", range(2))
def test_a_variance_keeps_its_kernel_under_a_cap_that_binds(risk, seed):
    free = draw("utility", seed, assets=10)
    loose = with_risk_limits(free, dict(risk=risk, confidence=0.8, max=1.0))
    other = loose.further_caps[0].risk
    unlimited = search(free)[0]
    capped = with_risk_limits(free, dict(risk=risk, confidence=0.8, max=0.97 * other.value(unlimited.best.weights)))
    assert isinstance(build_explorer(capped, SearchOptions()).engine, OuterEngine)
    assert_agrees_with_highs(capped)
    assert search(capped)[0].loss > unlimited.loss
