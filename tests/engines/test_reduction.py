"""Caps on variance and the Sharpe ratio on the kernel."""

import numpy as np
import pytest

from distbb.engines.choice import build_explorer, choose_engine
from distbb.engines.reduction.question import Question, RiskReturnPlane
from distbb.problem import SearchOptions, restated
from distbb.search import ROOT
from tests.mandates import assert_proves_the_optimum, draw, search

REDUCED = [
    "cap exactly",
    "cap floor groups",
    "cap shorts gross",
    "cap holdings costs turnover",
    "cap cash borrow",
    "cap utility",
    "cap utility costs own-bounds",
    "sharpe own-bounds",
    "sharpe floor ridge",
    "sharpe target",
    "sharpe cap",
    "sharpe shorts leverage",
    "sharpe holdings costs turnover",
    "sharpe factors groups",
]


@pytest.mark.parametrize("model", REDUCED)
@pytest.mark.parametrize(("seed", "method"), [(3, "bb"), (4, "bb-dca")])
def test_each_combination_agrees_with_enumeration(model, seed, method):
    assert_proves_the_optimum(model, seed, engine="compiled", method=method)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["cap", "cap utility", "sharpe", "sharpe cap"])
def test_the_bound_is_valid_after_every_node_and_ends_at_the_optimum_of_highs(model, seed):
    problem = draw(model, seed, assets=12)
    best = search(problem, engine="highs")[0].loss
    explorer, pool, closed = build_explorer(problem, SearchOptions(method="bb", gap=1e-6)), [ROOT], np.inf
    while pool:
        expansion = explorer.expand(pool, 0.0, max_nodes=1)
        pool, closed = expansion.open, min(closed, expansion.closed_bound)
        assert min([closed, explorer.incumbent.loss, *(node.bound for node in pool)]) <= best + 1e-6 * abs(best)
    assert explorer.incumbent.loss == pytest.approx(best, rel=3e-6)
    assert "_fallback" not in vars(explorer.engine)


@pytest.mark.parametrize("model", ["cap", "sharpe"])
@pytest.mark.parametrize("engines", [("highs", "compiled"), ("compiled", "highs")])
def test_either_engine_goes_on_from_the_nodes_of_the_other(model, engines):
    problem = restated(draw(f"{model} benchmark", 1, assets=14), max_assets=5, min_weight=0.1)
    problem = restated(problem, max_risk=1.3 * search(restated(problem, objective="min-risk", max_risk=None))[0].loss)
    first, second = (build_explorer(problem, SearchOptions(engine=name, method="bb", gap=1e-6)) for name in engines)
    pool = first.expand([ROOT], np.inf, max_nodes=3).open
    second.incumbent = first.incumbent
    assert pool and not second.expand(pool, np.inf).open
    assert second.incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


@pytest.mark.parametrize("objective", ["min-risk", "max-return"])
def test_a_cap_at_the_least_risk_is_met_and_one_just_below_is_not(objective):
    problem = draw("plain", 0, assets=10)
    least = search(problem, gap=1e-9)[0].loss
    met, _ = search(restated(problem, objective=objective, max_risk=least))
    missed, bound = search(restated(problem, objective=objective, max_risk=least * (1 - 1e-5)))
    assert problem.risk.value(met.best.weights) == pytest.approx(least, rel=1e-6)
    assert missed.best is None and bound == np.inf


@pytest.mark.parametrize("model", ["cap", "cap utility", "sharpe", "sharpe cap"])
def test_whatever_beats_the_cutoff_lies_under_the_line(model):
    problem, rng = draw(model, 0), np.random.default_rng(0)
    goal, beaten = RiskReturnPlane(problem), 0
    for _ in range(3000):
        low, gain, high = np.sort(rng.uniform(max(goal.whole[0], 0), goal.whole[1], 3))
        risk, cutoff = rng.uniform(0, problem.risk.scale), rng.uniform(-1, 0.2) * problem.loss_scale
        if risk <= problem.most_risk and problem.objective.loss(risk, gain) < cutoff:
            question, beaten = goal.ask((low, high), cutoff), beaten + 1
            assert question.low <= gain and risk - question.price * gain <= question.ceiling
    assert beaten > 30


def test_a_cap_beside_a_utility_goes_to_highs_only_if_no_row_states_the_return():
    assert choose_engine(draw("cap utility holdings costs", 0), SearchOptions()) == "compiled"
    assert choose_engine(draw("cap utility holdings impact", 0), SearchOptions()) == "highs"


@pytest.mark.parametrize("model", ["cap", "cap utility", "sharpe", "sharpe cap"])
def test_no_point_above_a_line_has_a_loss_below_its_bound(model):
    problem = draw(model, 0)
    rng = np.random.default_rng(0)
    goal = RiskReturnPlane(problem)
    checked = 0
    for _ in range(1000):
        low, gain, high = np.sort(rng.uniform(max(goal.whole[0], 0), goal.whole[1], 3))
        risk = rng.uniform(0, min(problem.most_risk, problem.risk.scale))
        slope = rng.uniform(0, risk / gain)
        level = rng.uniform(0.9, 1) * (risk - slope * gain)
        bound = goal.least_loss(Question(low, high, slope, np.inf), level, slope)
        assert bound <= problem.objective.loss(risk, gain) + 1e-12
        checked += bound > -np.inf
    assert checked > 500
