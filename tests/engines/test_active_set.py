"""The active-set backend's own techniques, on problems just large enough to reach them."""

import itertools
from collections import Counter

import numpy as np
import pytest

from distbb.engines.choice import build_explorer, choose_engine
from distbb.engines.highs import hints
from distbb.engines.highs.engine import HighsEngine
from distbb.engines.kernel import root
from distbb.engines.kernel.active_set import workspace
from distbb.engines.kernel.active_set.backend import ActiveSetBackend
from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.kernel.active_set.core.dive import run
from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.kernel.active_set.moves import LegMoves
from distbb.engines.kernel.active_set.tabu import tabu_search
from distbb.engines.kernel.backend import Task
from distbb.engines.kernel.split import Split, decode_split, stiffened_covariance
from distbb.engines.kernel.tuning import tune
from distbb.engines.perspective.diagonal import Diagonal
from distbb.errors import UnsupportedError
from distbb.problem import Covariance, SearchOptions, restated
from distbb.search import ROOT, Incumbent, decode
from tests.mandates import draw, search
from tests.oracle import dense
from tests.problems import make_problem, random_returns
from tests.supports import losses_by_support, relaxed_root, tracking

PLAIN_TREE = frozenset(["perspective", "fixing", "enumeration"])


@pytest.mark.parametrize("periods", [12, 60])
@pytest.mark.parametrize("seed", range(6))
def test_the_tree_alone_finds_and_proves_the_best_support(seed, periods, monkeypatch):
    monkeypatch.setattr(root, "TRIAL_SHARE", 0.0)
    problem = tracking(seed, periods=periods)
    best = min(losses_by_support(problem).values())
    incumbent, bound = search(problem, method="bb")
    assert incumbent.loss == pytest.approx(best, rel=2e-6)
    assert incumbent.cutoff <= bound
    assert min(bound, incumbent.loss) <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "model",
    [
        "benchmark exactly",
        "floor",
        "target own-bounds",
        "utility groups benchmark",
        "holdings costs floor",
        "holdings turnover benchmark",
        "cash floor twins",
        "shorts floor",
        "shorts gross target",
        "shorts holdings costs benchmark",
        "singular utility",
        "factors floor",
        "cap",
        "sharpe",
    ],
)
def test_no_technique_changes_the_optimum(model, seed, monkeypatch):
    monkeypatch.setattr(root, "TRIAL_SHARE", 0.0)
    problem = draw(model, seed, assets=9 if "shorts" in model else 15)
    problem = restated(problem, min_weight=problem.stated["min_weight"] / 4)
    plain, _ = search(problem, method="bb", without=PLAIN_TREE)
    explorer, noise = build_explorer(problem, SearchOptions(method="bb", gap=1e-6)), 1e-9 * problem.loss_scale
    # With a cutoff just above the optimum, any bound that is too high loses it.
    explorer.incumbent.best = plain.best and plain.best._replace(loss=plain.loss + 1e-5 * abs(plain.loss) + 10 * noise)
    expansion = explorer.expand([ROOT], np.inf)
    assert explorer.incumbent.loss == pytest.approx(plain.loss, rel=3e-6, abs=noise)
    assert expansion.closed_bound >= explorer.incumbent.cutoff
    assert len(run.signatures) == 1  # a second one would cost its user another compile


