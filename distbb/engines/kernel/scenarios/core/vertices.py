"""The simplex method's list of the vertices that could enter, and its ratio test over them."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, lesser, load, lowest_bit, splat, store, where
from distbb.engines.kernel.native.vectors import add_row, combine

from .bound import value_at
from .point import coefficient, is_allowed, is_inside, set_key
from .state import KernelState

PIVOT = 1e-9  # a smaller rate may be a rounded zero
DUAL_TOLERANCE = 1e-12  # by which a reduced cost may turn negative, for the sake of a larger pivot


@inlined
def _measure_from_key(state: KernelState, i: int) -> None:
    vertices = state.vertices
    for v in range(vertices.begin[i], vertices.begin[i + 1]):
        vertices.distance[v] = vertices.end[v] - state.node.key_end[i]
        for r in range(state.form.bent):
            vertices.bent[r * vertices.stride + v] = coefficient(state, r, i, vertices.piece[v], vertices.end[v])


@compiled
def rest_on(state: KernelState, v: int) -> None:
    """Make a listed vertex the key of its variable, which has no edges."""
    vertices = state.vertices
    i = vertices.variable[v]
    reduced = vertices.reduced[v]
    rate = vertices.rate[v]
    set_key(state, i, vertices.piece[v], vertices.end[v])
    for other in range(vertices.begin[i], vertices.begin[i + 1]):
        vertices.reduced[other] -= reduced
        vertices.rate[other] -= rate
    _measure_from_key(state, i)


@compiled
def rest_on_cheapest(state: KernelState, i: int) -> None:
    """For a variable that has no edges, unless its key is allowed and as cheap as any. A single point wins a tie."""
    vertices = state.vertices
    node = state.node
    best = -1
    least = -100 * DUAL_TOLERANCE if is_inside(state, node.key_piece[i], node.key_end[i]) else np.inf
    for v in range(vertices.begin[i], vertices.begin[i + 1]):
        j = vertices.piece[v]
        cost = vertices.reduced[v] - 1e-15 * (node.low[j] == node.high[j])
        if cost < least:
            best = v
            least = cost
    if best >= 0:
        rest_on(state, best)


@compiled
def after_new_key(state: KernelState, i: int) -> None:
    """For a variable whose key was exchanged with an edge's vertex, which has the same reduced cost."""
    _measure_from_key(state, i)


@compiled
def list_vertices(state: KernelState) -> None:
    """After `safe_bound`. Each variable that has no edges is put on its cheapest vertex."""
    form = state.form
    node = state.node
    vertices = state.vertices
    count = 0
    for i in range(form.variables):
        begin = count
        vertices.begin[i] = begin
        for j in range(form.first[i], form.first[i + 1]):
            if is_allowed(state, j):
                vertices.piece[count] = j
                vertices.piece[count + 1] = j
                vertices.end[count] = node.low[j]
                vertices.end[count + 1] = node.high[j]
                count += 1 + (node.low[j] < node.high[j])
        if count == begin + 1 and not node.edges[i]:
            if node.key_piece[i] != vertices.piece[begin] or node.key_end[i] != vertices.end[begin]:
                set_key(state, i, vertices.piece[begin], vertices.end[begin])
            count = begin
            continue
        vertices.begin[i + 1] = count
        at_key = value_at(state, i, node.key_piece[i], node.key_end[i])
        for v in range(begin, count):
            vertices.variable[v] = i
            vertices.reduced[v] = value_at(state, i, vertices.piece[v], vertices.end[v]) - at_key
            vertices.rate[v] = 0.0
        _measure_from_key(state, i)
        if not node.edges[i]:
            rest_on_cheapest(state, i)
    vertices.begin[form.variables] = count
    state.counters.vertices = count
    state.counters.work += 2 * form.piece_stride + count * (6 + 2 * form.bent)


@compiled
def find_rates(state: KernelState, count: int) -> None:
    """How each reduced cost moves as the price of the row scratch.order[k] moves by scratch.times[k], for k < count."""
    form = state.form
    scratch = state.scratch
    vertices = state.vertices
    listed = state.counters.vertices
    for k in range(count):
        scratch.starts[k] = scratch.order[k] * form.variable_stride
    combine(form.by_row, scratch.starts, scratch.times, count, scratch.by_variable, form.variables)
    for v in range(listed):
        vertices.rate[v] = scratch.by_variable[np.uint64(vertices.variable[v])] * vertices.distance[v]
    for k in range(count):
        if scratch.order[k] < form.bent:
            add_row(vertices.bent, scratch.order[k] * vertices.stride, scratch.times[k], vertices.rate, listed)
    store(vertices.rate, listed, 0.0)
    state.counters.work += 40 + 0.1 * count * form.variables + 1.5 * listed


@inlined
def longest_step(state: KernelState) -> float:
    """Harris's first pass: how far the step can go before some reduced cost passes its tolerance."""
    vertices = state.vertices
    lengths = splat(np.inf)
    for k in range(0, state.counters.vertices, WIDTH):
        fall = 0.0 - load(vertices.rate, k)
        room = greater(load(vertices.reduced, k), 0.0) + DUAL_TOLERANCE
        lengths = lesser(lengths, where(fall > PIVOT, room / fall, np.inf))
    lanes = state.scratch.costs
    store(lanes, 0, lengths)
    length = np.inf
    for lane in range(WIDTH):
        length = min(length, lanes[lane])
    return length


@inlined
def steepest_within(state: KernelState, length: float) -> tuple[int, float]:
    """Harris's second pass: of the vertices that block within this length, the one that falls fastest, and its fall."""
    vertices = state.vertices
    best = -1
    steepest = PIVOT
    for k in range(0, state.counters.vertices, WIDTH):
        fall = 0.0 - load(vertices.rate, k)
        blocking = bits(fall > PIVOT) & bits(load(vertices.reduced, k) <= length * fall)
        while blocking:
            v = k + lowest_bit(blocking)
            blocking &= blocking - 1
            if -vertices.rate[v] > steepest:
                best = v
                steepest = -vertices.rate[v]
    return best, steepest
