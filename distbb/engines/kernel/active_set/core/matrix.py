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
def row_start(state: KernelState, j: int) -> int:
    """Where row j of M starts in the cache."""
    matrix = state.matrix
    counters = state.counters
    if matrix.start[j] < 0:
        slot = _claim_slot(matrix, state.node.piece, counters.next_slot)
        counters.next_slot = (slot + 1) % len(matrix.owner)
        matrix.owner[slot] = j
        matrix.start[j] = slot * counters.width
        row = matrix.cache[slot * counters.width : (slot + 1) * counters.width]
        _fill_row(state.source, j, row, counters.risky, counters.columns)
        counters.work += counters.width * (2 + 0.15 * state.source.is_factored * state.source.common.shape[1])
    return matrix.start[j]


@inlined
def apply_to_step(state: KernelState) -> None:
    """path.change = M · basis.step."""
    basis = state.basis
    size = state.counters.size
    for p in range(size):
        basis.starts[p] = state.matrix.start[basis.members[p]]
    combine(state.matrix.cache, basis.starts, basis.step, size, state.path.change, state.counters.width)
    state.counters.work += 150 + state.counters.width * (1 + 0.1 * size)


@inlined
def move(state: KernelState, j: int, value: float) -> None:
    """Set x[j], keeping the gradient true."""
    if value != state.node.x[j]:
        change = value - state.node.x[j]
        add_row(state.matrix.cache, row_start(state, j), change, state.node.gradient, state.counters.width)
        state.node.x[j] = value


@inlined
def columns_of(state: KernelState, j: int) -> tuple[int, int, int, int]:
    """The columns of leg j's asset, with -1 for those that it lacks."""
    partner = state.rules.partner[j]
    return j, state.rules.extension[j], partner, state.rules.extension[partner] if partner >= 0 else -1


@compiled
def set_curvature(state: KernelState, leg: int, curvature: float) -> None:
    """Change the d of a leg's asset, and M with it. The caller sees to the gradient and the inverse."""
    source = state.source
    fall = state.source.curvature[leg] - curvature
    if fall == 0:
        return
    for j in columns_of(state, leg):
        if j < 0:
            continue
        source.curvature[j] = state.node.curvature[j] = curvature
        state.node.softness[j] = 1 / max(curvature, 1e-100)
        source.same_side[j] += fall
        source.other_side[j] -= fall
        for k in columns_of(state, leg):
            if k >= 0 and state.matrix.start[j] >= 0:
                state.matrix.cache[state.matrix.start[j] + k] += fall * source.sign[j] * source.sign[k]


@compiled
def refresh_gradient(state: KernelState) -> None:
    """Compute the gradient afresh, which clears the rounding that its updates have gathered."""
    node = state.node
    copy(state.pieces.cost, 0, node.gradient, 0, state.counters.width)
    for j in range(state.counters.columns + state.counters.rows):
        if node.x[j] != 0 or node.piece[j] != RESTING:
            add_row(state.matrix.cache, row_start(state, j), node.x[j], node.gradient, state.counters.width)
    state.counters.drift = 0.0
