"""Saved states: the root's solution, and the open nodes of a dive."""

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, padded
from distbb.engines.kernel.native.vectors import copy

from .cuts import reset_cut
from .newton import forget_hessian
from .state import KernelState

LISTS = 6  # of a basis


@inlined
def _frame_length(state: KernelState) -> int:
    size = state.counters.size
    return len(state.node.block) + (LISTS + size) * padded(size)


@inlined
def has_room(state: KernelState, frames: int) -> bool:
    """Whether the stack takes this many more of the present state, and then one of the largest."""
    stack = state.stack
    top = state.counters.top
    spare = len(state.node.block) + (LISTS + state.basis.stride) * state.basis.stride
    is_short = top + frames + 2 >= len(stack.start)
    return not is_short and stack.start[top] + frames * _frame_length(state) + spare <= len(stack.arena)


@compiled
def push(state: KernelState, bound: float, depth: int) -> int:
    """Save the present state. Returns where its block starts in the arena, so that the caller may narrow its pieces."""
    stack = state.stack
    basis = state.basis
    counters = state.counters
    block = state.node.block
    frame = counters.top
    size = counters.size
    width = padded(size)
    start = stack.start[frame]
    stack.start[frame + 1] = start + _frame_length(state)
    stack.size[frame] = size
    stack.age[frame] = counters.age
    stack.cuts[frame] = counters.cuts
    stack.depth[frame] = depth
    stack.bound[frame] = bound
    copy(block, 0, stack.arena, start, len(block))
    for k in range(LISTS):
        copy(basis.lists, k * basis.stride, stack.arena, start + len(block) + k * width, size)
    for e in range(size):
        copy(basis.matrix, e * basis.stride, stack.arena, start + len(block) + (LISTS + e) * width, size)
    counters.top += 1
    counters.work += 30 + 0.3 * _frame_length(state)
    return start


@compiled
def defer(state: KernelState, bound: float) -> None:
    """Put the node in hand off, with only its decisions."""
    length = len(state.wanted)
    start = state.counters.deferred * (length + WIDTH)
    copy(state.node.block, 0, state.deferred, start, length)
    state.deferred[start + length] = bound
    state.deferred[start + length + 1] = state.counters.depth
    state.counters.deferred += 1


@inlined
def may_defer_more(state: KernelState) -> bool:
    """Whether there is room for another."""
    return (state.counters.deferred + 1) * (len(state.wanted) + WIDTH) <= len(state.deferred)


@compiled
def restore(state: KernelState, frame: int) -> bool:
    """Returns False if a cut that its solution rests on has been replaced since, so that the solve must start cold."""
    stack = state.stack
    basis = state.basis
    counters = state.counters
    node = state.node
    size = stack.size[frame]
    width = padded(size)
    start = stack.start[frame]
    counters.size = size
    counters.age = stack.age[frame]
    counters.depth = stack.depth[frame]
    copy(stack.arena, start, node.block, 0, len(node.block))
    for k in range(LISTS):
        copy(stack.arena, start + len(node.block) + k * width, basis.lists, k * basis.stride, size)
    for e in range(size):
        copy(stack.arena, start + len(node.block) + (LISTS + e) * width, basis.matrix, e * basis.stride, size)
    counters.work += 30 + 0.3 * _frame_length(state)
    if counters.cuts == stack.cuts[frame]:
        return True
    for r in range(state.form.first_cut, counters.rows):
        if state.sources.born[r] > stack.cuts[frame]:
            if node.curvature[r] != 0:
                forget_hessian(state)
            reset_cut(state, r)
            counters.work += 10 + 0.1 * state.form.variables
    is_whole = True
    for p in range(0 if counters.is_smooth else size):
        is_whole &= basis.row[p] < state.form.first_cut or state.sources.born[basis.row[p]] <= stack.cuts[frame]
    return is_whole
