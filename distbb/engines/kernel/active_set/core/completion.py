"""When few assets are left to choose, score every choice at once by Schur complements.

The score is the least of the Lagrangian over the held legs and the chosen ones, with no limits but the chosen legs'
signs, so it is a lower bound. A leg that is in no choice below the cutoff is dropped.
"""

from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import close
from distbb.engines.kernel.native.simd import WIDTH, bits, lesser, load, lowest_bit, splat, store, total, where
from distbb.engines.kernel.native.vectors import combine
from distbb.problem import Floats, Ints

from .bound import row_terms
from .decisions import drop
from .matrix import row_start
from .state import KernelState

# With more legs than these, branching is cheaper.
MOST_HELD = 64
MOST_PAIRED = 400  # open legs, with two picks left
_MOST_TRIPLED = 100  # open legs, with three
PENALTY = 200.0  # on the square of each equation: it is zero at every portfolio, so any value is valid

# The outcomes of `complete`.
UNDECIDED = 0
NARROWED = 1
EMPTY = 2

_SMALL_PIVOT = 1e-7  # relative to the penalty; below it, rounding could decide
_ROUNDING = 1e-10  # an allowance, always in favour of keeping a choice

# The levels of `linear` and `diagonal`: before the first of three picks, and after it.
_BASE = 0
_PICKED = 1


class Choices(NamedTuple):
    """Scratch. Entries follow `legs`: the open legs by rising reduced cost, then the held ones."""

    own: Floats  # by column: the diagonal of the penalised Hessian H
    equations: Ints  # the rows that are equations
    stride: int  # of `schur`
    legs: Ints
    reduced_cost: Floats
    floor: Floats
    survives: Floats
    factor: Floats  # a row of H's Cholesky factor for each held leg, then one for each equation
    starts: Ints
    times: Floats
    row: Floats
    schur: Floats
    linear: Floats  # by level
    diagonal: Floats
    link: Floats  # the first pick's row of the Cholesky factor


@inlined
def _list_legs(state: KernelState, choices: Choices, is_sorted: bool) -> tuple[int, int]:
    """Fills choices.legs. Returns the number of open legs, and that of open and held legs together."""
    node = state.node
    count = 0
    keys = choices.row
    unsorted = choices.survives
    for j in range(state.counters.legs):
        keys[count] = max(state.pieces.reduced_cost[j], 0.0)
        unsorted[count] = j
        choices.legs[count] = j
        count += node.is_open[j] > 0
    if is_sorted:
        store(keys, count, np.inf)
        for u in range(count):
            choices.legs[u] = -1
        for u in range(count):
            ranks = splat(0.0)
            for k in range(0, count, WIDTH):
                ranks = ranks + where(load(keys, k) < keys[u], 1.0, 0.0)
            rank = int(total(ranks))
            while choices.legs[rank] >= 0:
                rank += 1
            choices.legs[rank] = int(unsorted[u])
            choices.reduced_cost[rank] = keys[u]
    listed = count
    for j in range(state.counters.legs):
        choices.legs[listed] = j
        listed += node.is_held[j] > 0
    return count, listed


@inlined
def _lagrangian(state: KernelState, choices: Choices, listed: int) -> float:
    """Lists the linear terms and the equations, and returns the value at zero.

    With the multipliers y, L = loss + y'Gx + PENALTY/2·Σ (g·x - level)² over the equations g·x = level. It equals the
    loss at every portfolio. Slacks and plain variables enter it linearly, and are put at their cheaper end.
    """
    counters = state.counters
    rows = state.source.rows
    x = state.node.x
    linear = choices.linear[_BASE]
    diagonal = choices.diagonal[_BASE]
    stride = len(choices.row)
    value = row_terms(state)
    for j in range(counters.legs, counters.columns):
        value += min(state.node.gradient[j] * state.node.lo[j], state.node.gradient[j] * state.node.hi[j])
    for u in range(listed):
        j = choices.legs[u]
        linear[u] = state.pieces.cost[j]
        diagonal[u] = choices.own[j]
        choices.floor[u] = state.pieces.floor[j]
        choices.survives[u] = 0.0
        for r in range(counters.rows):
            linear[u] += x[counters.columns + r] * rows[r, j]
    for e in range(len(choices.equations)):
        r = choices.equations[e]
        level = state.node.lo[counters.columns - counters.rows + r]
        value += 0.5 * PENALTY * level**2
        for u in range(listed):
            choices.factor[e * stride + u] = rows[r, choices.legs[u]]
            linear[u] -= PENALTY * level * rows[r, choices.legs[u]]
    return value


