"""The dive's stack of saved states, and the nodes that it leaves open."""

from typing import NamedTuple

from distbb.engines.kernel.native.jit import compiled
from distbb.engines.kernel.native.simd import WIDTH, bits, load, padded
from distbb.engines.kernel.native.vectors import copy
from distbb.problem import Bytes, Floats, Ints

from .decisions import decision_of
from .matrix import row_start, set_curvature
from .state import KernelState


class Stack(NamedTuple):
    """Each frame is a solved node whose child without `leg` is still to be searched."""

    arena: Floats
    start: Ints
    size: Ints
    leg: Ints
    depth: Ints
    bound: Floats
    price: Floats


class OpenNodes(NamedTuple):
    """The nodes that a dive leaves for Python, one in each row. Those that it could not solve are marked."""

    decisions: Bytes
    depth: Ints
    bound: Floats
    price: Floats
    has_failed: Bytes
    curvature: Floats  # has no columns where the legs are too many to be retuned


@compiled
def save(state: KernelState, stack: Stack, frame: int) -> bool:
    """A frame is the node's block, the basis's members, then the inverse's rows. Returns False if there is no room."""
    block = state.node.block
    size = state.counters.size
    start = stack.start[frame]
    width = padded(size)
    end = start + len(block) + (size + 1) * width
    if end > len(stack.arena) or frame + 1 >= len(stack.start):
        return False
    stack.start[frame + 1] = end
    stack.size[frame] = size
    copy(block, 0, stack.arena, start, len(block))
    start += len(block)
    for p in range(size):
        stack.arena[start + p] = state.basis.members[p]
        copy(state.basis.inverse, p * state.counters.stride, stack.arena, start + (p + 1) * width, size)
    state.counters.work += 0.3 * (end - stack.start[frame])
    return True


@compiled
def restore(state: KernelState, stack: Stack, frame: int) -> None:
    """Go back to the node that `save` put in this frame, with its diagonal and its basis."""
    block = state.node.block
    size = stack.size[frame]
    start = stack.start[frame] + len(block)
    width = padded(size)
    copy(stack.arena, stack.start[frame], block, 0, len(block))
    state.counters.size = size
    for k in range(0, state.counters.legs, WIDTH):
        change = load(state.node.curvature, k) - load(state.source.curvature, k)
        if bits(change * change > 0.0):
            for j in range(k, min(k + WIDTH, state.counters.legs)):
                set_curvature(state, j, state.node.curvature[j])
    for p in range(size):
        j = int(stack.arena[start + p])
        state.basis.members[p] = j
        state.basis.position[j] = p
        row_start(state, j)
        copy(stack.arena, start + (p + 1) * width, state.basis.inverse, p * state.counters.stride, size)


@compiled
def leave_open(state: KernelState, open_nodes: OpenNodes, depth: int, bound: float, has_failed: bool) -> int:
    """Add the present node to the open nodes, and return its row."""
    slot = state.counters.open_node_count
    for j in range(state.counters.legs):
        open_nodes.decisions[slot, j] = decision_of(state, j)
    for j in range(open_nodes.curvature.shape[1]):
        open_nodes.curvature[slot, j] = state.node.curvature[j]
    open_nodes.depth[slot] = depth
    open_nodes.bound[slot] = bound
    open_nodes.price[slot] = state.node.count_price[0]
    open_nodes.has_failed[slot] = has_failed
    state.counters.open_node_count += 1
    return slot
