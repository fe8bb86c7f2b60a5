"""Small dense problems on HiGHS. Nothing that comes back from here is trusted as a bound."""

import time
from typing import NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from distbb.problem.arrays import Floats

TOLERANCE = 1e-9


class Dense(NamedTuple):
    """Minimise cost·v + v'Hv/2 with the rows and columns in their ranges."""

    cost: Floats
    low: Floats
    high: Floats
    matrix: Floats
    row_low: Floats
    row_high: Floats
    hessian: Floats | None = None


class Solved(NamedTuple):
    values: Floats
    prices: Floats


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("small_matrix_value", 1e-12)
    # HiGHS refuses to run if its thread pool was started with another size, as a caller's own code may have done.
    if highs.getThreadSchedulerNumThreads() < 1:
        highs.setOptionValue("threads", 1)
    return highs


def run(highs: highspy.Highs, deadline: float) -> Status:
    highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.perf_counter(), 1e-3))
    highs.run()
    return highs.getModelStatus()


def solution(highs: highspy.Highs) -> Solved:
    found = highs.getSolution()
    return Solved(np.array(found.col_value), np.array(found.row_dual))


def compress(matrix: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Starts, indices and values of the rows of a dense matrix."""
    rows, columns = matrix.nonzero()
    return rows.searchsorted(np.arange(len(matrix) + 1)), columns, matrix[rows, columns]


def load(highs: highspy.Highs, dense: Dense) -> None:
    rows, columns = dense.matrix.shape
    matrix = compress(dense.matrix.T)
    hessian = compress(np.zeros((columns, 0)) if dense.hessian is None else np.triu(dense.hessian))
    sizes = columns, rows, len(matrix[2]), len(hessian[2])
    column_wise, triangular, minimise, offset = 1, 1, 1, 0.0
    ranges = dense.low, dense.high, dense.row_low, dense.row_high
    kinds = np.zeros(columns, np.int32)  # all continuous
    highs.passModel(*sizes, column_wise, triangular, minimise, offset, dense.cost, *ranges, *matrix, *hessian, kinds)


def least_violation(highs: highspy.Highs, dense: Dense, deadline: float) -> Floats | None:
    """The multipliers of the elastic problem, which are a dual ray if the rows cannot be met. None if they can."""
    rows, columns = dense.matrix.shape
    slack = np.zeros(2 * rows)
    elastic = dense._replace(
        cost=np.append(np.zeros(columns), slack + 1),
        low=np.append(dense.low, slack),
        high=np.append(dense.high, slack + np.inf),
        matrix=np.hstack([dense.matrix, np.eye(rows), -np.eye(rows)]),
        hessian=None,
    )
    load(highs, elastic)
    if run(highs, deadline) != Status.kOptimal or highs.getObjectiveValue() < TOLERANCE / 10:
        return None
    return solution(highs).prices
