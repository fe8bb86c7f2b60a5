"""The interior-point backend: its bound against enumeration, whatever its solver did."""

import numpy as np
import pytest

from distbb.engines.choice import kernel_engine
from distbb.engines.kernel.interior_point.core.dive import run
from distbb.engines.kernel.moves import PieceMoves
from distbb.engines.kernel.native.search import Call
from distbb.engines.kernel.split import Split
from distbb.problem import SearchOptions
from distbb.search import ROOT, Explorer, Incumbent
from tests.enumeration import best_loss
from tests.mandates import AWKWARD, draw

# Those that the active-set backend usually takes.
MODELS = ["floor", "target exactly", "utility benchmark ridge", "factors groups", "holdings costs turnover floor"]
MODELS += ["shorts gross target", "cash borrow leverage utility", "steps holdings utility"]


def searched(problem, **options):
    engine = kernel_engine(problem, SearchOptions(**options), "interior_point")
    explorer = Explorer(engine, None, Incumbent(problem, 1e-6))
    return engine, explorer.incumbent, explorer.expand([ROOT], np.inf, 20_000)


@pytest.mark.parametrize("model", [*MODELS, *(f"floor {trait}" for trait in AWKWARD)])
def test_it_solves_the_plain_models_too(model):
    problem = draw(model, 1)
    _, incumbent, expansion = searched(problem)
    assert not expansion.open and expansion.closed_bound >= incumbent.cutoff
    assert incumbent.loss == pytest.approx(best_loss(problem), rel=2e-6, abs=1e-9 * problem.loss_scale)


@pytest.mark.parametrize("model", ["holdings trades utility", "large floor", "lots holdings costs utility"])
def test_the_bound_holds_from_any_masses_and_prices(model):
    problem, rng = draw(model, 1), np.random.default_rng(0)
    best, backend = best_loss(problem), searched(problem)[0].backend
    node, counters = backend.state.node, backend.state.counters
    for size in np.repeat([0.0, 0.1, 10.0, 1e6, 1e30], 10):
        node.low[:], node.high[:] = backend.model.ends(backend.model.pieces)
        node.mass[:], node.row_prices[:] = rng.random(len(node.mass)) ** 8, size * rng.normal(size=len(node.row_prices))
        counters["cutoff"] = rng.choice([-np.inf, np.inf])  # the first stops it before its first step
        assert run(backend.state, Call(False, 1e-6))[1] * problem.loss_scale <= best + 1e-7 * abs(best) < np.inf


def test_a_diagonal_that_is_too_large_is_not_adopted():
    problem = draw("holdings trades benchmark", 1)
    engine = kernel_engine(problem, SearchOptions())
    valid = 0.9 * np.linalg.eigvalsh(problem.risk.terms[0].covariances[0].matrix)[0] * np.ones(problem.size)
    for factor in (2.0, -1.0, np.nan):
        engine.adopt(Split(factor * valid).encode())
        assert engine.tuning == b""
    engine.adopt(b"pieces-1:" + np.append(valid, 0.0).astype("<f8").tobytes())  # as earlier releases stored it
    assert engine.backend.split.diagonal == pytest.approx(valid)


def test_dca_leaves_few_weights_shared_between_pieces():
    """It ends at a critical point, where the rules may still hold a share between 0 and 1."""
    shared_before = []
    shared_after = []
    for seed in range(10):
        backend = searched(draw("holdings trades benchmark all", seed, assets=12))[0].backend
        pieces = backend.model.pieces
        start = backend.relax(pieces)
        *_, (_, last) = PieceMoves(backend).steps(pieces, start)
        shared_before.append(np.count_nonzero(start.shares.max(axis=0) < 0.99))
        shared_after.append(np.count_nonzero(last.shares.max(axis=0) < 0.99))
    assert min(shared_before) > 0
    assert np.median(shared_after) == 0
    assert sum(shared_after) < 0.2 * sum(shared_before)
