"""The scarce count, from any origin, and branching on sets of the assets that it counts.

Holding an asset hardly changes such a relaxation, and dropping a small one very little. So a branch asks whether any
asset of a set leaves its origin. One child drops the whole set. In the other the set is *promised* a pick.
"""

from distbb.engines.kernel.native.jit import compiled, inlined

from .point import is_allowed, rule_out
from .state import KernelState

MOST_PROMISES = 255  # a node stores each number in a byte
_DROPPED = 0
_OPEN = 1
_HELD = 2
# The entries of scratch.sets for each promise.
_MARKED = 0
_MEMBERS = 1
_KEPT = 2
_IN_USE = 1e-9
_GAIN_POWER = 1.4
_WORTH_NARROWING = 1.3  # times what a new pick would drop, must a promised set hold


@inlined
def _status(state: KernelState, i: int) -> int:
    form = state.form
    origin = form.uncounted[i]
    if origin < 0 or not is_allowed(state, origin):
        return _HELD
    pieces = 0
    for j in range(form.first[i], form.first[i + 1]):
        pieces += is_allowed(state, j)
    return _OPEN if pieces > 1 else _DROPPED


@inlined
def drop(state: KernelState, i: int) -> None:
    """Leave an asset only its origin."""
    for j in range(state.form.first[i], state.form.first[i + 1]):
        if j != state.form.uncounted[i]:
            rule_out(state, j)


@compiled
def settle(state: KernelState) -> tuple[int, bool]:
    """What follows from the count. Returns the picks left, or -1 if it cannot be met, and whether a piece went.

    A promise is kept by a held asset, and one with a single asset left holds it. A held asset keeps its mark, since a
    stored node has no other way to say that it is traded in either direction.
    """
    form = state.form
    promise = state.node.promise
    sets = state.scratch.sets
    status = state.scratch.choice
    numbers = min(form.most_counted + 1, MOST_PROMISES) + 1
    for number in range(3 * numbers):
        sets[number] = 0
    picks = form.most_counted
    for i in range(form.assets):
        status[i] = _status(state, i)
        picks -= status[i] == _HELD
        sets[3 * promise[i] + _MARKED] = 1
        sets[3 * promise[i] + _MEMBERS] += status[i] == _OPEN
        sets[3 * promise[i] + _KEPT] |= status[i] == _HELD
    for number in range(1, numbers):
        if sets[3 * number + _MARKED] and not sets[3 * number + _KEPT]:
            if not sets[3 * number + _MEMBERS]:
                return -1, False
            picks -= 1
    has_changed = False
    for i in range(form.assets if picks >= 0 else 0):
        if status[i] != _HELD and (status[i] == _DROPPED or sets[3 * promise[i] + _KEPT]):
            promise[i] = 0
        if status[i] == _OPEN and promise[i] and sets[3 * promise[i] + _MEMBERS] == 1:
            rule_out(state, form.uncounted[i])
            has_changed = True
        elif status[i] == _OPEN and not promise[i] and picks == 0:
            drop(state, i)
            has_changed = True
    state.counters.work += 30 + 4 * form.assets + form.piece_stride
    return picks, has_changed


@inlined
def _is_in_use(state: KernelState, i: int) -> bool:
    return abs(state.node.x[i] - state.form.count_origin[i]) > _IN_USE


@inlined
def _gain(state: KernelState, i: int) -> float:
    """A guess at what dropping the asset adds, under a power that makes small ones count for more together."""
    size = abs(state.node.x[i] - state.form.count_origin[i]) * state.form.volatility[i]
    return size**_GAIN_POWER


@compiled
def list_in_use(state: KernelState) -> int:
    """The open assets that are away from their origin, by falling gain. Returns how many."""
    scratch = state.scratch
    count = 0
    for i in range(state.form.assets):
        if _is_in_use(state, i) and _status(state, i) == _OPEN:
            gain = _gain(state, i)
            place = count
            while place and scratch.gains[place - 1] < gain:
                scratch.gains[place] = scratch.gains[place - 1]
                scratch.order[place] = scratch.order[place - 1]
                place -= 1
            scratch.gains[place] = gain
            scratch.order[place] = i
            count += 1
    state.counters.work += 2 * state.form.assets + count * (30 + 0.5 * count)
    return count


@compiled
def choose_set(state: KernelState, count: int, picks: int) -> int:
    """Of the assets that `list_in_use` left. Puts the set first in scratch.starts, and returns its size.

    The picks go to the assets outside every promise, so that each child drops about as much. Or a promise is narrowed
    to a part of its set, where that part is worth more. The size is 0 if the count is met.
    """
    scratch = state.scratch
    promise = state.node.promise
    members = scratch.sets
    gains = scratch.set_gains
    numbers = min(state.form.most_counted + 1, MOST_PROMISES) + 1
    for number in range(numbers):
        members[number] = 0
        gains[number] = 0.0
    for place in range(count):
        members[promise[scratch.order[place]]] += 1
        gains[promise[scratch.order[place]]] += scratch.gains[place]
    extra = members[0]
    widest = 0
    for number in range(1, numbers):
        if members[number] > 1:
            extra += members[number] - 1
            widest = number if widest == 0 or gains[number] > gains[widest] else widest
    if extra <= picks:
        return 0
    share = gains[0] / (picks + 1) if members[0] > picks else 0.0
    chosen = 0
    longest = members[0] - picks
    if widest and gains[widest] > _WORTH_NARROWING * share:
        chosen = widest
        longest = members[widest] - 1
        share = min(gains[widest] / 2, (gains[0] + gains[widest]) / (picks + 2))
    size = 0
    taken = 0.0
    for place in range(count):
        if promise[scratch.order[place]] == chosen:
            if size and (size == longest or taken + scratch.gains[place] / 2 > share):
                break
            scratch.starts[size] = scratch.order[place]
            taken += scratch.gains[place]
            size += 1
    return size


@compiled
def promise_set(state: KernelState, size: int) -> None:
    """Promise the chosen set a pick. If it was part of a promised set, the rest of that set is free again."""
    promise = state.node.promise
    chosen = state.scratch.starts
    number = promise[chosen[0]]
    if not number:
        is_taken = state.scratch.sets
        for other in range(min(state.form.most_counted + 1, MOST_PROMISES) + 1):
            is_taken[other] = False
        for i in range(state.form.assets):
            is_taken[promise[i]] = True
        number = 1
        while is_taken[number]:
            number += 1
    for i in range(state.form.assets):
        promise[i] *= promise[i] != number
    for place in range(size):
        promise[chosen[place]] = number
