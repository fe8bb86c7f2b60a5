"""Small dense problems on HiGHS. Nothing that comes back from here is trusted as a bound."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from distbb.common import work
from distbb.problem import Floats, Ints

_FEWEST_ITERATIONS = 20
_RUN_SECONDS = 2e-4


class Dense(NamedTuple):
    """Minimise cost·v + v'Hv/2 with the rows and columns in their ranges."""

    cost: Floats
    low: Floats
    high: Floats
    matrix: Floats
    row_low: Floats
    row_high: Floats
    hessian: Floats | None = None  # on the first columns


class Solved(NamedTuple):
    """The values of the columns, and the multipliers of the rows."""

    values: Floats
    prices: Floats


def new_highs(tolerance: float = 1e-9) -> highspy.Highs:
    """A silent solver that neither presolves nor scales."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    highs.setOptionValue("dual_feasibility_tolerance", tolerance)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("simplex_scale_strategy", 0)  # programs come scaled, and HiGHS would scale by tiny ends
    return highs


def run(highs: highspy.Highs, deadline: float) -> Status:
    """Solve the loaded model, in as many iterations as the counted work allows until the deadline."""
    columns = highs.getNumCol()
    entries = highs.getNumNz()
    is_quadratic = highs.getHessianNumNz() > 0
    iteration_seconds = 3e-6 + 2e-9 * entries + 2e-8 * columns + is_quadratic * 2e-9 * columns**2
    allowed = int(min(max((deadline - work.now()) / iteration_seconds, _FEWEST_ITERATIONS), 2**30))
    highs.setOptionValue("simplex_iteration_limit", allowed)
    highs.setOptionValue("qp_iteration_limit", min(allowed, 100 + 6 * columns))
    highs.setOptionValue("time_limit", highs.getRunTime() + max(work.wall_seconds_left(), 1e-3))
    # HiGHS refuses to run with another number of threads than its pool has. Ours must not outlast the run.
    has_pool = highs.getThreadSchedulerNumThreads() > 0
    highs.setOptionValue("threads", 0 if has_pool else 1)
    try:
        highs.run()
    finally:
        if not has_pool:
            highs.resetGlobalScheduler(True)
    answer, iterations = highs.getInfoValue("qp_iteration_count" if is_quadratic else "simplex_iteration_count")
    if answer != highspy.HighsStatus.kOk:  # after a failed run there is no count, and the number is arbitrary
        iterations = 0
    work.spend(_RUN_SECONDS + 1e-7 * entries + max(iterations, 0) * iteration_seconds)
    status = highs.getModelStatus()
    return Status.kTimeLimit if status == Status.kIterationLimit and iterations >= allowed else status


def solution(highs: highspy.Highs) -> Solved:
    """Whatever the last run left, optimal or not."""
    found = highs.getSolution()
    return Solved(np.array(found.col_value), np.array(found.row_dual))


def compress(matrix: Floats, count: int = 0) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Starts, indices and values of the rows of a dense matrix, padded with empty rows up to `count`."""
    rows, columns = matrix.nonzero()
    return rows.searchsorted(np.arange(max(len(matrix), count) + 1)), columns, matrix[rows, columns]


def load(highs: highspy.Highs, dense: Dense) -> None:
    """Replace the solver's model with this LP or QP."""
    rows, columns = dense.matrix.shape
    matrix = compress(dense.matrix.T)
    square = np.zeros((0, 0)) if dense.hessian is None else dense.hessian
    hessian = compress(np.triu(square), columns)
    sizes = columns, rows, len(matrix[2]), len(hessian[2])
    column_wise = 1
    triangular = 1
    minimise = 1
    offset = 0.0
    ranges = dense.low, dense.high, dense.row_low, dense.row_high
    kinds = np.zeros(columns, np.int32)  # all continuous
    highs.passModel(*sizes, column_wise, triangular, minimise, offset, dense.cost, *ranges, *matrix, *hessian, kinds)


def load_rows(
    highs: Any,
    columns: tuple[Floats, Floats, Floats],
    rows: tuple[Floats, Floats],
    matrix: tuple[np.ndarray, np.ndarray, Floats],
) -> None:
    """An LP from its columns' costs and ranges, its rows' ranges, and its compressed rows."""
    row_wise = 2
    minimise = 1
    offset = 0.0
    kinds = np.zeros(len(columns[0]), np.int32)
    highs.passModel(
        len(kinds), len(rows[0]), len(matrix[2]), row_wise, minimise, offset, *columns, *rows, *matrix, kinds
    )


def basic_variables(highs: Any) -> Ints:
    """Rows are numbered after the columns. Empty if there is no basis."""
    if not highs.getInfoValue("basis_validity")[1]:
        return np.zeros(0, int)
    basic = highs.getBasicVariables()[1]
    return np.where(basic < 0, highs.getNumCol() - 1 - basic, basic)
