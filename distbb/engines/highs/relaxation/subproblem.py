"""The quadratic model of a program around a point, on a working set of assets.

A piece with amount x and share z pays its perspective d·x²/z. Around a ratio t that is exactly
d·(2tx - t²z) + d·(x - tz)²/z, and the model freezes the last z.

The model only proposes a point and multipliers; `bound.certify` turns them into a bound. In arrays over pieces, row 0
is the out piece. 1e-100 and 1e-12 stand in for a zero divisor.
"""

from typing import NamedTuple

import numpy as np

from distbb.engines.highs.model.program import RISK, Program
from distbb.problem import Floats, Mask

from .binding import Dense, Solved
from .bound import Tangent
from .columns import hull
from .contract import Point, Request, gather
from .cuts import Cuts

_DUST = 1e-13  # a smaller weight is rounding


class Centre(NamedTuple):
    """Where the model is built."""

    x: Floats
    blend: Floats  # the weight of each curve
    ratios: Floats  # t, for each piece
    shares: Floats  # the frozen z


class Curves:
    """The curves of a program, evaluated at x."""

    def __init__(self, program: Program, x: Floats) -> None:
        remainders = [curve.remainder(x) for curve in program.curves]
        self.x = x
        self._is_own = program.is_own
        self.caps = np.where(program.is_own, 0.0, program.caps)
        self.values = np.array([value for value, _ in remainders])
        self.gradients = np.array([gradient for _, gradient in remainders])
        self.diagonals = np.array([curve.diagonal for curve in program.curves])

    def tangent(self, blend: Floats) -> Tangent:
        """A separable function that lies below the curves, weighed by `blend` ≥ 0.

        A curve is f(w) + Σ d·w² at the weights w, with f convex. So it is at least f(x) + f'(x)·(w - x) + Σ d·w².
        """
        slope = blend @ self.gradients
        level = float(blend @ (self.values - self.caps) - slope @ self.x)
        return Tangent(float(blend @ self._is_own), level, slope, blend @ self.diagonals)

    def risk(self, shares: Floats, amounts: Floats) -> tuple[float, float]:
        """The worst own curve, and by how much the others pass their caps, with the diagonal in perspective."""
        squares = (amounts**2 / np.maximum(shares, 1e-12)).sum(axis=0)
        values = self.values + self.diagonals @ squares - self.caps
        return float(values[self._is_own].max(initial=-np.inf)), float(np.maximum(values, 0) @ ~self._is_own)


