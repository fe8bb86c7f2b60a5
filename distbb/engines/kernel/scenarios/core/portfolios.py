"""Whether a relaxed point is a portfolio, and what its loss then is."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import accept

from .point import bent_value, nearest_piece
from .state import KernelState

NEAR = 2e-9  # a weight this near a piece or a lot is on it
_FEASIBLE = 2e-8  # well within the tolerance of the recheck


@inlined
def lot_below(state: KernelState, i: int, x: float) -> float:
    """The last lot at or below x."""
    form = state.form
    return form.lot_origin[i] + form.lot_step[i] * np.floor((x + NEAR - form.lot_origin[i]) / form.lot_step[i])


@inlined
def is_between_lots(state: KernelState, i: int, j: int) -> bool:
    """Whether a weight inside piece j is on no lot."""
    x = state.node.x[i]
    is_within = state.node.low[j] + NEAR < x < state.node.high[j] - NEAR
    return state.form.lot_step[i] > 0 and is_within and x - lot_below(state, i, x) > NEAR


@compiled
def choose_pieces(state: KernelState) -> bool:
    """The piece of each weight, in scratch.choice. Returns whether those make a portfolio.

    Leaves the bent rows' true activities in scratch.by_row.
    """
    form = state.form
    node = state.node
    scratch = state.scratch
    is_portfolio = True
    for r in range(form.bent):
        scratch.by_row[r] = 0.0
    for i in range(form.variables):
        j, distance = nearest_piece(state, i, node.x[i])
        scratch.choice[i] = j
        is_portfolio &= distance < NEAR and not is_between_lots(state, i, j)
        for r in range(form.bent):
            scratch.by_row[r] += bent_value(state, r, j, node.x[i])
    for r in range(form.bent):
        is_portfolio &= form.row_low[r] - _FEASIBLE < scratch.by_row[r] < form.row_high[r] + _FEASIBLE
    state.counters.work += form.piece_stride * 2 + 2 * form.bent * form.variables
    return is_portfolio


@compiled
def offer_point(state: KernelState) -> None:
    """After `choose_pieces` has found a portfolio, at a point that is exact."""
    form = state.form
    node = state.node
    loss = form.constant + state.counters.hidden
    for i in range(form.variables):
        j = state.scratch.choice[i]
        loss += form.slope[j] * node.x[i] + form.level[j]
    for r in range(form.bent, form.first_cut):
        excess = max(node.activity[r] - form.row_high[r], form.row_low[r] - node.activity[r], 0.0)
        if form.row_softness[r] > 0:
            loss += 0.5 * excess**2 / form.row_softness[r]
        elif form.row_most[r] < np.inf:
            loss += excess * form.row_most[r]
    if accept(state.counters, loss):
        for i in range(form.assets):
            j = state.scratch.choice[i]
            state.best[i] = min(max(node.x[i], node.low[j]), node.high[j])
