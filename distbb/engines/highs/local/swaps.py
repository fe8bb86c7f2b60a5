"""Swap search: force one asset in or out, let the rest adjust, and keep any gain."""

from collections.abc import Iterator

import numpy as np

from distbb.engines.highs.local.descent import Descent, Found
from distbb.engines.highs.relaxation.bound import certify
from distbb.engines.highs.relaxation.contract import Point
from distbb.problem import Mask

# Assets that are tried from each portfolio, for each unit of breadth.
_ENTRANTS = 8
_LEAVERS = 3


class SwapSearch:
    """Goes one move at a time, so that a search can pause and go on in a later call."""

    def __init__(self, descent: Descent) -> None:
        self._descent = descent
        self._breadths: dict[int, int] = {}  # at which each choice of assets is known to have no better neighbour

    def breadth(self, found: Found) -> int:
        """Of the widest search that failed to improve this choice of assets; 0 if none has."""
        return self._breadths.get(_choice(found), 0)

    def moves(self, found: Found, breadth: int) -> Iterator[Found | None]:
        """Yields the outcome of each move, a better portfolio or None, until no move helps."""
        while self.breadth(found) < breadth:
            for better in self._neighbours(found, breadth):
                yield better
                if better:
                    found = better
                    break
            else:
                self._breadths[_choice(found)] = breadth

    def _neighbours(self, found: Found, breadth: int) -> Iterator[Found | None]:
        descent = self._descent
        program = descent.goal.program_near(found.weights)
        value = float(program.cost @ found.point.extras)
        for asset, allowed in self._regions(found, breadth):
            relaxed = descent.solve(program, allowed, found.point, value - 1e-6 * abs(value))
            if relaxed is None:
                yield None
                continue
            for chosen in self._roundings(asset, allowed, relaxed, breadth):
                yield descent.settle(chosen, found.weights, relaxed, found.loss)

    def _regions(self, found: Found, breadth: int) -> Iterator[tuple[int, Mask]]:
        """Open a position or turn it round, by reduced cost; then close one of the smallest."""
        pieces = self._descent.pieces
        x = found.weights
        point = found.point
        exists = pieces.side != 0
        support = exists & (pieces.direction == np.sign(x))
        support[0] = exists[0]
        program = self._descent.goal.program_near(x)
        reduced_costs = certify(program, exists, point.prices, point.certificate.tangent).reduced_costs
        reduced_costs = np.where(support, np.inf, reduced_costs - np.where(support, reduced_costs, np.inf).min(axis=0))
        widened = support.copy()
        for direction in (1, -1):
            entry = np.where(pieces.direction == direction, reduced_costs, np.inf).min(axis=0)
            for asset in np.argsort(entry)[: min(_ENTRANTS * breadth, np.count_nonzero(entry < np.inf))]:
                allowed = support.copy()
                allowed[:, asset] = pieces.direction[:, asset] == direction
                widened[:, asset] |= allowed[:, asset]
                yield asset, allowed
        held = np.flatnonzero(x)
        for asset in held[np.argsort(np.abs(x[held]) - (x[held] > 0))[: _LEAVERS * breadth]]:
            allowed = widened.copy()
            allowed[1:, asset] = exists[1:, asset] & ~support[1:, asset]
            yield asset, allowed

    def _roundings(self, moved: int, allowed: Mask, relaxed: Point, breadth: int) -> Iterator[Mask]:
        """The nearest portfolio's pieces; then the same without a small position on the side that was entered."""
        x = relaxed.x
        chosen = self._descent.round(allowed, x, relaxed)
        yield chosen
        rivals = np.flatnonzero(~chosen[0] & allowed[0] & (x * x[moved] >= 0))
        for asset in rivals[np.argsort(np.abs(x[rivals]))[: 2 * breadth - 1]]:
            without = allowed.copy()
            without[1:, asset] = False
            yield self._descent.round(without, x, relaxed)


def _choice(found: Found) -> int:
    return hash(np.sign(found.weights).astype(np.int8).tobytes())
