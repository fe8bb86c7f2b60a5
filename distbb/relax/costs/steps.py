"""Step fees: a trade pays the fee of the first step that covers it, and no trade pays nothing."""

import numpy as np

from distbb.problem.problem import Problem
from distbb.problem.scoring import NO_TRADE, STEP_SLACK, step_fees
from distbb.relax.pieces import Cells, Charge, Pieces

_CLEARANCE = 1.01  # a step starts just past the tolerance with which scoring still grants the one before


def applies(problem: Problem) -> bool:
    return bool(problem.step_costs)


def cells(problem: Problem) -> Cells:
    """One cell for each step of a sale, one for no trade, and one for each step of a purchase."""
    ends = np.array([up_to for up_to, _ in problem.step_costs]) / problem.capital
    starts = np.append(_CLEARANCE * NO_TRADE, ends[:-1] + _CLEARANCE * STEP_SLACK)
    low, high = np.concatenate([-ends[::-1], [0], starts]), np.concatenate([-starts[::-1], [0], ends])
    cells = Cells(low[:, None] + problem.holdings, high[:, None] + problem.holdings)
    # A trade to zero or to a limit that passes its step by a rounding error is still in that step.
    for limit in (0.0, problem.min_weight, problem.max_weight, -problem.min_short, -problem.max_short):
        past, before = limit - cells.high, cells.low - limit
        np.copyto(cells.high, limit, where=(high >= 0)[:, None] & (past > 0) & (past < NO_TRADE))
        np.copyto(cells.low, limit, where=(low <= 0)[:, None] & (before > 0) & (before < NO_TRADE))
    return cells


def charge(problem: Problem, pieces: Pieces) -> Charge:
    fees = step_fees(problem, pieces.middle - problem.holdings)
    return Charge(np.zeros_like(fees), np.where(pieces.side != 0, fees, 0.0))