@inlined
def _schur_row(state: KernelState, choices: Choices, u: int, known: int, first: int, end: int, out: Floats) -> None:
    """out[first:end] = leg u's row of H, less what the `known` rows of the factor explain."""
    stride = len(choices.row)
    equations = len(choices.equations)
    for p in range(known):
        choices.starts[p] = p * stride + first
        choices.times[p] = choices.factor[p * stride + u] * (PENALTY if p < equations else -1.0)
    combine(choices.factor, choices.starts, choices.times, known, out[first:], end - first)
    cache = state.matrix.cache[row_start(state, choices.legs[u]) :]
    for v in range(first, end):
        out[np.uint64(v)] += cache[np.uint64(choices.legs[np.uint64(v)])]


@inlined
def _pick(choices: Choices, into: int, u: int, row: Floats, first: int, end: int, link: Floats) -> float:
    """Eliminate leg u, whose row of the Schur complement is `row`. Returns minus the root of twice its gain."""
    scale = 1 / np.sqrt(choices.diagonal[_BASE, u])
    pull = choices.linear[_BASE, u] * scale
    for k in range(first, end, WIDTH):
        part = scale * load(row, k)
        store(link, k, part)
        store(choices.linear[into], k, load(choices.linear[_BASE], k) - pull * part)
        store(choices.diagonal[into], k, load(choices.diagonal[_BASE], k) - part * part)
    return pull


@compiled
def _eliminate_held(state: KernelState, choices: Choices, count: int, listed: int) -> float:
    """The least of the Lagrangian over the held legs alone, or nan if they are nearly dependent."""
    value = _lagrangian(state, choices, listed)
    stride = len(choices.row)
    known = len(choices.equations)
    for u in range(listed - 1, count - 1, -1):
        if not choices.diagonal[_BASE, u] > _SMALL_PIVOT * max(choices.own[choices.legs[u]], 1.0):
            return np.nan
        _schur_row(state, choices, u, known, 0, u, choices.row)
        value -= 0.5 * _pick(choices, _BASE, u, choices.row, 0, u, choices.factor[known * stride :]) ** 2
        known += 1
    state.counters.work += 200 + listed * (8 + known * (1 + 0.05 * known))
    return value


@inlined
def _singles(state: KernelState, choices: Choices, count: int, need: float) -> None:
    """Marks each leg whose gain, at its best size between floor and cap, is more than `need`."""
    for u in range(count):
        linear = choices.linear[_BASE, u]
        curvature = max(choices.diagonal[_BASE, u] - _ROUNDING, 1e-100)
        x = min(max(-linear / curvature, choices.floor[u]), state.pieces.cap[choices.legs[u]])
        choices.survives[u] = not -x * (linear + 0.5 * curvature * x) <= need


@compiled
def _pairs(choices: Choices, level: int, first: int, end: int, need: float, room: float, pull: float) -> int:
    """Marks the pairs from `first` on that gain more than `need`, after the pick that `pull` and `link` describe.

    A choice whose best weights are not all positive does no better than a part of it, and is passed over. So if
    such a part gains enough, nothing can be said: then this returns -1, and otherwise the number of pairs.

    For linear terms lu, lv and the block [[du, cross], [cross, dv]], the best weights are (u_part, v_part) divided by
    the determinant, and twice the gain is lu²/du + v_part²/(du·determinant). `pick_part` has the sign of the earlier
    pick's weight. Pairs whose reduced costs sum to `room` are ruled out by the safe bound.
    """
    linear = choices.linear[level]
    diagonal = choices.diagonal[level]
    link = choices.link
    reduced = choices.reduced_cost
    schur = choices.schur
    stride = choices.stride
    found = 0
    last = end
    if need <= 0 and pull < 0:
        return -1
    for u in range(first, end):
        if reduced[u] >= room:
            break
        lu = linear[u]
        du = diagonal[u]
        su = link[u]
        left = 2 * need * du - lu * lu
        if left <= 0 and lu < 0 and pull * du < su * lu:
            return -1
        while last > u + 1 and reduced[u] + reduced[last - 1] >= room:
            last -= 1
        for k in range(u + 1, last, WIDTH):
            cross = load(schur, u * stride + k) - su * load(link, k)
            lv = load(linear, k)
            dv = load(diagonal, k)
            v_part = cross * lu - du * lv
            determinant = du * dv - cross * cross
            hits = bits(v_part * v_part >= left * determinant)
            if hits:
                u_part = cross * lv - dv * lu
                pick_part = 0.0 - pull * determinant - su * u_part - load(link, k) * v_part
                hits &= bits(lesser(lesser(u_part, v_part), pick_part) > 0.0)
            while hits:
                v = k + lowest_bit(hits)
                hits &= hits - 1
                if v < last and _clears_floors(choices, level, u, v, schur[u * stride + v] - su * link[v], need):
                    choices.survives[u] = choices.survives[v] = 1.0
                    found += 1
    return found


