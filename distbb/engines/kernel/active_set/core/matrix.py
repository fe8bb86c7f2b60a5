"""Rows of the KKT matrix, made when first needed, so that a factor model never becomes an n by n matrix."""

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.vectors import add_row, combine, copy
from distbb.problem import Floats

from .state import RESTING, KernelState, Matrix, MatrixSource


@compiled
def _fill_row(source: MatrixSource, j: int, row: Floats, risky: int, columns: int) -> None:
    rows = source.rows
    for k in range(len(row)):
        row[k] = 0.0
    if j >= columns:
        for k in range(columns):
            row[k] = rows[j - columns, k]
        return
    for r in range(len(rows)):
        row[columns + r] = rows[r, j]
    if j >= risky:
        return
    own = source.common[source.asset[j]]
    for k in range(risky):
        if source.is_factored:
            other = source.common[source.asset[k]]
            covariance = 0.0
            for factor in range(len(own)):
                covariance += own[factor] * other[factor]
        else:
            covariance = own[source.asset[k]]
        row[k] = source.scale * source.sign[j] * source.sign[k] * covariance
        if source.asset[k] == source.asset[j]:
            row[k] += source.same_side[j] if source.sign[k] == source.sign[j] else source.other_side[j]
    for r in range(len(rows)):
        if source.stiffness[r]:
            for k in range(risky):
                row[k] += source.stiffness[r] * rows[r, j] * rows[r, k]


@compiled
def _claim_slot(matrix: Matrix, piece: Floats, slot: int) -> int:
    """The next slot that no basis member needs, taken from its owner."""
    while matrix.owner[slot] >= 0 and piece[matrix.owner[slot]] != RESTING:
        slot = (slot + 1) % len(matrix.owner)
    if matrix.owner[slot] >= 0:
        matrix.start[matrix.owner[slot]] = -1
    return slot


@inlined
def row_start(qp: KernelState, j: int) -> int:
    """Where row j of M starts in the cache."""
    matrix = qp.matrix
    scalars = qp.scalars
    if matrix.start[j] < 0:
        slot = _claim_slot(matrix, qp.point.piece, scalars.next_slot)
        scalars.next_slot = (slot + 1) % len(matrix.owner)
        matrix.owner[slot] = j
        matrix.start[j] = slot * scalars.width
        row = matrix.cache[slot * scalars.width : (slot + 1) * scalars.width]
        _fill_row(qp.source, j, row, scalars.risky, scalars.columns)
        scalars.work += scalars.width * (2 + 0.15 * qp.source.is_factored * qp.source.common.shape[1])
    return matrix.start[j]


@inlined
def apply_to_step(qp: KernelState) -> None:
    """path.change = M · basis.step."""
    basis = qp.basis
    size = qp.scalars.size
    for p in range(size):
        basis.starts[p] = qp.matrix.start[basis.members[p]]
    combine(qp.matrix.cache, basis.starts, basis.step, size, qp.path.change, qp.scalars.width)
    qp.scalars.work += 150 + qp.scalars.width * (1 + 0.1 * size)


@inlined
def move(qp: KernelState, j: int, value: float) -> None:
    """Set x[j], keeping the gradient true."""
    if value != qp.point.x[j]:
        add_row(qp.matrix.cache, row_start(qp, j), value - qp.point.x[j], qp.point.gradient, qp.scalars.width)
        qp.point.x[j] = value


@inlined
def columns_of(qp: KernelState, j: int) -> tuple[int, int, int, int]:
    """The columns of leg j's asset, with -1 for those that it lacks."""
    partner = qp.rules.partner[j]
    return j, qp.rules.extension[j], partner, qp.rules.extension[partner] if partner >= 0 else -1


@compiled
def set_curvature(qp: KernelState, leg: int, curvature: float) -> None:
    """Change the d of a leg's asset, and M with it. The caller sees to the gradient and the inverse."""
    source = qp.source
    fall = qp.source.curvature[leg] - curvature
    if fall == 0:
        return
    for j in columns_of(qp, leg):
        if j < 0:
            continue
        source.curvature[j] = qp.point.curvature[j] = curvature
        qp.point.softness[j] = 1 / max(curvature, 1e-100)
        source.same_side[j] += fall
        source.other_side[j] -= fall
        for k in columns_of(qp, leg):
            if k >= 0 and qp.matrix.start[j] >= 0:
                qp.matrix.cache[qp.matrix.start[j] + k] += fall * source.sign[j] * source.sign[k]


@compiled
def refresh_gradient(qp: KernelState) -> None:
    point = qp.point
    copy(qp.pieces.cost, 0, point.gradient, 0, qp.scalars.width)
    for j in range(qp.scalars.columns + qp.scalars.rows):
        if point.x[j] != 0 or point.piece[j] != RESTING:
            add_row(qp.matrix.cache, row_start(qp, j), point.x[j], point.gradient, qp.scalars.width)
    qp.scalars.drift = 0.0
