"""The relaxed point: keys and edges, and the activities of the rows that follow from them."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, store
from distbb.engines.kernel.native.vectors import add_row, combine
from distbb.problem import Floats

from .state import KernelState


@inlined
def is_allowed(state: KernelState, j: int) -> bool:
    """Whether the node still has this piece."""
    return state.node.low[j] <= state.node.high[j]


@inlined
def is_inside(state: KernelState, j: int, x: float) -> bool:
    """Whether the node allows this weight on this piece. A vertex stays in the basis for a while after it does not."""
    return state.node.low[j] <= x <= state.node.high[j]


@inlined
def rule_out(state: KernelState, j: int) -> None:
    """Take a piece from the node."""
    state.node.low[j] = np.inf
    state.node.high[j] = -np.inf


@inlined
def bent_value(state: KernelState, r: int, j: int, x: float) -> float:
    """What a weight on piece j adds to a bent row."""
    place = r * state.form.piece_stride + j
    return state.form.bent_slope[place] * x + state.form.bent_level[place]


@inlined
def coefficient(state: KernelState, r: int, i: int, j: int, end: float) -> float:
    """What row r gains if variable i goes from its key to this vertex."""
    form = state.form
    node = state.node
    if r < form.bent:
        return bent_value(state, r, j, end) - bent_value(state, r, node.key_piece[i], node.key_end[i])
    return form.by_row[r * form.variable_stride + i] * (end - node.key_end[i])


@inlined
def edge_cost(state: KernelState, i: int, j: int, end: float) -> float:
    """The same for the costs on pieces."""
    form = state.form
    key = state.node.key_piece[i]
    return form.slope[j] * end + form.level[j] - form.slope[key] * state.node.key_end[i] - form.level[key]


@compiled
def move(state: KernelState, i: int, j: int, end: float, mass: float) -> None:
    """Shift some of variable i's mass from its key to a vertex. The caller sees to the edges."""
    form = state.form
    node = state.node
    distance = mass * (end - node.key_end[i])
    node.x[i] += distance
    if distance != 0:
        add_row(form.by_variable, i * form.row_stride, distance, node.activity, state.counters.rows)
    for r in range(form.bent):
        node.activity[r] += mass * coefficient(state, r, i, j, end)
    state.counters.work += 15 + 0.12 * state.counters.rows


@inlined
def set_key(state: KernelState, i: int, j: int, end: float) -> None:
    """Put a variable that has no edges on this vertex."""
    move(state, i, j, end, 1.0)
    state.node.key_piece[i] = j
    state.node.key_end[i] = end
    state.node.x[i] = end


@compiled
def shift_masses(state: KernelState, step: Floats) -> None:
    """Add a step to the mass of each edge."""
    form = state.form
    node = state.node
    basis = state.basis
    scratch = state.scratch
    counters = state.counters
    for e in range(counters.size):
        i = basis.variable[e]
        basis.mass[e] += step[e]
        scratch.starts[e] = i * form.row_stride
        scratch.times[e] = step[e] * (basis.end[e] - node.key_end[i])
        node.x[i] += scratch.times[e]
        for r in range(form.bent):
            node.activity[r] += step[e] * coefficient(state, r, i, basis.piece[e], basis.end[e])
    combine(form.by_variable, scratch.starts, scratch.times, counters.size, scratch.by_row, counters.rows)
    add_row(scratch.by_row, 0, 1.0, node.activity, counters.rows)
    counters.work += 30 + counters.size * (8 + 0.1 * counters.rows)


@compiled
def recount(state: KernelState) -> None:
    """Compute the point and the activities afresh from the keys and the masses."""
    form = state.form
    node = state.node
    basis = state.basis
    for r in range(0, form.row_stride, WIDTH):
        store(node.activity, r, 0.0)
    for i in range(form.variables):
        node.x[i] = node.key_end[i]
        if node.x[i] != 0:
            add_row(form.by_variable, i * form.row_stride, node.x[i], node.activity, state.counters.rows)
            state.counters.work += 0.12 * state.counters.rows
        for r in range(form.bent):
            node.activity[r] += bent_value(state, r, node.key_piece[i], node.x[i])
    for e in range(state.counters.size):
        move(state, basis.variable[e], basis.piece[e], basis.end[e], basis.mass[e])


@inlined
def key_mass(state: KernelState, i: int) -> float:
    """What variable i's edges leave on its key."""
    mass = 1.0
    for e in range(state.counters.size):
        mass -= state.basis.mass[e] * (state.basis.variable[e] == i)
    return mass


@inlined
def set_edge(state: KernelState, e: int, i: int, j: int, end: float) -> None:
    """Make place e of the basis an edge to this vertex, with no mass yet."""
    basis = state.basis
    basis.variable[e] = i
    basis.piece[e] = j
    basis.end[e] = end
    basis.mass[e] = 0.0
    state.node.edges[i] += 1


@inlined
def empty_edge(state: KernelState, e: int) -> None:
    """Give an edge's mass back to its key, before its place is used for another."""
    basis = state.basis
    i = basis.variable[e]
    move(state, i, basis.piece[e], basis.end[e], -basis.mass[e])
    state.node.edges[i] -= 1
    if not state.node.edges[i]:
        state.node.x[i] = state.node.key_end[i]


@inlined
def copy_edge(state: KernelState, source: int, target: int) -> None:
    """From one place of the basis to another."""
    basis = state.basis
    basis.variable[target] = basis.variable[source]
    basis.piece[target] = basis.piece[source]
    basis.end[target] = basis.end[source]
    basis.mass[target] = basis.mass[source]


@compiled
def exchange_key(state: KernelState, e: int) -> None:
    """The edge's vertex becomes its variable's key, and the edge leads to the old key. The point stays."""
    node = state.node
    basis = state.basis
    i = basis.variable[e]
    basis.mass[e] = key_mass(state, i)
    basis.piece[e], node.key_piece[i] = node.key_piece[i], basis.piece[e]
    basis.end[e], node.key_end[i] = node.key_end[i], basis.end[e]


@inlined
def nearest_piece(state: KernelState, i: int, x: float) -> tuple[int, float]:
    """The allowed piece that is nearest to x, and its distance. A single point wins a near tie. -1 if there is none."""
    node = state.node
    best = -1
    least = np.inf
    for j in range(state.form.first[i], state.form.first[i + 1]):
        distance = max(node.low[j] - x, x - node.high[j], 0.0) - 2e-9 * (node.low[j] == node.high[j])
        if distance < least:
            best = j
            least = distance
    return best, max(least, 0.0)
