"""Depth-first search that never leaves compiled code."""

from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.native.jit import compiled, entry, inlined
from distbb.engines.kernel.native.reference import by_reference
from distbb.engines.kernel.native.search import Call, accept, close
from distbb.problem import Bytes, Floats
from distbb.problem.tolerances import DUST

from .bound import leg_size, point_loss
from .branching import choose_leg, is_portfolio
from .completion import EMPTY, NARROWED, Choices, complete, is_worth_completing
from .counts import count_excess, count_response, held_share, next_price, settle_prices
from .decisions import DROPPED, drop, fix_by_reduced_cost, hold, propagate, set_legs
from .homotopy import CUT_OFF, PAUSED, SOLVED, solve, start_cold
from .inverse import diagonal_entry
from .matrix import set_curvature
from .retuning import Retuner, blend_gains, invert_live, is_worth_retuning, retune
from .stack import OpenNodes, Stack, leave_open, restore, save
from .state import LINEAR, KernelState

# The outcomes of a node, beside those of `solve`.
CLOSED = 4
BRANCH = 5

_MOST_CORRECTIONS = 2  # of the prices, at each node
_LEAST_PROMISE = 0.3  # of what the bound lacks: a correction that promises less is skipped
_FIRST_RETUNINGS = 6  # a dive that starts from the root's diagonal has to catch up
_SMALL_LACK = 0.4  # of what the first node's bound lacks; such a node takes less work than the start of a dive
_OVERTIME = 0.25  # of a dive's work, for finishing those


class Tree(NamedTuple):
    """What a dive needs beside the state of one node: its stack, its scratch space and its results."""

    choices: Choices
    retuner: Retuner
    stack: Stack
    open_nodes: OpenNodes
    curvature: Floats  # that is valid for all legs
    inherited: Floats  # the curvature of the first node's parent, with none for held legs; it is not yet checked
    best: Floats  # legs of the best portfolio found
    first: Floats  # legs of the first node's relaxation


@compiled
def read_legs(state: KernelState, out: Floats) -> None:
    """Write each leg's size to `out`, with dust set to zero."""
    for j in range(state.counters.legs):
        size = min(leg_size(state, j), state.pieces.cap[j])
        out[j] = size if size > DUST else 0.0


@compiled
def offer_point(state: KernelState, best: Floats) -> None:
    """Take x as the incumbent if it is a portfolio, and a better one."""
    if is_portfolio(state) and accept(state.counters, point_loss(state)):
        read_legs(state, best)


@inlined
def _correct_prices(state: KernelState, bound: float) -> bool:
    """Take a Newton step on a count's price, if it promises enough of what is missing to close the node."""
    room = min(state.counters.cutoff - bound, abs(bound))
    for c in range(len(state.rules.most)):
        excess = count_excess(state, c)
        if abs(excess) > 1e-6:  # a smaller miss is not worth a solve
            price = next_price(state, c, excess, count_response(state, c), bound)
            is_first = state.node.count_price[c] == 0
            if is_first or 0.5 * excess * (price - state.node.count_price[c]) > _LEAST_PROMISE * room:
                state.node.count_price[c] = price
                return True
    return False


@compiled
def _process(state: KernelState, tree: Tree, bound: float, retunings: int) -> tuple[int, float]:
    """Bound the present node, and fix what can be fixed."""
    counters = state.counters
    counters.nodes += 1
    corrections = 0
    has_completed = False
    while propagate(state):
        outcome, own = solve(state, counters.cutoff)
        bound = max(bound, own)
        if outcome == SOLVED and bound < counters.cutoff:
            offer_point(state, tree.best)
        if bound >= counters.cutoff:
            close(state.counters, bound)
            break
        if outcome != SOLVED:
            return outcome, bound
        held = state.node.count_held[0]
        undecided = state.node.count_open[0]
        has_moved = counters.use_fixing and fix_by_reduced_cost(state, own)
        if has_moved or held != state.node.count_held[0]:
            continue
        if not has_completed and is_worth_completing(state):
            has_completed = True
            verdict = complete(state, tree.choices, own)
            if verdict == EMPTY:
                break
            if verdict == NARROWED:
                continue
        if retunings and is_worth_retuning(state, own):
            retunings -= 1
            if retune(state, tree.retuner, counters.cutoff - own):
                corrections = 0
                continue
        if corrections < _MOST_CORRECTIONS and _correct_prices(state, own):
            corrections += 1
            continue
        if undecided != state.node.count_open[0] and state.node.count_open[0] == 0:
            continue
        return BRANCH, bound
    return CLOSED, bound


