"""A variance problem as variables, pieces and rows, in units where a typical loss is near 1."""

from typing import Self

import numpy as np

from distbb.engines.kernel.backend import Relaxation
from distbb.engines.kernel.on_pieces import OnPieces, PieceRow
from distbb.engines.kernel.split import Split, known_diagonal, variance_of
from distbb.engines.perspective.tuning import perspective_gains
from distbb.problem import Floats, Ints, Mask, Problem

_MOST_DENSE = 200  # assets; a larger factor model keeps its known diagonal, and never becomes a dense matrix


class PieceModel(OnPieces):
    """The further variables are the worst return if there are several, two for each soft row, and a slack for each row.

    The two take up what a soft row lacks and what it has in excess, at its price. The soft rows come first.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.term = variance_of(problem)
        self.risk_weight = problem.objective.risk_weight / self.unit
        soft_rows, reliefs = self._soft_rows()
        self._set_rows(soft_rows + self.rows, reliefs, self.largest_return)
        pull = self.risk_weight * self.term.covariances[0].times(self.term.benchmark)
        self.constant = float(self.term.benchmark @ pull)
        self.slope = self.flat(self.cost.slope - 2 * pull, np.zeros(self.extras))
        self.level = self.flat(self.cost.level, np.zeros(self.extras))
        self.slope[len(self.places)] -= self.return_weight * self.has_worst
        prices = np.repeat([row.price / self.unit for row in problem.soft_rows], 2)
        self.slope[len(self.places) + self.has_worst :][: len(prices)] = prices

    @property
    def perspective(self) -> Self:
        """It meets `Perspective` itself."""
        return self

    @property
    def equations(self) -> Floats:
        """As `Model.equations`."""
        return self.linear[: self.problem.size, self.is_equation].T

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

    def _soft_rows(self) -> tuple[list[PieceRow], Floats]:
        """The rows of the soft limits and of their floors, and each lack's and excess's coefficient in each."""
        limits = self.problem.soft_rows
        rows: list[PieceRow] = []
        reliefs = np.zeros((2 * len(limits), 2 * len(limits)))
        for number, limit in enumerate(limits):
            own = slice(2 * number, 2 * number + 2)
            reliefs[own, len(rows)] = 1.0, -1.0
            rows.append(PieceRow(self.charge(limit.total), limit.low, limit.high))
            if limit.floor is not None:
                reliefs[own, len(rows)] = -1.0
                rows.append(PieceRow(self.charge(limit.floor), -np.inf, 0.0))
        return rows, reliefs[:, : len(rows)]

    def _set_rows(self, rows: list[PieceRow], reliefs: Floats, largest_return: float) -> None:
        """A slack takes each row's value. The safe bound needs finite ends, and a made-up one never binds."""
        size = self.problem.size
        soft_rows = self.problem.soft_rows
        first_slack = self.has_worst + 2 * len(soft_rows)
        self.extras = first_slack + len(rows)
        self.linear = np.zeros((size + self.extras, len(rows)))
        self.linear[size + first_slack :] = -np.eye(len(rows))
        is_touched = np.zeros((len(rows), size), bool)
        ends = [(-largest_return, largest_return)] * self.has_worst
        self.linear[size + self.has_worst : size + first_slack, : reliefs.shape[1]] = reliefs
        for soft in soft_rows:
            most_excess = soft.most_excess(self.problem.leverage)
            ends += [(0.0, most_excess * np.isfinite(limit)) for limit in (soft.low, soft.high)]
        most_reliefs = np.abs(self.linear[size : size + first_slack].T) @ np.array([high for _, high in ends])
        self.is_low_stated = np.zeros(len(rows), bool)
        for number, row in enumerate(rows):
            is_linear, slope, level = self.straight(row.charge)
            self.linear[:size, number] = slope * is_linear
            is_touched[number] = ~is_linear
            self.linear[size, number] -= row.worst
            least, most = np.add(
                self.range_of(row.charge), np.array([-1, 1]) * (0.1 + row.worst * largest_return + most_reliefs[number])
            )
            low = max(row.low, min(least, row.high))
            high = min(row.high, max(most, row.low))
            self.is_low_stated[number] = low == row.low
            constant = float(level @ is_linear)
            ends.append((low - constant, high - constant))
        self.extra_low, self.extra_high = np.array(ends).T
        self.is_equation: Mask = (self.extra_low == self.extra_high)[first_slack:] & ~is_touched.any(axis=1)
        self.is_equation[: reliefs.shape[1]] = False
        self.targets = self.extra_low[first_slack:]
        counts = np.append(self.exists.sum(axis=0), np.ones(self.extras, int))
        self.first: Ints = np.append(0, np.cumsum(counts))
        self.touches: Ints = np.append(is_touched.sum(axis=0), np.zeros(self.extras, int))
        touched = np.argsort(~is_touched, axis=0, kind="stable")[: max(self.touches.max(), 1)].T
        self.touched: Ints = np.ascontiguousarray(np.vstack([touched, np.zeros((self.extras, touched.shape[1]), int)]))
        charges = np.array([row.charge for row in rows]).reshape(len(rows), 2, -1)
        by_touch = charges[touched[self.places % size], :, self.places[:, None]]
        self.row_slope, self.row_level = (
            np.vstack([by_touch[:, :, part], np.zeros((self.extras, touched.shape[1]))]) for part in (0, 1)
        )
