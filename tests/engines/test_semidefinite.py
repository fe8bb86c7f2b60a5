"""The semidefinite bound against enumeration. The hand-over to the kernel is put off, so that it runs at each node."""

from collections import Counter

import numpy as np
import pytest

from distbb.engines.choice import build_explorer, choose_engine
from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.semidefinite import sharpening
from distbb.engines.semidefinite.admm import Admm, first_iterate
from distbb.engines.semidefinite.handover import Handover
from distbb.engines.semidefinite.lifting import lift, loss_matrix
from distbb.engines.semidefinite.memory import Memory
from distbb.engines.semidefinite.proof import prove
from distbb.errors import UnsupportedError
from distbb.problem import SearchOptions, restated
from distbb.search import ROOT
from tests.mandates import assert_proves_the_optimum, draw, search
from tests.problems import make_problem, random_returns
from tests.supports import losses_by_support, relaxed_root, tracking


@pytest.fixture
def at_every_node(monkeypatch):
    monkeypatch.setattr(sharpening, "FEWEST_PICKS", 1)
    monkeypatch.setattr(sharpening, "FEWEST_SPARE", 1)


def admm_at(problem, decisions):
    backend, _ = relaxed_root(problem)
    model, relaxed = backend.model, backend.relax(decisions)
    whole = loss_matrix(model)
    return Admm(model, whole, decisions, first_iterate(model, whole, decisions, relaxed, model.known_diagonal)), relaxed


def assert_holds(proof, losses, lifted):
    """Supports of any size count, since a held leg with no floor may have no weight."""
    held, live = set(lifted.legs[lifted.is_held]), set(lifted.legs)
    most, unit = lifted.model.most[0], lifted.model.unit
    within = {
        frozenset(support): loss
        for support, loss in losses.items()
        if set(support) <= live and len(held.union(support)) <= most
    }
    assert proof.bound * unit <= min(within.values())
    for place, leg in enumerate(lifted.legs):
        if leg not in held:
            with_leg = [loss for support, loss in within.items() if len(support | held | {leg}) <= most]
            assert proof.bound_if_held[place] * unit <= min(with_leg)
            assert proof.bound_if_dropped[place] * unit <= min(v for support, v in within.items() if leg not in support)
    return min(within.values())


@pytest.mark.parametrize("periods", [12, 60])
@pytest.mark.parametrize("held", [0, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_at_every_step_and_beats_the_diagonal(seed, held, periods):
    problem = tracking(seed, assets=14, count=4, periods=periods)
    decisions = np.random.default_rng(seed).permutation(
        np.repeat(np.uint8([HELD, DROPPED, OPEN]), [held, 2, 12 - held])
    )
    losses, (admm, relaxed) = losses_by_support(problem), admm_at(problem, decisions)
    for step in range(60):
        proof = admm.step_and_prove()
        best = assert_holds(proof, losses, admm.lifted)
        if step % 12 == 11:
            admm.rescale()
    assert proof.bound * admm.lifted.model.unit > relaxed.bound + 0.4 * (best - relaxed.bound)


@pytest.mark.parametrize("seed", range(10))
def test_the_proof_holds_whatever_the_solver_returned(seed):
    problem, rng = tracking(seed, assets=10, count=3), np.random.default_rng(seed)
    model, losses = relaxed_root(problem)[0].model, losses_by_support(problem)
    lifted = lift(model, loss_matrix(model), np.arange(10), np.arange(10) < seed % 3, rng.uniform(0.3, 3, 10))
    for size in (0.0, 1e-3, 0.1, 1e8):
        root, target, wanted = size * rng.normal(size=(3, 11, 11))
        proof = prove(lifted, root, target + target.T, wanted + wanted.T, size * rng.normal(size=1))
        assert_holds(proof, losses, lifted)
    assert prove(lifted, root * np.nan, target, wanted, np.zeros(1)).bound == -np.inf


@pytest.mark.parametrize("periods", [12, 60])
@pytest.mark.parametrize("seed", range(4))
def test_the_tree_finds_and_proves_the_best_support(seed, periods, at_every_node):
    problem = tracking(seed, assets=20, count=5, periods=periods)
    best, tally = min(losses_by_support(problem).values()), Counter()
    explorer, pool, closed = build_explorer(problem, SearchOptions(engine="semidefinite", method="bb")), [ROOT], np.inf
    while pool:
        expansion = explorer.expand(pool, 0.0)
        pool, closed, tally = expansion.open, min(closed, expansion.closed_bound), tally + expansion.tally
        assert min([closed, explorer.incumbent.loss, *(node.bound for node in pool)]) <= best * (1 + 1e-9)
    assert explorer.incumbent.loss == pytest.approx(best, rel=1e-4)
    assert closed >= explorer.incumbent.cutoff and tally["semidefinite"] > 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model", ["floor", "target exactly", "own-bounds floor", "groups utility", "singular costs floor", "cap", "sharpe"]
)
def test_every_model_that_it_takes_agrees_with_enumeration(model, seed, at_every_node):
    assert_proves_the_optimum(model, seed, engine="semidefinite", method="bb")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "keys",
    [
        dict(max_assets=4, max_short=0.3),
        dict(max_assets=4, max_short=0.3, budget="gross", min_weight=0.1),
        dict(max_trades=4),
        dict(max_trades=4, max_weight=0.25, max_turnover=0.3, objective="utility", risk_aversion=50, buy_cost=0.002),
    ],
    ids=["shorts", "gross", "trades", "costs"],
)
def test_with_two_legs_an_asset_a_cutoff_just_above_the_optimum_does_not_lose_it(keys, seed, at_every_node):
    if "max_trades" in keys:
        keys = keys | dict(holdings=np.random.default_rng(seed).dirichlet(np.full(12, 2.0)))
    problem = make_problem(random_returns(seed, 12, periods=30), benchmark=np.full(12, 1 / 12), **keys)
    plain, _ = search(problem, engine="compiled", method="bb")
    explorer = build_explorer(problem, SearchOptions(engine="semidefinite", method="bb", gap=1e-6))
    explorer.incumbent.best = plain.best._replace(loss=plain.loss + 1e-5 * abs(plain.loss))
    expansion = explorer.expand([ROOT], np.inf)
    assert explorer.incumbent.loss == pytest.approx(plain.loss, rel=3e-6)
    assert not expansion.open


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["benchmark exactly", "floor own-bounds", "utility groups benchmark", "twins", "cap"])
def test_a_cutoff_just_above_the_optimum_does_not_lose_it(model, seed, at_every_node):
    problem = draw(model, seed, assets=15)
    problem = restated(problem, min_weight=problem.stated["min_weight"] / 4)
    plain, _ = search(problem, engine="compiled", method="bb")
    explorer = build_explorer(problem, SearchOptions(engine="semidefinite", method="bb", gap=1e-6))
    explorer.incumbent.best = plain.best and plain.best._replace(loss=plain.loss + 1e-5 * abs(plain.loss))
    explorer.expand([ROOT], np.inf)
    assert explorer.incumbent.loss == pytest.approx(plain.loss, rel=3e-6)


