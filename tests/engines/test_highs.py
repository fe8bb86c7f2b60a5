"""The HiGHS engine keeps its bounds true, whatever the solver does and whoever made the node."""

from dataclasses import replace

import numpy as np
import pytest

from distbb.engines.highs import expansion, hints
from distbb.engines.highs.engine import HighsEngine
from distbb.engines.highs.relaxation import lp, qp, quadratic
from distbb.engines.highs.relaxation.binding import Solved
from distbb.engines.highs.relaxation.contract import Request
from distbb.engines.highs.relaxation.linear import LinearRelaxation
from distbb.problem import SearchOptions, restated
from distbb.problem.primitives import LONG, OUT, SHORT
from distbb.search import ROOT, Decisions, Incumbent, Node
from tests.enumeration import best_loss
from tests.mandates import assert_proves_the_optimum, draw, search
from tests.problems import on_markets

SOME_MODELS = ["floor", "cap", "shorts gross target", "worst utility costs exactly", "cvar floor benchmark"]


def explore(engine, incumbent, nodes, dives):
    """The least bound of what is closed or still open after some dives of one node each."""
    closed = np.inf
    while nodes and dives:
        dive = engine.dive(nodes.pop(), incumbent, 0.0, 1)
        nodes = nodes + dive.open
        closed = min(closed, dive.closed_bound)
        dives = dives - 1
    return min([closed, *(node.bound for node in nodes)])


@pytest.mark.parametrize("model", [*SOME_MODELS, "sharpe", "revision holdings costs", "steps holdings utility"])
@pytest.mark.parametrize("noise", [1e-4, 0.3])
def test_bounds_stay_valid_when_highs_returns_wrong_answers(monkeypatch, model, noise):
    problem = draw(model, 1)
    rng = np.random.default_rng(0)
    honest = qp.solution
    best = search(problem, engine="highs")[0].loss

    def lying(highs):
        return Solved(*(part * rng.normal(1, noise, len(part)) for part in honest(highs)))

    monkeypatch.setattr(qp, "solution", lying)
    monkeypatch.setattr(lp, "solution", lying)
    monkeypatch.setattr(quadratic, "_MAX_ROUNDS", 8)  # lies never converge
    incumbent = Incumbent(problem, 1e-4)
    bound = explore(HighsEngine(problem, SearchOptions()), incumbent, [ROOT], 6)
    assert min(bound, incumbent.loss) <= best + 1e-7 * abs(best) < np.inf


@pytest.mark.parametrize("model", ["floor", "shorts gross target"])
def test_cuts_take_over_when_the_qp_solver_fails(monkeypatch, model):
    problem = draw(model, 1)
    best = search(problem, engine="highs")[0].loss
    monkeypatch.setattr(qp.QpSolver, "by_active_set", lambda *_: None)
    incumbent, bound = search(problem, engine="highs", method="bb", gap=1e-4)
    assert incumbent.loss == pytest.approx(best, rel=1e-4)
    assert incumbent.cutoff <= bound


def test_a_node_that_cannot_be_solved_keeps_its_bound(monkeypatch):
    for method in ("by_active_set", "by_cuts", "ray"):
        monkeypatch.setattr(qp.QpSolver, method, lambda *_: None)
    incumbent, bound = search(draw("floor", 1), engine="highs")
    assert incumbent.best is None
    assert bound == 0  # all that is known of a variance


@pytest.mark.parametrize("model", ["floor", "cvar floor benchmark"])
def test_a_node_that_runs_out_of_time_is_tried_again(monkeypatch, model):
    monkeypatch.setattr(expansion, "_FIRST_PATIENCE", 1e-7)
    assert_proves_the_optimum(model, 1, engine="highs")


@pytest.mark.parametrize("model", SOME_MODELS)
def test_nodes_carry_all_that_another_engine_needs(model):
    problem = draw(f"{model} steps holdings", 2)
    best = search(problem, engine="highs")[0].loss
    incumbent = Incumbent(problem, 1e-6)
    nodes = [ROOT]
    tuning = b""
    while nodes:
        engine = HighsEngine(problem, SearchOptions())
        engine.adopt(tuning or b"the tuning of another kind of engine")
        nodes += engine.dive(nodes.pop(), incumbent, 0.0, 1).open
        tuning = engine.tuning
    assert incumbent.loss == pytest.approx(best, rel=2e-6)


def test_a_node_of_bare_sides_is_solved_as_that_restriction():
    problem = restated(draw("shorts", 0), max_assets=3)
    sides = np.array([LONG, OUT, OUT | SHORT, OUT | LONG | SHORT], np.uint8)
    restricted = restated(
        problem, max_weight=problem.long.cap * (sides & LONG > 0), max_short=problem.short.cap * (sides & SHORT > 0)
    )
    incumbent = Incumbent(problem, 1e-6)
    node = Node(-np.inf, 3, Decisions(sides, count_price=1e-5).encode())
    explore(HighsEngine(problem, SearchOptions()), incumbent, [node], 1000)
    assert incumbent.best.weights[0] > 0
    assert incumbent.loss == pytest.approx(best_loss(restricted), rel=2e-6)


def test_the_perspective_raises_the_root_bound():
    problem = restated(draw("benchmark", 0, assets=15), max_assets=3)

    def root_bound(*without):
        engine = HighsEngine(problem, SearchOptions(without=frozenset(without)))
        incumbent = Incumbent(problem, 0)
        while (dive := engine.dive(ROOT, incumbent, 0.0, 1)).is_paused:  # as on a busy machine
            pass
        return min(dive.closed_bound, *(node.bound for node in dive.open))

    assert 1.1 * root_bound("perspective") < root_bound() <= search(problem, engine="highs")[0].loss


@pytest.mark.parametrize("model", ["factors floor", "mad floor"])
def test_pricing_finds_assets_outside_the_first_working_set(model):
    problem = restated(draw(model, 3, assets=150), max_assets=150, min_weight=np.zeros(150))
    (view,) = problem.stated.markets
    (covariance,) = view.covariances
    if covariance.loadings is not None:
        covariance = replace(covariance, loadings=covariance.loadings[::-1], specific=covariance.specific[::-1])
    mirrored = replace(view, means=view.means[:, ::-1], covariances=(covariance,), returns=view.returns[:, ::-1])
    forward, backward = (search(p, engine="highs")[0] for p in (problem, on_markets(problem, (mirrored,))))
    assert forward.best.weights[100:].any()
    assert forward.loss == pytest.approx(backward.loss, rel=2e-6, abs=1e-9 * problem.loss_scale)


def test_tuning_can_be_switched_off():
    problem = restated(draw("benchmark ridge", 0, assets=15), max_assets=3)
    engines = [HighsEngine(problem, SearchOptions(without=frozenset(without))) for without in ([], ["tuning"])]
    tuned, plain = (explore(engine, Incumbent(problem, 0), [ROOT], 1) for engine in engines)
    assert plain < tuned
    assert engines[0].tuning and not engines[1].tuning


def test_a_hint_gives_back_its_point_and_one_from_another_model_is_ignored():
    engine = HighsEngine(draw("cvar floor", 1, assets=12), SearchOptions())
    program = engine._goal.program
    point = LinearRelaxation().solve(program, Request(program.pieces.side != 0, np.inf)).point
    hint = hints.encode(hints.encode_point(point), None)
    revived, _ = hints.decode(program, hint)
    assert revived.x == pytest.approx(point.x, abs=0) and (revived.basis.marks == point.basis.marks).all()
    assert hints.decode(HighsEngine(draw("cvar groups", 1), SearchOptions())._goal.program, hint) == (None, None)
