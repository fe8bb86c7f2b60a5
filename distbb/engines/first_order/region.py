"""The linear rules as a box and a few rows, and projections on them."""

import numpy as np
from scipy.optimize import brentq, linprog

from distbb.errors import DistbbError
from distbb.problem import Floats, Problem, is_net, net_return
from distbb.problem.primitives import Distance, Total, Weighted

TOLERANCE = 1e-11
NEWTON_STEPS = 200
DUST = 1e-5  # multiplicative steps never reach zero; a smaller position or trade is meant to be none
# Statuses of SciPy's linprog.
_SOLVED = 0
_INFEASIBLE = 2


class Polytope:
    """The points v with 0 <= v <= caps and lows <= rows @ v <= highs.

    v is the weights. With trades to count or short sales, it is the purchases
    followed by the sales, which makes costs and turnover linear.
    """

    def __init__(self, problem: Problem) -> None:
        size = problem.size
        lowest, highest = problem.pieces.span(problem.pieces.side != 0, np.arange(size))
        origins = [total.origin for total in problem.totals if isinstance(total, Distance)]
        has_trades = bool(origins) or lowest.any()
        self.base = np.clip(origins[0] if origins else np.zeros(size), lowest, highest)
        if has_trades:
            self.signs = np.array([[1.0], [-1.0]])
            self.caps = np.concatenate([highest - self.base, self.base - lowest])
        else:
            self.signs = np.array([[1.0]])
            self.caps = highest - self.base
        self.gains = self._slopes(problem.gains[0]) - sum(self._slopes(cost.total) for cost in problem.costs)
        # The budget comes first.
        limits: list[tuple[Total, float, float]] = [(Weighted(np.ones(size)), *problem.net_range)]
        limits += [(row.total, row.low, row.high) for row in problem.rows if not is_net(row.total)]
        rows = []
        ranges = []
        for total, low, high in limits:
            rows.append(self._slopes(total))
            ranges.append(np.subtract((low, high), total.value(self.base)))
        if problem.return_limits:
            needed = np.subtract(problem.return_range, net_return(problem, self.base))
            rows.append(self.gains / problem.return_scale)
            ranges.append(needed / problem.return_scale)
        self.rows = np.array(rows)
        self.lows = np.array([low for low, _ in ranges])
        self.highs = np.array([high for _, high in ranges])
        # A very volatile asset takes shorter steps, or it would set the step of all.
        term = problem.risk.terms[0]
        typical_variance = problem.risk.scale ** (2 / term.degree)
        asset_metric = np.maximum(1.0, term.variances() / (20 * typical_variance))
        self.metric = np.tile(asset_metric, len(self.signs))
        self.has_fixed_budget = self.lows[0] == self.highs[0]
        self.is_in_simplex = not has_trades and self.has_fixed_budget and self.metric.max() == 1

    def _slopes(self, total: Total) -> Floats:
        if isinstance(total, Distance):
            return np.concatenate([total.up, total.down])
        assert isinstance(total, Weighted)
        return self.pull_back(total.coefficients)

    def weights(self, v: Floats) -> Floats:
        """The portfolio that a point stands for."""
        return self.base + (self.signs * v.reshape(len(self.signs), -1)).sum(axis=0)

    def point(self, weights: Floats) -> Floats:
        """The point that stands for a portfolio, with no asset both bought and sold."""
        return np.maximum(self.pull_back(weights - self.base), 0)

    def pull_back(self, gradient: Floats) -> Floats:
        """A gradient in the weights as a gradient in v."""
        return (self.signs * gradient).ravel()

    def contains(self, v: Floats, tolerance: float = TOLERANCE) -> bool:
        """Whether a point with no negative entry meets the caps and the rows."""
        totals = self.rows @ v
        violation = max((self.lows - totals).max(), (totals - self.highs).max(), (v - self.caps).max())
        return bool(violation <= tolerance)

    def cheapest(self, costs: Floats) -> Floats | None:
        """The vertex of least cost, or None if the region is empty."""
        rows = np.vstack([self.rows, -self.rows])
        limits = np.concatenate([self.highs, -self.lows])
        finite = np.isfinite(limits)
        bounds = [(0.0, float(cap)) for cap in self.caps]
        scaled = costs / (np.abs(costs).max() or 1)
        found = linprog(
            scaled, rows[finite], limits[finite], bounds=bounds, options={"primal_feasibility_tolerance": 1e-9}
        )
        if found.status not in (_SOLVED, _INFEASIBLE):
            raise DistbbError(f"HiGHS could not find a first portfolio: {found.message}")
        return found.x