def test_a_node_goes_on_at_a_worker_that_has_never_seen_the_problem(at_every_node):
    problem, options = tracking(0, assets=20, count=5), SearchOptions(engine="semidefinite", method="bb")
    first = build_explorer(problem, options)
    pool = first.expand([ROOT], np.inf, max_nodes=3).open
    while pool:
        other = build_explorer(problem, options)
        other.engine.adopt(first.engine.tuning)
        other.incumbent = first.incumbent
        pool = other.expand(pool, np.inf, max_nodes=2).open
    assert first.incumbent.loss == pytest.approx(min(losses_by_support(problem).values()), rel=1e-4)


def test_a_child_starts_from_its_parent_and_not_from_its_uncle():
    problem, memory = tracking(0, assets=14, count=4), Memory()
    parent, uncle, child = np.zeros((3, 14), np.uint8)
    parent[0], uncle[0], child[:2] = HELD, DROPPED, HELD
    for decisions in (parent, uncle):
        memory.keep(decisions, admm_at(problem, decisions)[0].iterate)
    assert memory.nearest(child).matrix == pytest.approx(admm_at(problem, parent)[0].iterate.matrix, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("periods", "ridge", "is_used"), [(110, 0.0, True), (2000, 1e-2, False)])
def test_auto_takes_it_into_the_tree_only_where_it_beats_the_kernel(periods, ridge, is_used):
    explorer = build_explorer(tracking(0, assets=100, count=12, periods=periods, ridge=ridge), SearchOptions())
    pool, tally = [ROOT], Counter()
    while pool and not tally["semidefinite"] and len(pool) < 30:
        expansion = explorer.expand(pool, 0.1)
        pool, tally = expansion.open, tally + expansion.tally
    assert (tally["semidefinite"] > 0) == is_used


@pytest.mark.parametrize(("model", "named"), [("holdings turnover", "turnover"), ("cvar", "cvar"), ("cash", "cash")])
def test_it_refuses_by_name_what_it_does_not_solve(model, named):
    with pytest.raises(UnsupportedError, match=f"engine = semidefinite .*{named}"):
        choose_engine(draw(model, 0), SearchOptions(engine="semidefinite"))


def test_the_kernel_is_tried_only_under_the_lack_at_which_it_failed_on_any_worker():
    failed = Handover().after_trial(5.0, is_closed=False)
    assert [bool(Handover().merged(failed).trial_seconds(lack, 50)) for lack in (2.0, 5.0, 7.0)] == [True, False, False]
    recovered = failed.after_trial(3.9, is_closed=True)
    assert not failed.trial_seconds(4.5, 50) and recovered.merged(failed).trial_seconds(4.5, 50)
