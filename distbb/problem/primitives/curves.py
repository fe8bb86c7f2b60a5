"""Totals whose rate changes along a trade: a polyline, such as the tax on lots, and a power, such as market impact."""

from dataclasses import dataclass, replace
from typing import Self

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives.cells import Cells
from distbb.problem.primitives.pieces import Pieces
from distbb.problem.primitives.totals import Charge, Total


@dataclass(frozen=True, eq=False)
class Polyline(Total):
    """Continuous, and affine between the knots of each weight. It need not be convex, and may be negative.

    Arrays have one column an asset. Line k holds up to knot k, and the last line beyond the last knot.
    """

    knots: Floats  # rising; inf where an asset has fewer
    slopes: Floats
    levels: Floats
    floor: float  # no weights give less

    @classmethod
    def of_sales(cls, origin: Floats, sizes: Floats, rates: Floats) -> Self:
        """A sale from the origin takes the rows of `sizes` in turn, and pays each one's rate on what it takes."""
        zeros = np.zeros((1, len(origin)))
        # Rounded as the limits on trades are, so that a knot and a limit that are meant to be the same are.
        ends = np.round(origin - np.cumsum(sizes, axis=0), 14)
        starts = np.vstack([origin, ends])
        paid = np.vstack([zeros, np.cumsum(rates * (starts[:-1] - ends), axis=0)])
        rates = np.vstack([rates, zeros])
        slopes = np.vstack([-rates[::-1], zeros])
        levels = np.vstack([(paid + rates * starts)[::-1], zeros])
        return cls(np.minimum(starts[::-1], origin), slopes, levels, float(paid.min(axis=0).sum()))

    def times(self, factor: float) -> Self:
        """The same knots."""
        return replace(self, slopes=factor * self.slopes, levels=factor * self.levels, floor=factor * self.floor)

    def value(self, x: Floats) -> float:
        """The sum at these weights."""
        return float(self.by_asset(x).sum())

    def by_asset(self, x: Floats) -> Floats:
        """What each weight pays."""
        slope, level = self._lines_at(x[None])
        return slope[0] * x + level[0]

    def least(self) -> float:
        """Its floor."""
        return self.floor

    def cells(self) -> Cells:
        """Between the knots. Zero parts the pieces already."""
        knots = np.sort(np.where(self.knots != 0, self.knots, np.inf), axis=0)
        endless = np.full((1, knots.shape[1]), np.inf)
        low = np.vstack([-endless, np.nextafter(knots, np.inf)])
        high = np.vstack([knots, endless])
        return Cells(low, high, low, high)

    def charge(self, pieces: Pieces) -> Charge:
        """Each piece lies on one line."""
        return self._lines_at(pieces.middle)

    def _lines_at(self, weights: Floats) -> Charge:
        lines = (weights[:, None] > self.knots).sum(axis=1)
        assets = np.arange(weights.shape[1])
        return Charge(self.slopes[lines, assets], self.levels[lines, assets])


@dataclass(frozen=True, eq=False)
class Power(Total):
    """Σ rates·|x - origin|^power, for a power above 1. It is convex, and engines get its tangents in its place."""

    origin: Floats
    rates: Floats
    power: float

    def times(self, factor: float) -> Self:
        """The same origin and power."""
        return replace(self, rates=factor * self.rates)

    def value(self, x: Floats) -> float:
        """The sum at these weights."""
        return float(self.by_asset(x).sum())

    def least(self) -> float:
        """At the origin."""
        return 0.0

    def by_asset(self, x: Floats) -> Floats:
        """What each weight pays."""
        return self.rates * np.abs(x - self.origin) ** self.power

    def charge(self, pieces: Pieces) -> Charge:
        """It is affine nowhere, so this is only its tangent at the middle of each piece."""
        return self._tangents_at(pieces.middle - self.origin)

    def under(self, trades: Floats) -> Polyline:
        """The highest of its tangents at these trades, which rise in each column and then may be NaN. One is 0."""
        is_given = ~np.isnan(trades)
        trades = np.fmax.accumulate(trades, axis=0)
        unit = replace(self, origin=np.zeros_like(self.origin), rates=np.ones_like(self.rates))
        slopes, levels = unit._tangents_at(trades)
        has_knot = is_given[1:] & (self.rates > 0)
        crossings = -np.diff(levels, axis=0) / np.where(has_knot, np.diff(slopes, axis=0), 1.0)
        knots = np.where(has_knot, self.origin + np.clip(crossings, trades[:-1], trades[1:]), np.inf)
        return Polyline(knots, *self._tangents_at(trades), floor=0.0)

    def _tangents_at(self, trades: Floats) -> Charge:
        sizes = np.abs(trades)
        slope = self.rates * self.power * np.sign(trades) * sizes ** (self.power - 1)
        return Charge(slope, self.rates * sizes**self.power - slope * (self.origin + trades))