@pytest.mark.parametrize("seed", range(40))
def test_scoring_the_last_picks_is_safe_with_no_curvature_at_all(seed):
    problem = restated(draw("cash shorts holdings", seed, assets=12), objective="max-return", max_assets=2)
    plain, _ = search(problem, method="bb", without=PLAIN_TREE)
    assert search(problem, method="bb")[0].loss == pytest.approx(plain.loss, rel=3e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_retuned_diagonal_is_larger_and_leaves_the_live_assets_convex(seed):
    problem = tracking(seed, assets=50, count=12)
    backend, _ = relaxed_root(problem)
    model, incumbent = backend.model, Incumbent(problem, 1e-4)
    list(tune(backend, np.zeros(50, np.uint8), np.arange(50)))
    incumbent.offer(np.repeat([1 / 12, 0.0], [12, 38]), "start")
    decisions = np.random.default_rng(seed).permutation(np.repeat(np.uint8([OPEN, HELD, DROPPED]), [31, 4, 15]))
    backend.search(decisions, incumbent, Task(1.0, 1))
    diagonal = backend._space.state.node.curvature[:50] / (2 * model.risk_weight)
    live = np.flatnonzero(decisions != DROPPED)
    convex_part = stiffened_covariance(problem, model.equations, live, backend.split.stiffness) - np.diag(
        diagonal[live]
    )
    assert np.linalg.eigvalsh(convex_part).min() > 0
    assert diagonal[decisions == OPEN].sum() > 1.2 * backend.split.diagonal[decisions == OPEN].sum()


def open_nodes_and_optimum(seed):
    """Of a tree that is large enough to be retuned, from an engine that knows a portfolio just above the optimum."""
    problem = tracking(seed, assets=24, count=8)
    plain, _ = search(problem, method="bb", without=frozenset(["tuning"]))
    explorer = build_explorer(problem, SearchOptions(method="bb", engine="compiled", gap=1e-6))
    explorer.incumbent.best = plain.best._replace(loss=1.05 * plain.loss)
    pool = [ROOT]
    while len(pool) == 1:
        pool = explorer.expand(pool, 0.0, max_nodes=3).open
    return explorer, pool, plain.loss


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("byte", [None, 0, 240, 255])
def test_an_inherited_diagonal_is_used_only_if_it_is_valid(seed, byte, monkeypatch):
    """The larger bytes stand for diagonals near the variances and above them, which would cut the optimum off."""
    monkeypatch.setattr(root, "TRIAL_SHARE", 0.0)
    explorer, pool, best = open_nodes_and_optimum(seed)
    inherited = []
    while pool:
        decisions = decode(explorer.incumbent.problem, node := pool.pop())
        if decisions.hint and byte is not None:
            hint = decisions.hint[:2].ljust(len(decisions.hint), bytes([byte]))
            node = node._replace(code=decisions._replace(hint=hint).encode())
        pool += explorer.engine.dive(node, explorer.incumbent, 1.0, 1 if node.depth < 4 else 10**9).open
        inherited += [bool(explorer.engine.backend._space.counters["inherits"])] * bool(decisions.hint)
    assert explorer.incumbent.loss == pytest.approx(best, rel=3e-6)
    assert set(inherited) == {not byte}


def test_highs_ignores_the_hints_of_the_kernel():
    program = HighsEngine(tracking(0), SearchOptions())._goal.program
    assert {hints.decode(program, b"d1" + bytes([2, 0, 0, 0] * 30)[:size]) for size in range(120)} == {(None, None)}


def test_a_dive_that_fans_out_leaves_more_nodes_and_loses_none(monkeypatch):
    monkeypatch.setattr(root, "TRIAL_SHARE", 0.0)
    explorer, pool, best = open_nodes_and_optimum(0)
    engine, incumbent = explorer.engine, explorer.incumbent
    largest = min(pool, key=lambda node: node.depth)
    plain = engine.dive(largest, incumbent, 0.0, 10**9).open
    fanned = engine.dive(largest, incumbent, 0.0, 10**9, fans_out=True).open
    assert len(fanned) > len(plain) == 2
    explorer.expand([*fanned, *(node for node in pool if node is not largest)], np.inf)
    assert incumbent.loss == pytest.approx(best, rel=3e-6)


def test_a_node_that_the_kernel_cannot_solve_goes_to_highs(monkeypatch):
    problem = tracking(0, assets=14, count=3)
    best = min(losses_by_support(problem).values())
    monkeypatch.setattr(workspace, "_LARGEST_BASIS", -2)  # room for a few free legs only
    explorer = build_explorer(problem, SearchOptions(method="bb"))
    expansion = explorer.expand([ROOT], np.inf)
    assert explorer.engine.fallback.nodes
    assert explorer.incumbent.loss == pytest.approx(best, rel=1e-4)
    assert explorer.incumbent.cutoff <= expansion.closed_bound


def test_a_search_cut_into_single_nodes_keeps_a_valid_bound_throughout():
    problem = tracking(1, assets=14, count=5)
    best = min(losses_by_support(problem).values())
    explorer = build_explorer(problem, SearchOptions(method="bb"))
    pool, closed = [ROOT], np.inf
    while pool:
        expansion = explorer.expand(pool, 0.0, max_nodes=1)
        pool, closed = expansion.open, min(closed, expansion.closed_bound)
        assert min([closed, explorer.incumbent.loss, *(node.bound for node in pool)]) <= best * (1 + 1e-9)
    assert explorer.incumbent.loss == pytest.approx(best, rel=1e-4)


def test_a_large_factor_model_is_solved_without_a_dense_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    specific = rng.uniform(1e-3, 4e-3, 3000)
    factors = Covariance.from_loadings(np.full((3000, 1), 0.02), specific)
    problem = make_problem(np.zeros((2, 3000)), covariance=factors, max_assets=20)
    monkeypatch.setattr(Covariance, "common", lambda *_: pytest.fail("a dense matrix was made"))
    incumbent, bound = search(problem)
    assert incumbent.loss == pytest.approx(0.02**2 + 1 / (1 / np.sort(specific)[:20]).sum(), rel=2e-6)
    assert bound >= incumbent.cutoff


@pytest.mark.parametrize("seed", range(5))
def test_no_dca_step_raises_the_penalised_objective(seed):
    problem = make_problem(random_returns(seed, 20), max_assets=5, min_weight=0.05, ridge=3e-4)
    backend, start = relaxed_root(problem)
    matrix = dense(problem.stated.markets[0].covariances[0])

    def penalised(relaxed, penalty):
        x, z = relaxed.amounts, relaxed.shares
        return x @ matrix @ x + problem.stated["ridge"] * (x**2 / np.maximum(z, 1e-300)).sum() + penalty * z @ (1 - z)

    steps = list(LegMoves(backend).steps(np.zeros(20, np.uint8), start.weights, precision=1e-13))
    assert len(steps) > 1
    for before, after in itertools.pairwise(steps):
        assert penalised(after.point, after.weight) <= penalised(before.point, after.weight) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_tabu_search_reaches_the_optimum_from_an_arbitrary_start(seed):
    problem = tracking(seed, assets=20, count=4)
    incumbent = Incumbent(problem, 1e-6)
    incumbent.offer(np.repeat([0.25, 0.0], [4, 16]), "start")
    tabu_search(ActiveSetBackend(LegModel(problem)), incumbent, 10, np.inf, np.random.default_rng(0))
    assert incumbent.loss == pytest.approx(min(losses_by_support(problem).values()), rel=1e-6)


@pytest.mark.parametrize("model", ["benchmark shorts", "benchmark groups", "utility holdings costs"])
def test_tabu_search_nears_the_optimum_of_other_models(model):
    shortfalls = []
    for seed in range(8):
        problem = restated(draw(model, seed, assets=14), max_assets=4, min_weight=0.05)
        explorer, (best, _) = build_explorer(problem, SearchOptions()), search(problem)
        for _ in range(3):
            explorer.heuristic.improve(np.linspace(0, 1 / 7, 14), explorer.incumbent, 1.0, Counter())
        shortfalls.append((explorer.incumbent.loss - best.loss) / abs(best.loss))
    assert min(shortfalls) > -1e-5 and np.median(shortfalls) < 0.01


def test_the_largest_diagonal_of_an_equicorrelated_matrix_is_its_specific_part():
    finder = Diagonal(0.4 * np.ones((30, 30)) + 0.6 * np.eye(30))
    for _ in range(8):
        diagonal = finder.improve()
    assert 0.58 < diagonal.min() <= diagonal.max() < 0.6


def test_duplicate_and_riskless_assets_cost_only_their_own_diagonal():
    returns = random_returns(0, 8)
    returns[:, 1], returns[:, 2] = returns[:, 0], 0.001
    matrix = np.cov(returns.T)
    diagonal = Diagonal(matrix).improve()
    assert not diagonal[:3].any()
    assert diagonal[3:].all()
    assert np.linalg.eigvalsh(matrix - np.diag(diagonal)).min() > -1e-15


def test_a_stored_split_is_used_only_if_it_is_valid():
    model = LegModel(tracking(0))
    valid = Diagonal(dense(model.covariance)).improve()
    assert decode_split(model.problem, model.equations, Split(valid).encode()).diagonal == pytest.approx(valid)
    assert decode_split(model.problem, model.equations, Split(model.variances).encode()) is None
    assert decode_split(model.problem, model.equations, Split(valid[1:]).encode()) is None


def test_the_compiled_engine_refuses_by_name_what_it_does_not_solve():
    with pytest.raises(UnsupportedError, match="objective = revision"):
        choose_engine(draw("revision holdings costs", 0), SearchOptions(engine="compiled"))
