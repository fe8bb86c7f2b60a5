"""Starts HiGHS's QP solver from a nearby solution, which it accepts only if it is feasible.

One more column holds whatever the guess lacks in each row. It starts at one, and its cost drives it to zero.
"""

from typing import NamedTuple

import highspy
import numpy as np
from highspy import HighsBasisStatus as Basis
from scipy.linalg import lapack

from distbb.problem import Floats

from .binding import Dense, Solved

_DEBT_COST = 300.0
_NEAR = 1e-10
_STATUSES = np.array([Basis.kLower, Basis.kUpper, Basis.kNonbasic, Basis.kBasic], object)
_LOWER, _UPPER, _FREE, _BASIC = range(4)


class HotStart(NamedTuple):
    """A QP with a feasible point and its basis."""

    dense: Dense  # with the last column added
    values: Floats
    activity: Floats
    basis: highspy.HighsBasis


def hot_start(dense: Dense, guess: Solved) -> HotStart:
    """Move the guess within its limits, and add the column that makes it meet the rows."""
    values, columns = _onto_limits(guess.values, dense.low, dense.high, np.zeros(len(dense.low)))
    reached = dense.matrix @ values
    activity, rows = _onto_limits(reached, dense.row_low, dense.row_high, guess.prices)

    # A basis takes one free column for each active row. Rows that repeat others are left slack.
    active = np.flatnonzero(rows != _FREE)
    free = np.flatnonzero(columns == _FREE)
    block = dense.matrix[active[:, None], free]
    basic = _independent(block)
    binding = active if len(basic) == len(active) else active[_independent(block[:, basic].T)[: len(basic)]]
    columns[free[basic[: len(binding)]]] = _BASIC
    row_statuses = np.full(len(rows), _BASIC)
    row_statuses[binding] = rows[binding]
    basis = highspy.HighsBasis()
    basis.col_status = [*_STATUSES[columns], Basis.kUpper]
    basis.row_status = list(_STATUSES[row_statuses])
    basis.valid = True
    basis.alien = False

    owing = dense._replace(
        cost=np.concatenate([dense.cost, [_DEBT_COST]]),
        low=np.concatenate([dense.low, [0.0]]),
        high=np.concatenate([dense.high, [1.0]]),
        matrix=np.column_stack([dense.matrix, activity - reached]),
    )
    return HotStart(owing, np.concatenate([values, [1.0]]), activity, basis)


def _onto_limits(values: Floats, low: Floats, high: Floats, prices: Floats) -> tuple[Floats, np.ndarray]:
    """Move what is at a limit, past it or priced on it exactly there. Returns the values and their statuses."""
    at_low = (values < low + _NEAR) | ((prices > _NEAR) & (low > -np.inf))
    at_high = (values > high - _NEAR) | ((prices < -_NEAR) & (high < np.inf))
    statuses = np.where(at_low, _LOWER, np.where(at_high, _UPPER, _FREE))
    return np.choose(statuses, (low, high, values)), statuses


def _independent(matrix: Floats) -> np.ndarray:
    """A largest set of linearly independent columns."""
    if not matrix.size:
        return np.zeros(0, int)
    factor, order, *_ = lapack.dgeqp3(matrix)
    return order[: np.count_nonzero(np.abs(factor.diagonal()) > 1e-7)] - 1
