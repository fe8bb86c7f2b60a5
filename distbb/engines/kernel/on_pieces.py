"""The rules and costs of a problem on its pieces, for the backends that work on those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.problem import Floats, Ints, Mask, Problem
from distbb.problem.primitives import Charge, Pieces, Total
from distbb.search import Decisions
from distbb.search.regions import narrowed_pieces

_LINEAR = 1e-13  # a row that misses a straight line by less, at every end of an asset's pieces, is linear in it


class PieceRow(NamedTuple):
    """low ≤ Σ charge - worst·(the worst return) ≤ high."""

    charge: Charge
    low: float
    high: float
    worst: float = 0.0


class OnPieces:
    """The part of a `Model` that does not depend on the risk. Losses are in units of `loss_scale`.

    A kernel's arrays by piece are flat: each asset's pieces by rising weight, and then one for each further variable.
    The rows of the returns come last.
    """

    # The ends of the further variables, which a subclass sets.
    extra_low: Floats
    extra_high: Floats

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pieces = problem.affine_pieces
        self.unit = problem.loss_scale
        self.exists = self.pieces.side != 0
        order = np.argsort(np.where(self.exists, self.pieces.middle, np.inf), axis=0, kind="stable")
        flat = (order * problem.size + np.arange(problem.size)).T
        self.places: Ints = flat[self.exists.flat[flat]]  # of the assets' pieces, in a flattened `Pieces` array

        gains = self._gains()
        self.return_weight = problem.objective.return_weight * problem.return_scale / self.unit
        self.has_worst = len(gains) > 1 and bool(self.return_weight)  # then a variable takes the worst return
        self.largest_return = 1 + max((np.abs(self.range_of(gain)).max() for gain in gains), default=0.0)
        self.cost = Charge(*np.zeros((2, *self.exists.shape)))
        if self.return_weight and not self.has_worst:
            self.cost = Charge(*(-self.return_weight * np.array(gains[0])))

        self.rows = [PieceRow(self.charge(row.total), row.low, row.high) for row in problem.rows]
        if self.has_worst:
            self.rows += [PieceRow(gain, 0.0, np.inf, worst=1.0) for gain in gains]
        if problem.return_limits:
            least, most = np.divide(problem.return_range, problem.return_scale)
            self.rows += [PieceRow(gain, least, most) for gain in gains]
        work.spend((3 + len(self.rows)) * (1e-4 + 5e-8 * len(self.places)))

    def restriction(self, decisions: Decisions) -> Pieces:
        """The pieces that a node leaves."""
        return narrowed_pieces(self.pieces, decisions)

    def restriction_around(self, weights: Floats) -> Pieces:
        """Leaves each asset the piece that is nearest to its weight."""
        return self.pieces.keeping(self.pieces.nearest(weights))

    def flat(self, by_piece: Floats, extras: Floats) -> Floats:
        """An array that is laid out as `Pieces`, in the kernel's order."""
        return np.append(by_piece.flat[self.places], extras)

    def ends(self, narrowed: Pieces) -> tuple[Floats, Floats]:
        """Of every piece. Those that are ruled out have a low end of inf."""
        low = np.where(narrowed.side != 0, narrowed.low, np.inf)
        high = np.where(narrowed.side != 0, narrowed.high, -np.inf)
        return self.flat(low, self.extra_low), self.flat(high, self.extra_high)

    def narrowed(self, low: Floats, high: Floats) -> Pieces:
        """The inverse of `ends`."""
        pieces = self.pieces
        is_allowed = (low <= high)[: len(self.places)]
        kept = self.places[is_allowed]
        lows = pieces.low.copy()
        highs = pieces.high.copy()
        sides = np.zeros_like(pieces.side)
        lows.flat[kept] = low[: len(is_allowed)][is_allowed]
        highs.flat[kept] = high[: len(is_allowed)][is_allowed]
        sides.flat[kept] = pieces.side.flat[kept]
        return replace(pieces, low=lows, high=highs, side=sides)

    def charge(self, total: Total) -> Charge:
        """The total on each piece, and zero where an asset has no such piece."""
        return Charge(*(np.where(self.exists, part, 0.0) for part in total.charge(self.pieces)))

    def range_of(self, charge: Charge) -> tuple[float, float]:
        """No portfolio has a total outside it."""
        pieces = self.pieces
        exists = self.exists | ~self.exists.any(axis=0)
        values = charge.slope * np.array([pieces.low, pieces.high]) + charge.level
        sloped = float(np.abs(charge.slope).max()) * self.problem.leverage
        least = np.where(exists, [*values, charge.level], np.inf)
        most = np.where(exists, [*values, charge.level], -np.inf)
        return (
            max(least[:2].min(axis=(0, 1)).sum(), least[2].min(axis=0).sum() - sloped),
            min(most[:2].max(axis=(0, 1)).sum(), most[2].max(axis=0).sum() + sloped),
        )

    def straight(self, charge: Charge) -> tuple[Mask, Floats, Floats]:
        """In which assets it is linear, and the slope and the level of their widest pieces."""
        pieces = self.pieces
        assets = np.arange(self.problem.size)
        widest = np.where(self.exists, pieces.high - pieces.low, -1).argmax(axis=0)
        slope = charge.slope[widest, assets]
        level = charge.level[widest, assets]
        misses = (charge.slope - slope) * np.array([pieces.low, pieces.high]) + charge.level - level
        return (np.abs(misses) * self.exists).max(axis=(0, 1)) < _LINEAR, slope, level

    def _gains(self) -> list[Charge]:
        problem = self.problem
        if not (problem.objective.return_weight or problem.return_limits):
            return []
        costs = np.sum([self.charge(cost.total) for cost in problem.costs], axis=0)
        return [Charge(*(np.array(self.charge(gain)) - costs) / problem.return_scale) for gain in problem.gains]
