"""Whole lots: each weight is zero, or lies a whole number of steps from its holding."""

from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.tolerances import ROUNDING


class LotGrid(NamedTuple):
    """The weights that whole lots can reach."""

    name: str
    origin: Floats
    step: Floats  # 0 for an asset that may take any weight

    def steps_to(self, x: Floats) -> Floats:
        """How many steps x lies from the origin."""
        return (x - self.origin) / np.where(self.step > 0, self.step, 1.0)

    def point(self, count: Floats) -> Floats:
        """The weights at these numbers of steps from the origin."""
        return self.origin + count * self.step

    def nearest(self, x: Floats) -> Floats:
        """The nearest points of the grid. Zero stays, whether or not it is one."""
        return np.where((self.step > 0) & (x != 0), self.point(np.round(self.steps_to(x))), x)

    def ceiling(self, x: Floats) -> Floats:
        """The first points at or above x, but for rounding."""
        return self._towards(x, np.ceil(self.steps_to(x - ROUNDING)))

    def floor(self, x: Floats) -> Floats:
        """The last points at or below x, but for rounding."""
        return self._towards(x, np.floor(self.steps_to(x + ROUNDING)))

    def _towards(self, x: Floats, count: Floats) -> Floats:
        is_moved = (self.step > 0) & np.isfinite(x)
        return np.where(is_moved, self.point(np.where(is_moved, count, 0.0)), x)

    def contains(self, x: Floats, tolerance: float) -> bool:
        """Whether x is on the grid. The tolerance is relative to a step, so no order asks for part of a share."""
        return bool((np.abs(x - self.nearest(x)) <= 10 * tolerance * self.step + 1e-15).all())
