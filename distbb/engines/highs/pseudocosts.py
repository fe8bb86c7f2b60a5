"""Learns how much leaving each asset out raises the bound."""

from typing import NamedTuple

import numpy as np

from distbb.engines.highs.relaxation.contract import Point
from distbb.problem import Floats, Ints


class DownBranch(NamedTuple):
    """A branch that puts an asset out."""

    asset: int
    value: float  # of the parent's objective
    reach: float  # the asset's there
    unit: float  # the size of the parent's objective: a goal's interval changes its scale from node to node


class PseudoCosts:
    """The gain for a squared unit of weight. Each asset starts with one average observation."""

    def __init__(self, origin: Floats) -> None:
        """`origin` is where the scarce count puts an asset that it drops."""
        self._origin = origin
        size = len(origin)
        self._gains = np.zeros(size)
        self._reaches = np.zeros(size)
        self._count = 0

    def down_branch(self, asset: int, parent: Point, unit: float) -> DownBranch:
        """What to remember of the parent, so as to learn from the child that drops this asset."""
        return DownBranch(asset, parent.value, float(self._reach(parent, asset)), unit)

    def _reach(self, point: Point, assets: Ints | int) -> Floats:
        moved = point.amounts[:, assets] - point.shares[:, assets] * self._origin[assets]
        return np.abs(moved).sum(axis=0) ** 2

    def learn(self, down_branch: DownBranch, value: float) -> None:
        """Note the objective that the child of this branch reached."""
        if np.isfinite(value):
            self._gains[down_branch.asset] += min(max(value - down_branch.value, 0) / down_branch.unit, 1)
            self._reaches[down_branch.asset] += down_branch.reach
            self._count += 1

    def estimate(self, point: Point, assets: Ints) -> Floats:
        """The rise in the bound that is expected from putting each of these assets out."""
        gain, usual = (totals.sum() / max(self._count, 1) + 1e-12 for totals in (self._gains, self._reaches))
        return self._reach(point, assets) * (self._gains[assets] + gain) / (self._reaches[assets] + usual)
