"""One LP on a working set of assets and of scenarios, built afresh and started from a remembered basis.

Columns: the extras, the slacks, the hull of the assets, then each window's own.
Rows: the program's, one for each asset with several columns, each window's risk, then each window's own.
"""

from typing import NamedTuple

import highspy
import numpy as np
from highspy import HighsBasisStatus as Basis

from distbb.engines.highs.model.program import RISK, Program
from distbb.problem import Floats, Ints

from .binding import basic_variables, compress, load_rows, solution
from .bound import NO_TANGENT, Tangent
from .columns import hull
from .contract import Request, gather
from .window import Rows, Window

_STATUSES = np.array([Basis.kLower, Basis.kBasic, Basis.kUpper], object)
_LOWER, _BASIC, _UPPER = range(3)


class LpPrices(NamedTuple):
    """All that a bound needs. Most LPs close their node, and are read no further."""

    values: Floats  # of the columns
    slack: float  # how much it leans on the slack columns
    prices: Floats  # of the program's rows
    tangent: Tangent  # under the scenario risks


class LpSolution(NamedTuple):
    """An LP's solution in terms of pieces, with the true risk there."""

    shares: Floats
    amounts: Floats
    extras: Floats
    risk: float  # the worst of the problem's own, over all scenarios
    excess: float  # over the caps on further risks
    marks: Ints  # the labels of the basic columns and the binding rows, but for those of scenarios


