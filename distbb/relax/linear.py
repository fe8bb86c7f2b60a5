"""The relaxation of a model without curves: one LP that lives through the search and restarts from its last basis."""

import time

import numpy as np
from highspy import HighsModelStatus as Status
from scipy import sparse

from distbb.problem.arrays import Floats, Ints
from distbb.relax.bound import certify, refute
from distbb.relax.columns import Columns, ends
from distbb.relax.highs import new_highs, run, solution
from distbb.relax.pieces import Mask
from distbb.relax.program import Program
from distbb.relax.relaxation import Answer, Point, Request, entering, gather, is_plainly_infeasible

_BATCH = 32  # assets that join the working set at a time, at least
_SLACK_PRICES = 1e3, 1e5, 1e7, 1e9
_NO_SLACK = 1e-10


class LinearRelaxation:
    """An asset in the working set has a weight column, columns for the ends of its pieces, and two rows."""

    patience_growth = 1.1  # a late solve goes on from where it stopped

    def __init__(self) -> None:
        self._highs = new_highs()
        self._program: Program | None = None
        self._last: Point | None = None

    def solve(self, program: Program, request: Request) -> Answer:
        allowed = request.allowed
        if is_plainly_infeasible(program, allowed):
            return Answer(np.inf)
        if program is not self._program:
            self._load(program)
        joining, bound, limit = np.flatnonzero(~allowed[0] & ~self._working), -np.inf, request.cutoff
        self._resume(request.start)
        prices_of_slack = list(_SLACK_PRICES)
        self._price_slack(prices_of_slack.pop(0))
        while time.perf_counter() < request.deadline:
            self._add_assets(program, joining)
            self._restrict(allowed, request.tilt)
            self._highs.setOptionValue("objective_bound", limit + 1e-6 * abs(limit) + 1e-7)
            status = run(self._highs, request.deadline)
            point, slack = self._read(program, request)
            bound = max(bound, point.certificate.bound)
            if slack > _NO_SLACK and bound < request.cutoff:
                bound = max(bound, refute(program, allowed, point.prices).bound)
            if bound >= request.cutoff:
                return Answer(bound)
            joining = entering(point.certificate.entry, self._working, max(_BATCH, len(self._assets) // 4))
            if len(joining) or status == Status.kTimeLimit:
                continue
            if status == Status.kObjectiveBound and limit < np.inf:
                limit = np.inf
            elif status == Status.kOptimal and slack <= _NO_SLACK:
                self._last = point._replace(basis=(self._highs.getNumCol(), self._highs.getBasis()))
                return Answer(bound, self._last)
            elif prices_of_slack:
                self._price_slack(prices_of_slack.pop(0))
                if status != Status.kOptimal:
                    self._highs.clearSolver()
            else:
                return Answer(bound)
        return Answer(bound, is_late=True)

    def _resume(self, start: Point | None) -> None:
        """After a jump across the tree, the parent's basis is much nearer than the last one."""
        if start and start is not self._last and start.basis and start.basis[0] == self._highs.getNumCol():
            self._highs.setBasis(start.basis[1])
        self._last = None

    def _price_slack(self, price: float) -> None:
        if price != self._slack_price:
            self._highs.changeColsCost(len(self._slacks), self._slacks, np.full(len(self._slacks), price))
            self._slack_price = price

    def _add_slacks(self, program: Program) -> None:
        """Dear columns that relieve the rows, so that the LP is always feasible: HiGHS often fails to find a ray."""
        signs = np.isfinite(program.row_low) * 1.0 - np.isfinite(program.row_high)
        two_sided = np.flatnonzero(signs == 0)
        own = (np.arange(len(signs))[:, None] == two_sided) * 1.0
        matrix = sparse.csc_array(np.column_stack([signs, own, -own]))
        zeros = np.zeros(matrix.shape[1])
        self._slacks, self._slack_price = self._highs.getNumCol() + np.arange(len(zeros)), 0.0
        self._add_columns(zeros, zeros, zeros + np.inf, matrix)

    def _load(self, program: Program) -> None:
        none = np.zeros(0, int)
        assets = none if self._program is None else self._assets
        self._program = program
        self._highs.clearModel()
        self._highs.addRows(len(program.row_low), program.row_low, program.row_high, 0, none, none, none)
        self._add_columns(program.cost, program.low, program.high, program.on_extras.T.tocsc())
        self._add_slacks(program)
        self._working = np.zeros(program.on_weights.shape[1], bool)
        self._assets = self._share_rows = self._indices = none
        self._ends = ends(program.pieces, none, program.pieces.side != 0)
        self._allowed, self._tilt = np.zeros(0, bool), np.zeros(0)
        self._held = np.zeros(0, bool)
        self._add_assets(program, assets)

    def _add_columns(self, cost: Floats, low: Floats, high: Floats, matrix: sparse.csc_array) -> None:
        self._highs.addCols(len(cost), cost, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def _add_assets(self, program: Program, assets: Ints) -> None:
        count, none = len(assets), np.zeros(0, int)
        if not count:
            return
        exists, first_row, first_column = program.pieces.side != 0, self._highs.getNumRow(), self._highs.getNumCol()
        new = ends(program.pieces, assets, exists)
        low, high = np.repeat([[0.0, -np.inf], [0.0, 1.0]], count, axis=1)
        self._highs.addRows(2 * count, low, high, 0, none, none, none)
        dense = np.zeros((first_row + 2 * count, count))
        dense[: len(program.on_weights)] = program.on_weights[:, assets]
        dense[first_row + np.arange(count), np.arange(count)] = 1
        free = np.full(count, np.inf)
        self._add_columns(np.zeros(count), -free, free, sparse.csc_array(dense))
        own_rows = np.add.outer([first_row, first_row + count], new.place)
        rows = np.vstack([np.tile(program.charged[:, None], len(new.piece)), own_rows])
        values = np.vstack([program.charges_at(new.piece, new.amount, new.share), -new.amount, new.share])
        columns = np.broadcast_to(np.arange(len(new.piece)), rows.shape)
        kept = values != 0
        matrix = sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(len(dense), len(new.piece)))
        self._add_columns(new.low, new.low, new.high, matrix)

        self._working[assets] = True
        self._assets = np.append(self._assets, assets)
        self._share_rows = np.append(self._share_rows, first_row + count + np.arange(count))
        self._held = np.append(self._held, np.zeros(count, bool))
        self._indices = np.append(self._indices, first_column + count + np.arange(len(new.piece)))
        self._ends = Columns(*map(np.concatenate, zip(self._ends, new, strict=True)))
        self._allowed = np.append(self._allowed, np.ones(len(new.piece), bool))
        self._tilt = np.append(self._tilt, new.low)

    def _restrict(self, allowed: Mask, tilt: Floats | None) -> None:
        """Tell HiGHS only what changed."""
        columns = self._ends
        is_allowed, held = allowed.flat[columns.piece], ~allowed[0, self._assets]
        if len(changed := np.flatnonzero(is_allowed != self._allowed)):
            high = columns.high[changed] * is_allowed[changed]
            self._highs.changeColsBounds(len(changed), self._indices[changed], columns.low[changed], high)
        for place in np.flatnonzero(held != self._held):
            self._highs.changeRowBounds(self._share_rows[place], 1 if held[place] else -np.inf, 1)
        costs = columns.low if tilt is None else tilt.flat[columns.piece] * columns.share
        if len(changed := np.flatnonzero(costs != self._tilt)):
            self._highs.changeColsCost(len(changed), self._indices[changed], costs[changed])
        self._allowed, self._held, self._tilt = is_allowed, held, costs

    def _read(self, program: Program, request: Request) -> tuple[Point, float]:
        """The solution, and how much it leans on the slack columns."""
        values, prices = solution(self._highs)
        prices, shape, taken = prices[: len(program.row_low)], request.allowed.shape, values[self._indices]
        shares = gather(shape, self._ends.piece, taken * self._ends.share)
        shares[0] = 1 - shares.sum(axis=0)
        amounts = gather(shape, self._ends.piece, taken * self._ends.amount)
        extras = values[: len(program.cost)]
        value = float(program.cost @ extras + self._tilt @ taken)
        proof = certify(program, request.allowed, prices, tilt=request.tilt)
        point = Point(amounts.sum(axis=0), shares, amounts, extras, value, prices, np.zeros(0), proof)
        return point, values[self._slacks].sum()