@inlined
def _clears_floors(choices: Choices, level: int, u: int, v: int, cross: float, need: float) -> bool:
    """Whether the pair still gains enough once the worse of its two floors is met.

    Raising u by t from its best weight, while v follows, costs t²·determinant/(2·dv).
    """
    lu = choices.linear[level, u]
    lv = choices.linear[level, v]
    du = choices.diagonal[level, u]
    dv = choices.diagonal[level, v]
    determinant = du * dv - cross * cross
    if determinant < _SMALL_PIVOT * du * dv:
        return True
    xu = (cross * lv - dv * lu) / determinant
    xv = (cross * lu - du * lv) / determinant
    lift = max(max(choices.floor[u] - xu, 0.0) ** 2 / dv, max(choices.floor[v] - xv, 0.0) ** 2 / du)
    return -(lu * xu + lv * xv) - lift * determinant > 2 * need


@inlined
def _are_independent(choices: Choices, level: int, first: int, end: int) -> bool:
    smallest = np.inf
    for u in range(first, end):
        smallest = min(smallest, choices.diagonal[level, u])
    return smallest > _SMALL_PIVOT * PENALTY


@compiled
def _triples(choices: Choices, count: int, need: float, room: float) -> int:
    """Each leg in turn is the first pick, and `_pairs` scores the legs after it. Returns a count or -1 likewise."""
    found = 0
    for u in range(count):
        if choices.reduced_cost[u] >= room:
            break
        pull = _pick(choices, _PICKED, u, choices.schur[u * choices.stride :], u + 1, count, choices.link)
        if not _are_independent(choices, _PICKED, u + 1, count):
            return -1
        pairs = _pairs(choices, _PICKED, u + 1, count, need - 0.5 * pull**2, room - choices.reduced_cost[u], pull)
        if pairs < 0:
            return -1
        choices.survives[u] += pairs
        found += pairs
    return found


@compiled
def _score(state: KernelState, choices: Choices, picks: int, count: int, listed: int, need: float, room: float) -> int:
    if need <= 0 or not _are_independent(choices, _BASE, 0, count):
        return -1
    known = len(choices.equations) + listed - count
    for u in range(count):
        _schur_row(state, choices, u, known, u + 1, count, choices.schur[u * choices.stride :])
    state.counters.work += count * (40 + count * (0.5 + 0.04 * known)) + 0.1 * count**picks
    if picks == 3:
        return _triples(choices, count, need, room)
    for k in range(0, count + WIDTH, WIDTH):
        store(choices.link, k, 0.0)
    return _pairs(choices, _BASE, 0, count, need, room, -1.0)  # no earlier pick: this pull passes its sign tests


@inlined
def is_worth_completing(state: KernelState) -> bool:
    """Whether so few picks and legs are left that scoring every choice beats branching."""
    held = state.node.count_held[0]
    undecided = state.node.count_open[0]
    picks = state.rules.most[0] - held
    if not state.counters.use_completion or state.counters.cutoff == np.inf:
        return False
    if held > MOST_HELD or not 0 < picks < undecided:
        return False
    return picks == 1 or (picks == 2 and undecided <= MOST_PAIRED) or (picks == 3 and undecided <= _MOST_TRIPLED)


@compiled
def complete(state: KernelState, choices: Choices, bound: float) -> int:
    """Drop the legs that are in no choice below `proved`. `bound` and pieces.reduced_cost come from one `safe_bound`.

    Minimising L (see `_lagrangian`) over the held legs, free of their limits, leaves value + l'x + x'Sx/2 in the open
    legs, where S is the Schur complement. A choice of legs lowers that by a gain of at most l'S⁻¹l/2 on its block. So
    it can have a loss below `proved` only if it gains more than need = value - proved.
    """
    counters = state.counters
    picks = int(state.rules.most[0] - state.node.count_held[0])
    count, listed = _list_legs(state, choices, picks > 1)
    value = _eliminate_held(state, choices, count, listed)
    if not np.isfinite(value):
        return UNDECIDED
    proved = counters.cutoff + 0.01 * (counters.loss - counters.cutoff)  # past the cutoff even after rounding
    need = value - proved - _ROUNDING * (1 + abs(value))
    if picks == 1:
        _singles(state, choices, count, need)
    elif _score(state, choices, picks, count, listed, need, proved - bound) < 0:
        return UNDECIDED
    dropped = 0
    for u in range(count):
        if not choices.survives[u]:
            drop(state, choices.legs[u])
            dropped += 1
    if dropped:
        close(state.counters, proved)
    if dropped == count and need > 0:
        return EMPTY
    return NARROWED if dropped else UNDECIDED
