"""Keep the legs of a portfolio, and let a short dive choose the rest."""

import time

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED, HELD
from distbb.engines.compiled.solver import Solver
from distbb.problem import Bytes, Ints
from distbb.search import Incumbent

_SPARE_NODES = 12
_FREED = (6, 16)
_NODES_TO_REFILL = 400  # the range of legs that are set free


def held_legs(solver: Solver, incumbent: Incumbent) -> Ints:
    """Smallest first."""
    assert incumbent.best is not None
    sizes = solver.model.sizes(incumbent.best.weights)
    held = np.flatnonzero(sizes)
    return held[np.argsort(sizes[held])]


def keeping(solver: Solver, decisions: Bytes, kept: Ints) -> Bytes:
    model = solver.model
    decisions = decisions.copy()
    if model.problem.has_shorts:
        decisions[np.isin(model.asset, model.asset[kept])] = DROPPED
    decisions[kept] = HELD
    return decisions


def top_up(solver: Solver, decisions: Bytes, incumbent: Incumbent) -> None:
    """Add legs while the count has room for them."""
    held = held_legs(solver, incumbent)
    if room := int(solver.model.most[0]) - len(held):
        solver.search(keeping(solver, decisions, held), incumbent, "swap", 0.2, min(room, 50) + _SPARE_NODES)


def refill(
    solver: Solver, decisions: Bytes, incumbent: Incumbent, rounds: int, deadline: float, rng: np.random.Generator
) -> None:
    """Set some legs free at random, again and again. Unlike a swap, that can change the number of positions."""
    for _ in range(rounds):
        kept = rng.permutation(held_legs(solver, incumbent))[rng.integers(*_FREED) :]
        if (left := deadline - time.perf_counter()) <= 0 or not len(kept):
            return
        solver.search(keeping(solver, decisions, kept), incumbent, "swap", left, _NODES_TO_REFILL)
