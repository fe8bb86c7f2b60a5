"""The inverse of the simplex basis, edges by tight rows. Its errors cost time and never validity."""

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, load, store
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot
from distbb.problem import Floats

from .point import coefficient, copy_edge, empty_edge, exchange_key, set_edge
from .state import KernelState

_SINGULAR = 1e-13


@inlined
def row_times_inverse(state: KernelState, r: int) -> None:
    """scratch.direction = row r on the edges, times the inverse. The row is left in scratch.entries."""
    basis = state.basis
    scratch = state.scratch
    size = state.counters.size
    for e in range(size):
        scratch.starts[e] = e * basis.stride
        scratch.entries[e] = coefficient(state, r, basis.variable[e], basis.piece[e], basis.end[e])
    combine(basis.matrix, scratch.starts, scratch.entries, size, scratch.direction, size)
    store(scratch.direction, size, 0.0)


@inlined
def inverse_times(state: KernelState, vector: Floats) -> None:
    """scratch.step = the inverse times a vector over the tight rows."""
    size = state.counters.size
    store(vector, size, 0.0)
    for e in range(size):
        state.scratch.step[e] = dot(state.basis.matrix, e * state.basis.stride, vector, size)


@inlined
def _inverse_times_vertex(state: KernelState, i: int, j: int, end: float) -> None:
    for p in range(state.counters.size):
        state.scratch.costs[p] = coefficient(state, state.basis.row[p], i, j, end)
    inverse_times(state, state.scratch.costs)


@inlined
def _add_to_row(state: KernelState, e: int, times: float, vector: Floats) -> None:
    add_row(vector, 0, times, state.basis.matrix[e * state.basis.stride :], state.counters.size)


@compiled
def add_row_and_edge(state: KernelState, r: int, i: int, j: int, end: float) -> None:
    """Both take the last place. It needs `row_times_inverse` first, and the caller lists the row."""
    basis = state.basis
    scratch = state.scratch
    last = state.counters.size
    _inverse_times_vertex(state, i, j, end)
    schur = coefficient(state, r, i, j, end)
    for e in range(last):
        schur -= scratch.entries[e] * scratch.step[e]
        basis.matrix[e * basis.stride + last] = 0.0
    for k in range(0, last + 1, WIDTH):
        store(basis.matrix, last * basis.stride + k, 0.0)
    store(scratch.direction, last, 0.0)
    scratch.direction[last] = -1.0
    scratch.step[last] = -1.0
    state.counters.size += 1
    for e in range(last + 1):
        _add_to_row(state, e, scratch.step[e] / schur, scratch.direction)
    set_edge(state, last, i, j, end)


@compiled
def replace_row(state: KernelState, p: int) -> None:
    """It needs `row_times_inverse` of the new row first, and the caller lists that."""
    direction = state.scratch.direction
    pivot = direction[p]
    direction[p] -= 1.0
    for e in range(state.counters.size):
        _add_to_row(state, e, -state.basis.matrix[e * state.basis.stride + p] / pivot, direction)


@compiled
def replace_edge(state: KernelState, leaving: int, i: int, j: int, end: float) -> None:
    """It needs the leaving edge's row of the inverse in scratch.direction."""
    step = state.scratch.step
    _inverse_times_vertex(state, i, j, end)
    pivot = step[leaving]
    step[leaving] -= 1.0
    for e in range(state.counters.size):
        _add_to_row(state, e, -step[e] / pivot, state.scratch.direction)
    empty_edge(state, leaving)
    set_edge(state, leaving, i, j, end)


@compiled
def remove_row_and_edge(state: KernelState, p: int, leaving: int) -> None:
    """It needs the leaving edge's row of the inverse in scratch.direction. The last of each takes the free place."""
    basis = state.basis
    direction = state.scratch.direction
    last = state.counters.size - 1
    for e in range(last + 1):
        _add_to_row(state, e, -basis.matrix[e * basis.stride + p] / direction[p], direction)
        basis.matrix[e * basis.stride + p] = basis.matrix[e * basis.stride + last]
        basis.matrix[e * basis.stride + last] = 0.0
    copy(basis.matrix, last * basis.stride, basis.matrix, leaving * basis.stride, last)
    empty_edge(state, leaving)
    copy_edge(state, last, leaving)
    basis.row[p] = basis.row[last]
    basis.limit[p] = basis.limit[last]
    state.counters.size = last


@compiled
def exchange_basic_key(state: KernelState, e: int) -> None:
    """As `exchange_key`. The old key's mass falls as any edge of its variable gains."""
    basis = state.basis
    direction = state.scratch.direction
    for k in range(0, state.counters.size, WIDTH):
        store(direction, k, 0.0)
    for other in range(state.counters.size):
        if basis.variable[other] == basis.variable[e]:
            add_row(basis.matrix, other * basis.stride, -1.0, direction, state.counters.size)
    copy(direction, 0, basis.matrix, e * basis.stride, state.counters.size)
    exchange_key(state, e)


@compiled
def invert(state: KernelState) -> bool:
    """Afresh, by Gauss-Jordan elimination. Returns False if the basis is singular."""
    basis = state.basis
    size = state.counters.size
    stride = basis.stride
    left = state.scratch.factor
    right = basis.matrix
    spare = state.scratch.direction
    for p in range(size):
        for k in range(0, size, WIDTH):
            store(left, p * stride + k, 0.0)
            store(right, p * stride + k, 0.0)
        right[p * stride + p] = 1.0
        for e in range(size):
            left[p * stride + e] = coefficient(state, basis.row[p], basis.variable[e], basis.piece[e], basis.end[e])
    for e in range(size):
        largest = e
        for p in range(e + 1, size):
            largest = p if abs(left[p * stride + e]) > abs(left[largest * stride + e]) else largest
        pivot = left[largest * stride + e]
        if not abs(pivot) > _SINGULAR:
            return False
        for matrix in (left, right):
            copy(matrix, largest * stride, spare, 0, size)
            copy(matrix, e * stride, matrix, largest * stride, size)
            for k in range(0, size, WIDTH):
                store(matrix, e * stride + k, load(spare, k) / pivot)
        for p in range(size):
            times = -left[p * stride + e]
            if p != e and times != 0:
                add_row(left, e * stride, times, left[p * stride :], size)
                add_row(right, e * stride, times, right[p * stride :], size)
    state.counters.age = 0
    state.counters.work += size * size * (10 + 0.3 * size)
    return True