@inlined
def _predict_prices(state: KernelState, j: int, bound: float) -> tuple[float, float]:
    """The count's price for the children with and without j, from this node's basis."""
    price = state.node.count_price[0]
    if price == 0:
        return price, price
    excess = count_excess(state, 0)
    response = count_response(state, 0)
    share = held_share(state, j)
    if state.node.piece[j] == LINEAR:
        p = state.basis.position[j]
        change = state.basis.step[p] * state.node.x[j] / max(diagonal_entry(state.counters, state.basis, p), 1e-9)
    else:
        change = -share
    price_with = next_price(state, 0, excess + 1 - share, response, bound)
    price_without = next_price(state, 0, excess + change, response, bound)
    return price_with, price_without


@compiled
def search(state: KernelState, tree: Tree, bound: float, max_nodes: int, work: float) -> None:
    """Search under the present decisions until a limit; what is left goes to tree.open_nodes.

    Most of that lies under the shallowest child. To fan it out, the search goes on dropping legs there, and leaves
    open each child that holds one.
    """
    counters = state.counters
    stack = tree.stack
    open_nodes = tree.open_nodes
    frames = 0
    depth = 0
    last_node = counters.nodes + max_nodes
    end_work = counters.work + work
    first_bound = bound
    while True:
        slots_needed = counters.open_node_count + frames + 3  # one for each frame, two children and a spare
        is_full = slots_needed > len(open_nodes.bound)
        is_small = counters.cutoff - bound < _SMALL_LACK * (counters.cutoff - first_bound)
        overtime = max(_OVERTIME * work if is_small else 0.0, 0.0 if frames else counters.fanning_work)
        is_late = counters.work > end_work + overtime
        if bound >= counters.cutoff:
            close(state.counters, bound)
        elif counters.nodes >= last_node or (depth and is_late) or is_full:
            leave_open(state, open_nodes, depth, bound, False)
        else:
            outcome, bound = _process(state, tree, bound, 1 if depth or counters.inherits else _FIRST_RETUNINGS)
            j = choose_leg(state, min(counters.cutoff - bound, abs(bound))) if outcome == BRANCH else -1
            if j >= 0:
                depth += 1
                state.node.count_price[0], price_without = _predict_prices(state, j, bound)
                if save(state, stack, frames):
                    stack.leg[frames] = j
                    stack.depth[frames] = depth
                    stack.bound[frames] = bound
                    stack.price[frames] = price_without
                    frames += 1
                else:
                    slot = leave_open(state, open_nodes, depth, bound, False)
                    open_nodes.decisions[slot, j] = DROPPED
                hold(state, j)
                continue
            if outcome != CLOSED:
                leave_open(state, open_nodes, depth, bound, outcome != PAUSED)
        if frames == 0:
            return
        frames -= 1
        restore(state, stack, frames)
        drop(state, stack.leg[frames])
        depth = stack.depth[frames]
        bound = stack.bound[frames]
        state.node.count_price[0] = stack.price[frames]


@compiled
def _reset(state: KernelState, curvature: Floats, is_cold: bool) -> None:
    for j in range(state.counters.legs):
        if state.node.curvature[j] != curvature[j]:  # the last dive's d may hold for its own subtree only
            set_curvature(state, j, curvature[j])
            is_cold = True
        state.node.diagonal_gain[j] = 0.0
    if is_cold:
        start_cold(state)


@inlined
def _go_to(state: KernelState, tree: Tree, decisions: Bytes, is_cold: bool) -> None:
    """An inherited diagonal may come from a checkpoint, so it is used only if it leaves the node convex."""
    counters = state.counters
    _reset(state, tree.inherited if counters.inherits else tree.curvature, is_cold)
    set_legs(state, decisions)
    if counters.inherits:
        tree.retuner.counters.work = 0.0
        counters.inherits = invert_live(state, tree.retuner)
        counters.work += tree.retuner.counters.work
        if not counters.inherits:
            _reset(state, tree.curvature, True)


@compiled
def _run(state: KernelState, tree: Tree, decisions: Bytes, call: Call) -> tuple[int, float]:
    _go_to(state, tree, decisions, call.is_cold)
    if not propagate(state):
        return CUT_OFF, np.inf
    outcome, bound = settle_prices(state, state.counters.cutoff, call.precision)
    read_legs(state, tree.first)
    for j in range(state.counters.legs):
        state.rules.share[j] = held_share(state, j) if state.node.is_open[j] else state.node.is_held[j]
    if call.max_nodes:
        blend_gains(state, 1.0)
        search(state, tree, max(bound, call.bound), call.max_nodes, call.work)
    return outcome, bound


@entry
def run(state: KernelState, tree: Tree, decisions: Bytes, call: Call) -> tuple[int, float]:
    """Solve one node with well-chosen prices, and search under it. Returns that node's outcome and bound.

    Leaves the node's point in tree.first, and its z in rules.share.
    """
    return _run(by_reference(state), by_reference(tree), decisions, call)
