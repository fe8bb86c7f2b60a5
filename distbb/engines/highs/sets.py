"""Branching on sets of assets, for relaxations that cannot feel the count.

There, holding an asset changes nothing, and dropping a small one very little. So a branch asks whether any asset of a
set is held. One child drops the whole set. In the other the set is *promised* a position, which uses up a pick. Once
all picks are used, the assets outside every promise are out. No relaxation reads the promises: ignoring them only
relaxes a node.
"""

from math import log

import numpy as np

from distbb.problem import Floats, Ints, Mask
from distbb.problem.count import OriginCount
from distbb.problem.primitives import Pieces

MOST_PROMISES = 255  # a node stores each number in a byte


class FromOrigin:
    """Turns arrays over pieces so that row 0 is the piece that the scarce count leaves out, as `settle` expects."""

    def __init__(self, count: OriginCount, pieces: Pieces) -> None:
        self.count = count
        self._pieces = pieces
        rows, size = pieces.low.shape
        at_origin = count.at_origin(pieces)
        origin_rows = np.where(at_origin.any(axis=0), at_origin.argmax(axis=0), rows)  # an added row, for none
        self._order = np.repeat(np.arange(rows + 1)[:, None], size, axis=1)
        self._order[origin_rows, np.arange(size)] = 0
        self._order[0] = origin_rows

    def turned(self, by_piece: np.ndarray) -> np.ndarray:
        """With each asset's origin first."""
        if not self.count.is_of_trades:
            return by_piece
        return np.take_along_axis(np.vstack([by_piece, np.zeros_like(by_piece[:1])]), self._order, axis=0)

    def turned_back(self, turned: Mask) -> Mask:
        """The inverse of `turned`."""
        return np.take_along_axis(turned, self._order, axis=0)[:-1] if self.count.is_of_trades else turned

    def settle(self, allowed: Mask, promises: Ints) -> tuple[Mask, Ints]:
        """As the function `settle`, on a mask that is not turned."""
        turned, promises = settle(self.turned(allowed), promises, self.count.most)
        return self.turned_back(turned), promises

    def to_store(self, allowed: Mask, promises: Ints) -> Ints:
        """A stored node has only a promise to say that an asset is traded in either direction."""
        if not self.count.is_of_trades:
            return promises
        keeping, buying, selling = ((side & allowed).any(axis=0) for side in self.count.sides(self._pieces))
        is_owed = ~keeping & buying & selling & (promises == 0)
        numbers = np.where(is_owed, promises.max() + np.cumsum(is_owed), promises)
        return np.where(numbers > MOST_PROMISES, 0, numbers)


def settle(allowed: Mask, promises: Ints, most: int) -> tuple[Mask, Ints]:
    """What follows from the count. `promises` numbers each asset's set from 1, or is 0.

    A promise is kept by a held asset, and one with a single asset left holds it. If they cannot all be kept, no piece
    is allowed.
    """
    allowed = allowed.copy()
    is_held = ~allowed[0]
    sets = int(promises.max())
    if sets:
        is_owed: Mask = np.bincount(promises, minlength=sets + 1) > 0
        is_owed[promises[is_held]] = is_owed[0] = False
        promises = np.where(is_owed[promises] & allowed[1:].any(axis=0), promises, 0)
        sizes = np.bincount(promises, minlength=sets + 1) * is_owed
        allowed[0] &= sizes[promises] != 1
        allowed &= bool(sizes[is_owed].all())
        promises = np.where(sizes > 1, np.cumsum(sizes > 1), 0)[promises]
    spare = most - np.count_nonzero(~allowed[0]) - promises.max()
    if spare <= 0:
        allowed[1:] &= (~allowed[0] | (promises > 0)) & (spare == 0)
    return allowed, promises


def choose_sets(assets: Ints, gains: Floats, promises: Ints, picks: int) -> list[Ints]:
    """Sets that use up the picks, so that each child drops about as much of the `gains` of the `assets` in use.

    The picks go to the assets outside every promise. A promise may first be narrowed to a part of its set, which costs
    one more child and frees the rest. That is done while it raises the least gain for each doubling of the children.
    """
    order = np.argsort(-gains)
    members: list[list[tuple[float, int]]] = [[] for _ in range(promises.max() + 1)]
    for gain, asset, number in zip(*(part[order].tolist() for part in (gains, assets, promises[assets])), strict=True):
        members[number].append((gain, asset))
    promised = sorted((own for own in members[1:] if len(own) > 1), key=lambda own: -sum(gain for gain, _ in own[1:]))
    plans = (_plan(members[0], promised[:count], picks) for count in range(0 if picks else 1, len(promised) + 1))
    return [np.array(chosen) for chosen in max(plans, key=lambda plan: plan[0], default=(0, []))[1]]


def _plan(
    free: list[tuple[float, int]], narrowed: list[list[tuple[float, int]]], picks: int
) -> tuple[float, list[list[int]]]:
    """Its merit, and its sets. Each list of gains and assets falls."""
    left = sum(gain for own in (free, *narrowed) for gain, _ in own)
    sets = []
    least = np.inf
    count = len(narrowed) + picks
    for place in range(count):
        is_narrowing = place < len(narrowed)
        own = narrowed[place] if is_narrowing else sorted(free, reverse=True)
        longest = len(own) - (1 if is_narrowing else count - place)  # each later child needs an asset too
        if longest < 1:
            return -1.0, []
        taken = own[0][0]
        length = 1
        while length < longest and taken + own[length][0] / 2 < left / (count - place + 1):
            taken += own[length][0]
            length += 1
        sets.append([asset for _, asset in own[:length]])
        rest = own[length:]
        free = [*free, *rest] if is_narrowing else rest
        left -= taken
        least = min(least, taken)
    return min(least, left) / log(len(sets) + 1), sets


def promise(promises: Ints, chosen: Ints) -> Ints:
    """The promises once `chosen` has one. If it was part of a promised set, the rest of that set is free again."""
    number = promises[chosen[0]] or promises.max() + 1
    promises = promises * (promises != number)
    promises[chosen] = number
    return promises
