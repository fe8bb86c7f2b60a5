"""The dive's stack of saved states, and the nodes that it hands back."""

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


class Leftovers(NamedTuple):
    decisions: Bytes
    depth: Ints
    bound: Floats
    price: Floats
    has_failed: Bytes


@compiled
def save(qp: KernelState, stack: Stack, frame: int) -> bool:
    """A frame is the node's block, the basis's members, then the inverse's rows. Returns False if there is no room."""
    block = qp.point.block
    size = qp.scalars.size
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
        stack.arena[start + p] = qp.basis.members[p]
        copy(qp.basis.inverse, p * qp.scalars.stride, stack.arena, start + (p + 1) * width, size)
    qp.scalars.work += 0.3 * (end - stack.start[frame])
    return True


@compiled
def restore(qp: KernelState, stack: Stack, frame: int) -> None:
    block = qp.point.block
    size = stack.size[frame]
    start = stack.start[frame] + len(block)
    width = padded(size)
    copy(stack.arena, stack.start[frame], block, 0, len(block))
    qp.scalars.size = size
    for k in range(0, qp.scalars.legs, WIDTH):
        change = load(qp.point.curvature, k) - load(qp.source.curvature, k)
        if bits(change * change > 0.0):
            for j in range(k, min(k + WIDTH, qp.scalars.legs)):
                set_curvature(qp, j, qp.point.curvature[j])
    for p in range(size):
        j = int(stack.arena[start + p])
        qp.basis.members[p] = j
        qp.basis.position[j] = p
        row_start(qp, j)
        copy(stack.arena, start + (p + 1) * width, qp.basis.inverse, p * qp.scalars.stride, size)


@compiled
def hand_back(qp: KernelState, leftovers: Leftovers, depth: int, bound: float, has_failed: bool) -> int:
    slot = qp.scalars.exported
    for j in range(qp.scalars.legs):
        leftovers.decisions[slot, j] = decision_of(qp, j)
    leftovers.depth[slot] = depth
    leftovers.bound[slot] = bound
    leftovers.price[slot] = qp.point.count_price[0]
    leftovers.has_failed[slot] = has_failed
    qp.scalars.exported += 1
    return slot
