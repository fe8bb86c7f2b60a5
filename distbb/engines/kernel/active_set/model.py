"""A variance problem as legs, linear rows and counts, in units where a typical loss is near 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from distbb.common import work
from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.kernel.backend import Relaxation
from distbb.engines.kernel.split import Split, known_diagonal, variance_of
from distbb.problem import Bytes, Floats, Ints, Mask, Problem, is_overall_count
from distbb.problem.primitives import LONG, OUT, SHORT, Changes, Count, Distance, Total, Weighted
from distbb.search import Decisions


@dataclass(frozen=True)
class Linear:
    """constant + the sum over legs of below·min(x, kink) + above·max(x - kink, 0)."""

    constant: float
    below: Floats
    above: Floats

    def plus(self, other: "Linear", times: float) -> "Linear":
        """This function with a multiple of another added."""
        return Linear(
            self.constant + times * other.constant, self.below + times * other.below, self.above + times * other.above
        )


class LegModel:
    """The loss is risk_weight·x'Qx + `cost` - worst_weight·(the worst of the first `worst_rows` rows)."""

    def __init__(self, problem: Problem) -> None:
        term = variance_of(problem)
        self.problem = problem
        self.unit = problem.loss_scale
        (self.covariance,) = term.covariances
        self.known_diagonal = known_diagonal(problem)
        self.variances = term.variances()
        self.risk_weight = problem.objective.risk_weight / self.unit
        self.origin = np.zeros(problem.size)  # from which the legs are measured
        self._set_legs()
        self.is_two_sided = bool((self.sign < 0).any())
        self._set_counts()
        self._rows: list[tuple[Linear, float, float]] = []
        self._set_objective(term.benchmark, term.ridge)
        self._set_rows()
        self.below = np.array([row.below for row, _, _ in self._rows])
        self.above = np.array([row.above for row, _, _ in self._rows])
        self.row_lo = np.array([lo - row.constant for row, lo, _ in self._rows])
        self.row_hi = np.array([hi - row.constant for row, _, hi in self._rows])
        self.has_kink = (self.kink > 0) & ((self.below != self.above).any(0) | (self.cost.below != self.cost.above))
        work.spend(2e-4 + 3e-5 * len(self._rows))

    def _set_legs(self) -> None:
        p = self.problem
        longs = np.flatnonzero(p.long.cap)
        shorts = np.flatnonzero(p.short.cap)
        self.asset: Ints = np.concatenate([longs, shorts])
        self.sign = np.repeat([1.0, -1.0], [len(longs), len(shorts)])
        self.side = np.where(self.sign > 0, LONG, SHORT).astype(np.uint8)
        self.floor = np.concatenate([p.long.floor[longs], p.short.floor[shorts]])
        self.cap = np.concatenate([p.long.cap[longs], p.short.cap[shorts]])
        origins = (total.origin for total in p.totals if isinstance(total, Distance) and total.origin.any())
        holding = self.sign * next(origins, np.zeros(p.size))[self.asset]
        self.is_required: Mask = p.pieces.side[0, self.asset] == 0
        self.kink = np.where(holding < self.cap, np.maximum(holding, 0.0), 0.0)

    def _set_counts(self) -> None:
        """Count 0 is over all legs. The others are over groups, which do not overlap."""
        p = self.problem
        group_of = np.zeros(self.problem.size, np.int64)
        ranges: list[tuple[float, float]] = [p.count_range]
        for row in p.rows:
            if isinstance(row.total, Count) and not is_overall_count(row.total):
                group_of[row.total.members] = len(ranges)
                ranges.append((max(row.low, 0), min(row.high, p.size)))
        self.group = group_of[self.asset]
        (self.least, self.most) = np.array(ranges, float).T.copy()

    def _linear(self, total: Total) -> Linear:
        """A total adds over legs, since an asset uses one leg at most."""
        if isinstance(total, Weighted):
            slopes = self.sign * total.coefficients[self.asset]
            return Linear(total.value(self.origin), slopes, slopes)
        assert isinstance(total, Distance)
        rates = np.array([total.up, total.down])[:, self.asset]
        growing, shrinking = np.where(self.sign > 0, rates, rates[::-1])
        below = np.where(self.sign * (total.origin - self.origin)[self.asset] > 0, -shrinking, growing)
        return Linear(total.value(self.origin), below, np.where(self.kink > 0, growing, below))

    def _gains(self) -> list[Linear]:
        gains = [self._linear(gain) for gain in self.problem.gains]
        for cost in self.problem.costs:
            gains = [gain.plus(self._linear(cost.total), -1.0) for gain in gains]
        return gains

    def _add_row(self, row: Linear, lo: float, hi: float, unit: float = 1.0) -> None:
        scaled = Linear(row.constant / unit, row.below / unit, row.above / unit)
        self._rows.append((scaled, lo / unit, hi / unit))

    def _set_objective(self, benchmark: Floats, ridge: float) -> None:
        p = self.problem
        return_weight = self.problem.objective.return_weight / self.unit
        active = self.origin - benchmark
        pull = self.risk_weight * self.covariance.times(active) if active.any() else active
        own = self.risk_weight * ridge * self.origin
        slopes = 2 * self.sign * (pull + own)[self.asset]
        self.cost = Linear(float(active @ pull + own @ self.origin), slopes, slopes)
        self.worst_rows = 0
        self.worst_weight = p.return_scale * return_weight
        if not return_weight:
            return
        gains = self._gains()
        if len(gains) == 1:
            self.cost = self.cost.plus(gains[0], -return_weight)
            return
        self.worst_rows = len(gains)
        for gain in gains:
            self._add_row(gain, 0.0, np.inf, p.return_scale)

    def _set_rows(self) -> None:
        for row in self.problem.rows:
            if not isinstance(row.total, Count | Changes):
                self._add_row(self._linear(row.total), row.low, row.high)
        for gain in self._gains() if self.problem.return_limits else ():
            self._add_row(gain, *self.problem.return_range, self.problem.return_scale)

    @property
    def perspective(self) -> Self:
        """It meets `Perspective` itself."""
        return self

    def restriction(self, decisions: Decisions) -> Bytes | None:
        """None where the node narrows a weight, or holds an asset on either side."""
        if decisions.intervals or (decisions.sides == LONG + SHORT).any():
            return None
        return self.decisions(decisions.sides)

    def restriction_around(self, weights: Floats) -> Bytes:
        """Holds the legs that these weights use, and drops the others."""
        return self.holding_only(self.held_legs(weights))

    def holding_only(self, legs: Ints) -> Bytes:
        """The decisions that hold these legs, and drop the others."""
        decisions = np.full(len(self.asset), DROPPED, np.uint8)
        decisions[legs] = HELD
        return decisions

    def held_legs(self, weights: Floats) -> Ints:
        """The legs that these weights use, the smallest first."""
        sizes = self.sizes(weights)
        held = np.flatnonzero(sizes)
        return held[np.argsort(sizes[held])]

    def splits(self, diagonal: Floats, stiffness: float) -> list[Split]:
        """Under a limit on the gross exposure, the fused split is tried too."""
        plain = Split(diagonal, stiffness)
        return [plain, plain._replace(is_fused=True)] if self.problem.gross_range[1] < np.inf else [plain]

    def diagonal_gains(self, relaxation: Relaxation, split: Split) -> Floats:
        """What each asset's legs are charged for a unit of diagonal, less what its weight would be."""
        sizes = relaxation.amounts
        if split.is_fused:
            charged = np.bincount(self.asset, sizes, self.problem.size) ** 2
        else:
            charged = np.bincount(self.asset, sizes**2 / np.maximum(relaxation.shares, 1e-9), self.problem.size)
        return charged - (relaxation.weights - self.origin) ** 2

    def is_worth_tuning(self, assets: int) -> bool:
        """With few factors for its assets, the known diagonal is as good as any."""
        loadings = self.covariance.loadings
        return loadings is None or assets <= 8 * loadings.shape[1] + 100 or not self.known_diagonal.any()

    @cached_property
    def equations(self) -> Floats:
        """As `Model.equations`."""
        return self.rows_by_asset[self.is_weight_equation]

    def decisions(self, sides: Bytes) -> Bytes:
        """Each leg's decision. An asset that must be held on either side is left open, which only relaxes the node."""
        own = sides[self.asset]
        return np.where(own == self.side, HELD, np.where(own & self.side, OPEN, DROPPED)).astype(np.uint8)

    def sides(self, legs: Ints, decisions: Bytes) -> Bytes:
        """The inverse of `decisions` for many nodes at once, where every leg outside `legs` is dropped."""
        sides = np.full((len(decisions), self.problem.size), OUT, np.uint8)
        changes = np.where(decisions == DROPPED, 0, self.side[legs] + OUT * (decisions == HELD)).astype(np.uint8)
        longs = np.count_nonzero(self.sign[legs] > 0)
        sides[:, self.asset[legs[:longs]]] ^= changes[:, :longs]
        sides[:, self.asset[legs[longs:]]] ^= changes[:, longs:]
        return sides

    def stored(self, legs: Ints, decisions: Bytes) -> list[Decisions]:
        """Many nodes as every engine reads them, where each leg outside `legs` is dropped."""
        return [Decisions(sides) for sides in self.sides(legs, decisions)]

    def stored_node(self, decisions: Bytes) -> Decisions:
        """One node as every engine reads it, from one decision for each leg."""
        return self.stored(np.arange(len(decisions)), decisions[None])[0]

    @cached_property
    def partner(self) -> Ints:
        """The other leg of each leg's asset, or -1."""
        is_short = (self.sign < 0).astype(int)
        legs = np.full((2, self.problem.size), -1)
        legs[is_short, self.asset] = np.arange(len(self.asset))
        return legs[1 - is_short, self.asset]

    def hold(self, decisions: Bytes, leg: int) -> None:
        """Decide to hold an open leg, which drops its partner."""
        decisions[leg] = HELD
        if self.partner[leg] >= 0:
            decisions[self.partner[leg]] = DROPPED

    def weights(self, sizes: Floats, legs: Ints | slice = slice(None)) -> Floats:
        """The assets' weights, from the sizes of these legs."""
        return self.origin + np.bincount(self.asset[legs], self.sign[legs] * sizes, self.problem.size)

    def sizes(self, weights: Floats) -> Floats:
        """The legs' sizes, from the assets' weights."""
        return np.maximum(self.sign * (weights - self.origin)[self.asset], 0.0)

    @cached_property
    def volatility(self) -> Floats:
        """Of each leg, against a typical one. It only sets scales, so outliers are clipped."""
        return np.sqrt(self.variances[self.asset] / self.problem.risk.scale).clip(0.1, 10.0)

    @cached_property
    def rows_by_asset(self) -> Floats:
        """The rows' coefficients on the weights. They are exact only for rows that are linear in them."""
        rows = np.zeros((len(self.below), self.problem.size))
        rows[:, self.asset] = self.below * self.sign
        return rows

    @cached_property
    def is_weight_equation(self) -> Mask:
        """Which rows are equations that are linear in the weights, as a gross budget is not."""
        is_linear = (self.rows_by_asset[:, self.asset] * self.sign == self.below).all(axis=1)
        return is_linear & (self.row_lo == self.row_hi)
