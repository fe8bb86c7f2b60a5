"""A variance problem as variables, pieces and rows, in units where a typical loss is near 1."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.kernel.backend import Relaxation
from distbb.engines.kernel.split import Split, known_diagonal, variance_of
from distbb.engines.perspective.tuning import perspective_gains
from distbb.problem import Floats, Ints, Mask, Problem
from distbb.problem.primitives import Charge, Pieces, Total, Weighted
from distbb.search import Decisions
from distbb.search.regions import narrowed_pieces

_LINEAR = 1e-13  # a row that misses a straight line by less, at every end of an asset's pieces, is linear in it
_MOST_DENSE = 200  # assets; a larger factor model keeps its known diagonal, and never becomes a dense matrix


class Bounded(NamedTuple):
    """low ≤ Σ charge - worst·(the worst return) ≤ high."""

    charge: Charge
    low: float
    high: float
    worst: float = 0.0


class PieceModel:
    """Arrays by piece are flat, as `core/state.py` says. The rows of the returns come last."""

    def __init__(self, problem: Problem) -> None:
        term = variance_of(problem)
        self.problem = problem
        self.pieces = problem.affine_pieces
        self.unit = problem.loss_scale
        self.term = term
        self.risk_weight = problem.objective.risk_weight / self.unit
        self._exists = self.pieces.side != 0
        order = np.argsort(np.where(self._exists, self.pieces.middle, np.inf), axis=0, kind="stable")
        flat = (order * problem.size + np.arange(problem.size)).T
        self.places: Ints = flat[self._exists.flat[flat]]  # of the assets' pieces, in a flattened `Pieces` array
        gains = self._gains()
        return_weight = problem.objective.return_weight * problem.return_scale / self.unit
        self.has_worst = len(gains) > 1 and bool(return_weight)
        rows = [Bounded(self._charge(row.total), row.low, row.high) for row in problem.rows]
        rows += [Bounded(gain, 0.0, np.inf, worst=1.0) for gain in gains if self.has_worst]
        least, most = np.divide(problem.return_range, problem.return_scale)
        rows += [Bounded(gain, least, most) for gain in gains if problem.return_limits]
        self._set_rows(rows, max((np.abs(self._range(gain)).max() for gain in gains), default=0.0) + 1)
        pull = self.risk_weight * term.covariances[0].times(term.benchmark)
        self.constant = float(term.benchmark @ pull)
        cost = self._charge(Weighted(-2 * pull))
        if return_weight and not self.has_worst:
            cost = Charge(*np.subtract(cost, return_weight * np.array(gains[0])))
        self.slope, self.level = (self.flat(part, np.zeros(self.extras)) for part in cost)
        self.slope[len(self.places)] -= return_weight * self.has_worst
        work.spend((3 + len(rows)) * (1e-4 + 5e-8 * len(self.places)))

    @property
    def equations(self) -> Floats:
        """As `Model.equations`."""
        return self.linear[: self.problem.size, self.is_equation].T

    def restriction(self, decisions: Decisions) -> Pieces:
        """The pieces that a node leaves."""
        return narrowed_pieces(self.pieces, decisions)

    def restriction_around(self, weights: Floats) -> Pieces:
        """Leaves each asset the piece that is nearest to its weight."""
        return self.pieces.keeping(self.pieces.nearest(weights))

    def splits(self, diagonal: Floats, stiffness: float) -> list[Split]:
        """There is one way: the perspective on each piece."""
        return [Split(diagonal, stiffness)]

    def diagonal_gains(self, relaxation: Relaxation, split: Split) -> Floats:
        """As `Model.diagonal_gains`."""
        return perspective_gains(relaxation.amounts, relaxation.shares)

    def is_worth_tuning(self, assets: int) -> bool:
        """A tuned diagonal leaves as many factors as assets, which makes each step dearer."""
        loadings = self.term.covariances[0].loadings
        has_few_factors = loadings is not None and loadings.shape[1] < assets
        return not (has_few_factors and assets > _MOST_DENSE and known_diagonal(self.problem).any())

    def flat(self, by_piece: Floats, extras: Floats) -> Floats:
        return np.append(by_piece.flat[self.places], extras)

    def ends(self, narrowed: Pieces) -> tuple[Floats, Floats]:
        """Of every piece. Those that are ruled out have a low end of inf."""
        low, high = (np.where(narrowed.side != 0, *pair) for pair in ((narrowed.low, np.inf), (narrowed.high, -np.inf)))
        return self.flat(low, self._extra_low), self.flat(high, self._extra_high)

    def narrowed(self, low: Floats, high: Floats) -> Pieces:
        """The inverse of `ends`."""
        pieces = self.pieces
        is_allowed = (low <= high)[: len(self.places)]
        kept = self.places[is_allowed]
        lows = pieces.low.copy()
        highs = pieces.high.copy()
        sides = 0 * pieces.side
        lows.flat[kept] = low[: len(is_allowed)][is_allowed]
        highs.flat[kept] = high[: len(is_allowed)][is_allowed]
        sides.flat[kept] = pieces.side.flat[kept]
        return replace(pieces, low=lows, high=highs, side=sides)

    def _charge(self, total: Total) -> Charge:
        return Charge(*(np.where(self._exists, part, 0.0) for part in total.charge(self.pieces)))

    def _gains(self) -> list[Charge]:
        problem = self.problem
        if not (problem.objective.return_weight or problem.return_limits):
            return []
        costs = np.sum([self._charge(cost.total) for cost in problem.costs], axis=0)
        return [Charge(*(np.array(self._charge(gain)) - costs) / problem.return_scale) for gain in problem.gains]

    def _range(self, charge: Charge) -> tuple[float, float]:
        """No portfolio has a total outside it."""
        pieces = self.pieces
        exists = self._exists | ~self._exists.any(axis=0)
        leverage = self.problem.leverage
        values = charge.slope * np.array([pieces.low, pieces.high]) + charge.level
        sloped = float(np.abs(charge.slope).max()) * leverage
        least, most = (np.where(exists, [*values, charge.level], np.inf * sign) for sign in (1, -1))
        return (
            max(least[:2].min(axis=(0, 1)).sum(), least[2].min(axis=0).sum() - sloped),
            min(most[:2].max(axis=(0, 1)).sum(), most[2].max(axis=0).sum() + sloped),
        )

    def _straight(self, charge: Charge) -> tuple[Mask, Floats, Floats]:
        """In which assets it is linear, and the slope and the level of their widest pieces."""
        pieces = self.pieces
        assets = np.arange(self.problem.size)
        widest = np.where(self._exists, pieces.high - pieces.low, -1).argmax(axis=0)
        slope = charge.slope[widest, assets]
        level = charge.level[widest, assets]
        misses = (charge.slope - slope) * np.array([pieces.low, pieces.high]) + charge.level - level
        return (np.abs(misses) * self._exists).max(axis=(0, 1)) < _LINEAR, slope, level

    def _set_rows(self, rows: list[Bounded], largest_return: float) -> None:
        """A slack takes each row's value. The safe bound needs finite ends, and a made-up one never binds."""
        size = self.problem.size
        self.extras = self.has_worst + len(rows)
        self.linear = np.zeros((size + self.extras, len(rows)))
        self.linear[size + self.has_worst :] = -np.eye(len(rows))
        is_touched = np.zeros((len(rows), size), bool)
        ends = [(-largest_return, largest_return)] * self.has_worst
        self.is_low_stated = np.zeros(len(rows), bool)
        for number, row in enumerate(rows):
            is_linear, slope, level = self._straight(row.charge)
            self.linear[:size, number] = slope * is_linear
            is_touched[number] = ~is_linear
            self.linear[size, number] -= row.worst
            least, most = np.add(self._range(row.charge), np.array([-1, 1]) * (0.1 + row.worst * largest_return))
            low = max(row.low, min(least, row.high))
            high = min(row.high, max(most, row.low))
            self.is_low_stated[number] = low == row.low
            constant = float(level @ is_linear)
            ends.append((low - constant, high - constant))
        self._extra_low, self._extra_high = np.array(ends).T
        self.is_equation: Mask = (self._extra_low == self._extra_high)[self.has_worst :] & ~is_touched.any(axis=1)
        self.targets = self._extra_low[self.has_worst :]
        counts = np.append(self._exists.sum(axis=0), np.ones(self.extras, int))
        self.first: Ints = np.append(0, np.cumsum(counts))
        self.touches: Ints = np.append(is_touched.sum(axis=0), np.zeros(self.extras, int))
        touched = np.argsort(~is_touched, axis=0, kind="stable")[: max(self.touches.max(), 1)].T
        self.touched: Ints = np.ascontiguousarray(np.vstack([touched, np.zeros((self.extras, touched.shape[1]), int)]))
        charges = np.array([row.charge for row in rows]).reshape(len(rows), 2, -1)
        by_touch = charges[touched[self.places % size], :, self.places[:, None]]
        self.row_slope, self.row_level = (
            np.vstack([by_touch[:, :, part], np.zeros((self.extras, touched.shape[1]))]) for part in (0, 1)
        )