class Projection:
    """The nearest point of a region in Euclidean distance, found from the multipliers of the last call."""

    def __init__(self, region: Polytope) -> None:
        self.region = region
        self.multipliers = np.zeros(len(region.rows))

    def __call__(self, z: Floats) -> Floats:
        if self.region.is_in_simplex:
            v = self._on_simplex(z, self.region.lows[0])
            if self.region.contains(v):
                return v
        for _ in range(NEWTON_STEPS):
            v = self._in_box(z - self.multipliers @ self.region.rows / self.region.metric)
            if not self._move_multipliers(z, v):
                break
        return v

    def _on_simplex(self, z: Floats, total: float) -> Floats:
        """By sorting: the shift that makes the positive parts add up to `total` is the largest candidate."""
        shifts = (np.cumsum(np.sort(z)[::-1]) - total) / np.arange(1, len(z) + 1)
        return np.maximum(z - shifts.max(), 0)

    def _in_box(self, z: Floats) -> Floats:
        return np.minimum(np.maximum(z, 0), self.region.caps)

    def _slopes(self, v: Floats) -> Floats:
        return ((v > 0) & (v < self.region.caps)).astype(float)

    def _move_multipliers(self, z: Floats, v: Floats) -> bool:
        """One Newton step on the dual, with a line search. False once the multipliers are optimal."""
        region = self.region
        y = self.multipliers
        totals = region.rows @ v
        # A multiplier's sign says which end of its row is active. With none, the row need only be in range.
        nearest_in_range = totals.clip(region.lows, region.highs)
        targets = np.where(y < 0, region.lows, nearest_in_range)
        targets = np.where(y > 0, region.highs, targets)
        if np.abs(totals - targets).max() <= TOLERANCE:
            return False
        direction = self._newton_direction(v, totals - targets)
        start = z - y @ region.rows / region.metric
        shift = direction @ region.rows

        def ascent(step: float) -> float:
            return float(shift @ self._in_box(start - step * shift / region.metric) - direction @ targets)

        # An inequality's multiplier stops at zero, where its target changes.
        crosses = (y * direction < 0) & (region.lows < region.highs)
        to_zero = np.divide(-y, direction, out=np.full(len(y), np.inf), where=crosses)
        step = min(1.0, to_zero.min())
        slope = ascent(0.0)
        last_slope = ascent(step)
        if not slope > 0:
            return False
        if last_slope < -1e-3 * slope:
            step = brentq(ascent, 0.0, step, xtol=1e-300, rtol=1e-6, disp=False)
        self.multipliers = np.where(to_zero <= step, 0.0, y + step * direction)
        return True

    def _newton_direction(self, v: Floats, excess: Floats) -> Floats:
        region = self.region
        y = self.multipliers
        hessian = region.rows * (self._slopes(v) / region.metric) @ region.rows.T
        hessian += 1e-9 * np.eye(len(y))
        is_free = (y != 0) | (region.lows == region.highs)
        moving = is_free | (excess != 0)
        while True:
            direction = np.zeros(len(y))
            direction[moving] = np.linalg.solve(hessian[np.ix_(moving, moving)], excess[moving])
            leaves_its_sign = moving & ~is_free & (direction * excess < 0)
            if not leaves_its_sign.any():
                return direction
            moving &= ~leaves_its_sign


class EntropicProjection(Projection):
    """The point nearest to exp(z) in relative entropy. On the simplex that is exp(z), renormalised."""

    def _on_simplex(self, z: Floats, total: float) -> Floats:
        v = np.exp(z - z.max())
        return v * (total / v.sum())

    def _in_box(self, z: Floats) -> Floats:
        return np.minimum(np.exp(np.minimum(z, 50)), self.region.caps)

    def _slopes(self, v: Floats) -> Floats:
        return v * (v < self.region.caps)


def without_dust(region: Polytope, point: Floats) -> Floats:
    """A point close by with no tiny positions or trades, if there is one."""
    weights = region.weights(point)
    kept = region.point(weights)
    is_sold_out = np.tile(np.abs(weights) < DUST, len(region.signs)) & (region.caps - kept < DUST)
    # Multiplying keeps what is zero at zero; what starts far above its cap stays at the cap.
    logs = np.where(kept < DUST, -np.inf, np.log(np.maximum(kept, DUST)) + is_sold_out)
    clean = EntropicProjection(region)(logs) if np.isfinite(logs).any() else np.zeros(len(point))
    if region.contains(clean, 100 * TOLERANCE) and np.abs(clean - kept).max() < 100 * DUST:
        return clean
    return point
