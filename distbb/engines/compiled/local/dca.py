"""DCA by exact penalty, on the kernel.

Each step linearises t·Σz(1 - z) at the last z, which puts the price t(1 - 2z) on holding a leg, and solves the
perspective relaxation at those prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED, OPEN
from distbb.engines.compiled.local.holding import keeping
from distbb.engines.compiled.solver import Relaxed, Solver
from distbb.problem import Bytes, Floats, loss
from distbb.search import Incumbent

_MOST_STEPS = 24
_FIRST_PENALTY = 0.02  # of the loss, for each asset to be held
_GROWTH = 3.0
_INTEGRAL = 1e-3


class DcaStep(NamedTuple):
    penalty: float
    relaxed: Relaxed


def dca_steps(solver: Solver, decisions: Bytes, start: Floats, precision: float = 1e-4) -> Iterator[DcaStep]:
    """From the relaxed weights `start`. The penalty rises whenever z stalls short of being integral."""
    model = solver.model
    sizes = model.sizes(start)
    most = int(model.most[0])
    smallest_held = np.sort(sizes)[-most] if 0 < most < len(sizes) else 0.0
    shares = np.minimum(sizes / np.maximum(np.maximum(model.floor, smallest_held), 1e-9), 1.0)
    scale = max(abs(loss(model.problem, start)), 0.01 * model.unit)
    penalty = _FIRST_PENALTY * scale / max(min(most, int(np.count_nonzero(sizes))), 1)
    price = 0.0
    for _ in range(_MOST_STEPS):
        relaxed = solver.relax(decisions, price, penalty * (1 - 2 * shares), precision)
        if not np.isfinite(relaxed.bound):
            return
        yield DcaStep(penalty, relaxed)
        has_stalled = np.abs(relaxed.shares - shares).max() < 0.1
        shares = relaxed.shares
        price = relaxed.price
        if has_stalled and np.minimum(shares, 1 - shares).max() < _INTEGRAL:
            return
        penalty *= _GROWTH if has_stalled else 1.0


def round_dca(solver: Solver, decisions: Bytes, relaxed: Relaxed, incumbent: Incumbent) -> None:
    """Hold the legs whose z is nearest 1. If that is infeasible, let a very short dive repair it."""
    model = solver.model
    order = np.lexsort((-relaxed.sizes, -np.round(relaxed.shares, 3), ~model.is_required))
    wanted = np.count_nonzero((relaxed.shares > 0.5) & (relaxed.sizes > 0))
    chosen = order[: int(np.clip(wanted, model.least[0], model.most[0]))]
    chosen = chosen[np.sort(np.unique(model.asset[chosen], return_index=True)[1])]
    for kept, others, nodes in ((len(chosen), DROPPED, 1), (len(chosen) // 2, OPEN, 200), (0, OPEN, 1000)):
        rest = np.where(decisions == OPEN, others, decisions).astype(np.uint8)
        solver.search(keeping(solver, rest, chosen[:kept]), incumbent, "dca", 0.05, nodes)
        if incumbent.best is not None:
            return