class Subproblem:
    """Columns: the extras, then the hull of the working assets. Rows: the program's, curves', hull's, then cuts."""

    def __init__(
        self, program: Program, request: Request, working: Mask, centre: Centre, curves: Curves, cuts: Cuts | None
    ) -> None:
        self._program = program
        self._request = request
        self._cut_rows = len(cuts or ())
        allowed = request.allowed
        self._is_merged = program.is_convex and request.tilt is None
        is_plain = working if self._is_merged else ~allowed[0] & (allowed.sum(axis=0) == 1)
        self._assets = np.flatnonzero(working | (centre.x != 0))
        is_flat = request.tilt is None and not curves.diagonals.any()  # then z matters to the count alone
        self._needless = program.needless_low_ends & allowed[0] & is_flat
        self._columns = columns = hull(program.pieces, self._assets, allowed & working, is_plain, self._needless)
        self._owners = self._assets[columns.place]
        self._is_plain = columns.share == 0
        self._ratios = np.where(self._is_plain, centre.x[self._owners], centre.ratios.flat[columns.piece])
        self._fixed = columns.piece[self._is_plain]  # pieces whose share is one
        # One curve without a cap needs no row: it is the objective.
        self._has_curve_rows = len(program.curves) > 1 or bool(np.isfinite(program.high[RISK]))

        cost, hessian = self._curvature(centre, curves)
        if request.tilt is not None:
            cost += request.tilt.flat[columns.piece] * columns.share
        slopes, levels = self._tangents(centre, curves)
        low = np.append(program.low, columns.low)
        high = np.append(program.high, columns.high)
        if self._has_curve_rows:
            low[RISK] = -np.inf if program.is_own.any() else low[RISK]
        else:
            cost += program.cost[RISK] * slopes[0]  # of the only curve
            low[RISK] = 0
            high[RISK] = 0
            slopes = slopes[:0]
            levels = levels[:0]
        extras = len(program.cost)
        padded = np.zeros((len(low), len(low)))
        padded[extras:, extras:] = hessian
        self.dense = Dense(np.append(program.cost, cost), low, high, *self._rows(slopes, levels), padded)
        if cuts:
            rows = np.zeros((len(cuts), len(low)))
            rows[:, RISK] = cuts.is_own
            rows[:, extras:] = -cuts.lines[:, self._owners] * columns.amount
            self.dense = self.dense._replace(
                matrix=np.vstack([self.dense.matrix, rows]),
                row_low=np.append(self.dense.row_low, cuts.floors),
                row_high=np.append(self.dense.row_high, cuts.floors + np.inf),
            )

    def cut_prices(self, prices: Floats) -> Floats:
        """Those of the QP's multipliers that belong to the cuts."""
        return prices[len(prices) - self._cut_rows :]

    def _curvature(self, centre: Centre, curves: Curves) -> tuple[Floats, Floats]:
        """The linear part and the Hessian of the second-order terms."""
        columns = self._columns
        assets = self._assets
        common = np.zeros((len(assets), len(assets)))
        for weight, curve in zip(centre.blend, self._program.curves, strict=True):
            if weight > 0:
                common += weight * curve.hessian(centre.x, assets)
        spread = common[columns.place] * columns.amount[:, None]
        ratios = self._ratios
        is_plain = self._is_plain
        offsets = columns.amount - ratios * columns.share
        shares = np.where(is_plain, 1, centre.shares.flat[columns.piece])
        stiffness = 2 * (centre.blend @ curves.diagonals)[self._owners] / shares
        hessian = spread[:, columns.place] * columns.amount
        if stiffness.any():
            hessian += np.outer(stiffness * offsets, offsets) * (columns.piece[:, None] == columns.piece)
        return -spread @ centre.x[assets] - stiffness * ratios * is_plain, hessian

    def _tangents(self, centre: Centre, curves: Curves) -> tuple[Floats, Floats]:
        """Each curve is at least slopes·columns + level: its remainder's tangent, and d·x²/z ≥ d·(2tx - t²z)."""
        columns = self._columns
        ratios = self._ratios
        slopes = curves.gradients[:, self._owners] * columns.amount
        slopes += curves.diagonals[:, self._owners] * (ratios * (2 * columns.amount - ratios * columns.share))
        fixed = curves.diagonals[:, self._owners] @ (ratios * self._is_plain) ** 2
        return slopes, curves.values - curves.caps - curves.gradients @ centre.x - fixed

    def _rows(self, slopes: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        program = self._program
        columns = self._columns
        counts = np.bincount(columns.place, columns.share > 0, len(self._assets))
        mixed = np.flatnonzero(counts > self._request.allowed[0, self._assets])  # one column's own limit is enough
        own, extras = program.on_extras.shape
        first_mixed = own + len(levels)
        matrix = np.zeros((first_mixed + len(mixed), extras + len(columns.piece)))
        matrix[:own, :extras] = program.on_extras
        matrix[:own, extras:] = program.on_weights[:, self._owners] * columns.amount
        matrix[program.charged, extras:] += program.charges_at(columns.piece, columns.amount, columns.share)
        matrix[own:first_mixed, RISK] = program.is_own[: len(levels)]
        matrix[own:first_mixed, extras:] = -slopes
        matrix[first_mixed:, extras:] = (mixed[:, None] == columns.place) * columns.share
        used = np.zeros(own)
        used[program.charged] = program.levels[:, self._fixed].sum(axis=1)
        least_share = np.where(self._request.allowed[0, self._assets[mixed]], -np.inf, 1)
        low = np.concatenate([program.row_low - used, levels, least_share])
        return matrix, low, np.concatenate([program.row_high - used, levels + np.inf, np.ones(len(mixed))])

    def guess(self, point: Point) -> Solved:
        """A nearby point, in the columns and rows of this model."""
        columns = self._columns
        pieces = self._program.pieces
        shares = point.shares.flat[columns.piece]
        amounts = point.amounts.flat[columns.piece]
        low = pieces.low.flat[columns.piece]
        high = pieces.high.flat[columns.piece]
        at_high = (amounts - low * shares) / np.maximum(high - low, 1e-100) * (high > low)
        is_high = columns.amount > (low + high) / 2 * columns.share + _DUST
        is_plain = self._is_plain
        taken = np.where(is_high, at_high, shares - at_high) / (columns.share + is_plain)
        taken = np.where(self._needless.flat[columns.piece], amounts / (columns.amount + 1e-100), taken)
        values = np.concatenate([point.extras, np.where(is_plain, point.x[self._owners], taken)])
        prices = np.zeros(len(self.dense.row_low))
        known = np.concatenate([point.prices, point.blend]) if self._has_curve_rows else point.prices
        prices[: len(known)] = known
        return Solved(values, prices)

    def multipliers(self, prices: Floats, objective_weight: float = 1.0) -> tuple[Floats, Floats]:
        """Those of the program's rows and of the curves. Only a cap lets the latter exceed the risk's cost.

        Without a cap the RISK column has no upper end, so a larger sum would make the bound -inf.
        """
        program = self._program
        own = len(self._program.row_low)
        cost = objective_weight * program.cost[RISK]
        blend = np.maximum(prices[own : own + len(program.curves)], 0) if self._has_curve_rows else np.array([cost])
        mine = blend[program.is_own] + 1e-100
        if len(mine) and (mine.sum() < cost or (np.isinf(program.high[RISK]) and mine.sum() > cost)):
            blend[program.is_own] = cost * mine / mine.sum()
        return prices[:own], blend

    def primal(self, solved: Solved) -> tuple[Floats, Floats, Floats]:
        """Shares, amounts and extras."""
        columns = self._columns
        shape = self._request.allowed.shape
        extras = len(self._program.cost)
        taken = np.minimum(np.maximum(solved.values[extras:], columns.low), columns.high)
        taken[np.abs(taken) < _DUST] = 0
        amounts = gather(shape, columns.piece, taken * columns.amount)
        if self._is_merged:
            pieces = self._program.pieces
            x = amounts.sum(axis=0)
            shares = pieces.only(pieces.distances(x, self._request.allowed).argmin(axis=0)).astype(float)
            amounts = shares * x
        else:
            shares = gather(shape, columns.piece, taken * columns.share)
            shares.flat[self._fixed] = 1
            shares[0] = 1 - shares.sum(axis=0)
        return shares, amounts, solved.values[:extras].copy()
