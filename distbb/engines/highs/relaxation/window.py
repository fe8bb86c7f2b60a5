"""The working set of scenarios. Only those near the level get a row; those surely beyond it are summed into one term.

Any such window relaxes the risk, since max(loss - level, 0) is at least both 0 and loss - level.
"""

from typing import NamedTuple

import numpy as np

from distbb.engines.highs.model.tails import ScenarioLosses
from distbb.problem import Floats, Ints, Mask

from .bound import Tangent

_CROSSED = 1e-10


class Rows(NamedTuple):
    """A window's rows, compressed. Columns are numbered from the first of the hull, and the window's own follow it."""

    lengths: Ints
    columns: Ints
    values: Floats
    floors: Floats


class Window:
    """Its own columns are the level and then, for each of its rows, an excess."""

    def __init__(self, tail: ScenarioLosses, x: Floats, kinks: Ints, size: int) -> None:
        """Around the weights x, whose scenarios at the level are `kinks`."""
        self.tail = tail
        losses = tail.losses(x)
        self._excess = losses - (losses[kinks[0]] * tail.has_level if len(kinks) else tail.level(losses))
        distances = np.abs(self._excess)
        distances[kinks] = distances[distances.argmin()] = -1.0
        size = max(size, len(kinks) + 1)
        self.scenarios = np.argpartition(distances, size)[:size] if size < len(losses) else np.arange(len(losses))
        self._is_summed = self._excess > 0
        self._is_summed[self.scenarios] = False
        self.kinks = kinks
        self._is_under_cap = False

    @property
    def labels(self) -> Ints:
        """Of its rows."""
        return self.scenarios

    @property
    def is_beyond(self) -> Mask:
        """Which rows had an excess at the last point."""
        return self._excess[self.scenarios] > 0

    def risk_row(self, assets: Ints) -> tuple[Floats, Floats, float]:
        """The risk is at least floor - gains·x - own·(its own columns). Returns gains, own and floor."""
        tail = self.tail
        scenarios = np.flatnonzero(self._is_summed)
        weights = tail.weights[scenarios]
        if len(scenarios) * 8 < len(tail.weights):
            gains = tail.gains(scenarios, assets) @ weights
        else:
            gains = tail.gains(slice(None), assets) @ (tail.weights * self._is_summed)
        own = np.concatenate([[weights.sum() - 1], -tail.weights[self.scenarios]])
        return gains, own, float(weights @ tail.offsets[scenarios])

    def rows(self, assets: Ints, amounts: Floats) -> Rows:
        """Each is level + excess ≥ loss. A column of the hull stands for its amount of its asset."""
        count = len(self.scenarios)
        hull = len(assets)
        values = np.ones((count, hull + 2))
        columns = np.empty((count, hull + 2), np.int64)
        values[:, :hull] = self.tail.gains(self.scenarios, assets).T * amounts
        columns[:, :-1] = np.arange(hull + 1)
        columns[:, -1] = hull + 1 + np.arange(count)
        return Rows(np.full(count, hull + 2), columns.ravel(), values.ravel(), self.tail.offsets[self.scenarios])

    def tangent(self, weight: float, prices: Floats) -> Tangent:
        """From any multipliers on the risk's row and on the window's."""
        weight = max(weight, 0.0)
        chances = weight * self.tail.weights * self._is_summed
        chances[self.scenarios] = prices[: len(self.scenarios)]
        level, slope = self._line_under(weight, chances, prices[len(self.scenarios) :])
        if self.tail.cap < np.inf:
            return Tangent(0.0, level - weight * self.tail.cap, slope, None)
        return Tangent(weight, level, slope, None)

    def _line_under(self, weight: float, chances: Floats, other_prices: Floats) -> tuple[float, Floats]:
        return self.tail.line_under(weight, chances, self.scenarios)

    def move_to(self, x: Floats, level: float, kinks: Ints) -> float:
        """Note the LP's solution. Returns the true risk there, or a little more."""
        losses = self.tail.losses(x)
        self._excess = losses - level
        self.kinks = kinks
        if self.tail.cap == np.inf:
            return self.tail.risk(losses, level)
        risk = self.tail.risk(losses, self.tail.level(losses))  # a cap that does not bind leaves the LP's level loose
        self._is_under_cap = risk <= self.tail.cap
        return risk

    def widen(self) -> bool:
        """Take in the scenarios that were on the wrong side, the worst first. Returns whether there were any."""
        if self._is_under_cap:
            return False
        wrong = np.where(self._is_summed, -self._excess, self._excess)
        wrong[self.scenarios] = 0.0
        joining = np.flatnonzero(wrong > _CROSSED)
        most = max(len(self.scenarios), 50)
        if len(joining) > most:
            joining = joining[np.argpartition(-wrong[joining], most)[:most]]
        self.scenarios = np.append(self.scenarios, joining)
        self._is_summed[joining] = False
        return len(joining) > 0