class WorkingLp:
    """Lays the LP out for HiGHS, and reads the answer back in the program's terms."""

    def __init__(self, program: Program, request: Request, assets: Ints, windows: list[Window]) -> None:
        self._program = program
        self._request = request
        self._assets = assets
        self._windows = windows
        allowed = request.allowed
        is_plain = ~allowed[0] & (allowed.sum(axis=0) == 1)
        spare_low = program.needless_low_ends & allowed[0] if request.tilt is None else None
        # A piece that the start used stays, at zero: without its column the start's basis would be lost.
        listed = allowed if request.start is None else allowed | ((request.start.shares > 0) & ~is_plain)
        columns = hull(program.pieces, assets, listed, is_plain, spare_low)
        self._columns = columns = columns._replace(high=columns.high * allowed.flat[columns.piece])
        self._fixed = columns.piece[columns.share == 0]  # pieces whose share is one
        several = np.bincount(columns.place, minlength=len(assets)) > 1
        self._mixed = np.flatnonzero(several | (~allowed[0, assets] & ~is_plain[assets]))
        self._first_piece = len(program.cost) + program.slacks.shape[1]
        self._first_window = self._first_piece + len(columns.piece)
        self._first_risk = len(program.row_low) + len(self._mixed)
        self._labels = self._label()

    def _label(self) -> Ints:
        """Numbers that a column or row keeps from one LP to the next, for all but the windows' own."""
        program = self._program
        columns = self._columns
        windows = np.arange(len(self._windows))
        is_low = np.abs(columns.amount) < program.pieces.largest.flat[columns.piece] * columns.share * (1 - 1e-12)
        rows = len(program.row_low)
        size = program.pieces.low.size
        kinds = (np.arange(self._first_piece), self._first_piece + 2 * columns.piece + is_low)
        first_row = self._first_piece + 2 * size
        row_kinds = (np.arange(rows), rows + self._assets[self._mixed], rows + size + windows)
        self._most_labels = first_row + rows + size + len(windows)
        return np.concatenate([*kinds, first_row + np.concatenate(row_kinds)])

    def load(self, highs: highspy.Highs, slack_price: float, marks: Ints) -> None:
        """Pass the LP to HiGHS, with the basis that `marks` describe, if there are any."""
        program = self._program
        columns = self._columns
        tilt = self._request.tilt
        slacks = program.slacks.shape[1]
        tilts = np.zeros(len(columns.piece)) if tilt is None else tilt.flat[columns.piece] * columns.share
        cost = [program.cost, np.full(slacks, slack_price), tilts]
        low = [program.low, np.zeros(slacks), columns.low]
        high = [program.high, np.full(slacks, np.inf), columns.high]
        top, row_low, row_high = self._top_rows()
        blocks = []
        first = self._first_window
        for row, window in zip(top[self._first_risk :], self._windows, strict=True):
            tail = window.tail
            gains, own, floor = window.risk_row(self._assets)
            row[RISK] = tail.cap == np.inf
            row[len(program.cost)] = 1.0
            row[first : first + len(own)] = own
            row[self._first_piece : self._first_window] = gains[columns.place] * columns.amount
            row_low.append(np.array([floor - tail.cap if tail.cap < np.inf else floor]))
            cost.append(np.zeros(len(own)))
            low.append(np.zeros(len(own)))
            high.append(np.full(len(own), np.inf))
            low[-1][0] = -tail.reach * tail.has_level
            high[-1][0] = tail.reach * tail.has_level
            block = window.rows(self._assets[columns.place], columns.amount)
            if first > self._first_window:  # the columns of earlier windows lie between
                block.columns[block.columns >= len(columns.piece)] += first - self._first_window
            blocks.append(block._replace(columns=block.columns + self._first_piece))
            first += len(own)
        starts, indices, values = compress(top)
        rows = Rows(np.diff(starts), indices, values, np.concatenate(row_low))
        lengths, indices, values, lows = map(np.concatenate, zip(rows, *blocks, strict=True))
        tops = np.concatenate([row_high, np.full(len(lows) - len(row_high), np.inf)])
        matrix = np.concatenate([[0], lengths.cumsum()]), indices, values
        load_rows(highs, (np.concatenate(cost), np.concatenate(low), np.concatenate(high)), (lows, tops), matrix)
        self._shape = len(lows), first
        if len(marks):
            highs.setBasis(self._basis(marks, lows))

    def _top_rows(self) -> tuple[Floats, list[Floats], Floats]:
        """All but the scenarios' rows, with the risks' left empty."""
        program = self._program
        columns = self._columns
        own = len(self._program.row_low)
        width = self._first_window + sum(len(window.labels) + 1 for window in self._windows)
        top = np.zeros((self._first_risk + len(self._windows), width))
        top[:own, : self._first_piece] = np.hstack([program.on_extras, program.slacks])
        pieces = top[:, self._first_piece : self._first_window]
        pieces[:own] = program.on_weights[:, self._assets[columns.place]] * columns.amount
        pieces[program.charged] += program.charges_at(columns.piece, columns.amount, columns.share)
        pieces[own : self._first_risk] = (self._mixed[:, None] == columns.place) * columns.share
        used = np.zeros(own)
        used[program.charged] = program.levels[:, self._fixed].sum(axis=1)
        least_share = np.where(self._request.allowed[0, self._assets[self._mixed]], -np.inf, 1)
        return top, [program.row_low - used, least_share], np.append(program.row_high - used, np.ones(len(self._mixed)))

    def _basis(self, marks: Ints, row_low: Floats) -> highspy.HighsBasis:
        """A scenario beyond the level has its excess in the basis, one short of it its row, and one at it neither."""
        is_marked = np.zeros(self._most_labels, bool)
        is_marked[marks[marks < self._most_labels]] = True
        columns = [is_marked[self._labels[: self._first_window]]]
        binding = [is_marked[self._labels[self._first_window :]]]
        for window in self._windows:
            is_kink = (window.labels[:, None] == window.kinks).any(axis=1)
            is_beyond = window.is_beyond & ~is_kink
            columns += [np.array([window.tail.has_level]), is_beyond]
            binding.append(is_beyond | is_kink)
        is_basic = np.concatenate(columns)
        is_binding = np.concatenate(binding)
        basis = highspy.HighsBasis()
        basis.col_status = _STATUSES[is_basic * 1].tolist()
        basis.row_status = _STATUSES[np.where(is_binding, _UPPER * (row_low == -np.inf), _BASIC)].tolist()
        basis.valid = True
        basis.alien = bool(is_basic.sum() != is_binding.sum())  # HiGHS mends an alien one
        return basis

    def read_prices(self, highs: highspy.Highs) -> LpPrices:
        """The multipliers, which are zeros if HiGHS gave none."""
        program = self._program
        rows, width = self._shape
        values, prices = solution(highs)
        if len(values) != width or len(prices) != rows:
            values = np.zeros(width)
            prices = np.zeros(rows)
        tangent = NO_TANGENT
        row = self._first_risk + len(self._windows)
        for weight, window in zip(prices[self._first_risk : row], self._windows, strict=True):
            end = row + len(window.labels)
            tangent = tangent.plus(window.tangent(weight, prices[row:end]))
            row = end
        slack = values[len(program.cost) : self._first_piece].sum()
        return LpPrices(values, slack, prices[: len(program.row_low)], tangent)

    def read_solution(self, highs: highspy.Highs, values: Floats) -> LpSolution:
        """The point and its basis. Each window moves to that point."""
        rows, width = self._shape
        columns = self._columns
        shape = self._request.allowed.shape
        is_basic = np.zeros(width + rows, bool)
        if values.any():
            is_basic[basic_variables(highs)] = True
        taken = values[self._first_piece : self._first_window]
        shares = gather(shape, columns.piece, taken * columns.share)
        shares.flat[self._fixed] = 1
        shares[0] = 1 - shares.sum(axis=0)
        amounts = gather(shape, columns.piece, taken * columns.amount)
        risk = -np.inf
        excess = 0.0
        x = amounts.sum(axis=0)
        column = self._first_window
        row = self._first_risk + len(self._windows)
        for window in self._windows:
            labels = window.labels
            count = len(labels)
            is_kink = ~is_basic[column + 1 : column + 1 + count] & ~is_basic[width + row : width + row + count]
            reached = window.move_to(x, values[column], labels[is_kink & is_basic.any()])
            if window.tail.cap == np.inf:
                risk = max(risk, reached)
            excess += max(reached - window.tail.cap, 0.0)
            column += count + 1
            row += count
        is_marked = np.append(
            is_basic[: self._first_window], ~is_basic[width:][: len(self._labels) - self._first_window]
        )
        marks = self._labels[is_marked & is_basic.any()]
        return LpSolution(shares, amounts, values[: len(self._program.cost)], risk, excess, marks)
