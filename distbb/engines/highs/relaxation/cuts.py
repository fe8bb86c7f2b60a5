"""The facets that one relaxation has as rows. Each row is facet(x) ≤ RISK, or facet(x) ≤ its cap."""

import numpy as np

from distbb.engines.highs.model.program import Program
from distbb.problem import Floats, Mask

from .bound import Tangent

_INHERITED = 16  # for each risk, from earlier nodes
_NEW = 1e-11  # by which a facet must pass the rows to join them


class Cuts:
    """The cutting planes of one node. It starts with the kept facets that are highest at x."""

    def __init__(self, program: Program, x: Floats) -> None:
        self._facets = program.facets
        inherited = [facets.highest(x, _INHERITED) for facets in self._facets]
        self.lines = np.vstack([np.zeros((0, len(x) + 1)), *inherited])
        self._owners = np.repeat(np.arange(len(inherited)), [len(lines) for lines in inherited])
        self._caps = np.array([facets.cap for facets in self._facets])
        self.look_at(x, is_first=True)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def is_own(self) -> Mask:
        """Which rows lie under RISK, and not under a cap."""
        return self._caps[self._owners] == np.inf

    @property
    def floors(self) -> Floats:
        """Each row is RISK·is_own - slopes·x ≥ floor."""
        return self.lines[:, -1] - np.where(self.is_own, 0.0, self._caps[self._owners])

    def look_at(self, x: Floats, is_first: bool = False) -> tuple[float, float]:
        """The own risk at x, and by how much the others pass their caps. A facet that cuts x off becomes a row."""
        own = -np.inf
        excess = 0.0
        for number, facets in enumerate(self._facets):
            line = facets.touching(x)
            known = self.lines[self._owners == number]
            value = float(line[:-1] @ x + line[-1])
            if facets.cap == np.inf:
                own = max(own, value)
            excess += max(value - facets.cap, 0.0)
            is_new = value > (known[:, :-1] @ x + known[:, -1]).max(initial=-np.inf) + _NEW
            if is_new and (is_first or facets.cap == np.inf or value > facets.cap):
                facets.keep(line)
                self.lines = np.vstack([self.lines, line])
                self._owners = np.append(self._owners, number)
        return own, excess

    def tangent(self, prices: Floats) -> Tangent:
        """From any multipliers on the first rows."""
        prices = np.maximum(prices, 0)
        count = len(prices)
        level = float(prices @ self.floors[:count])
        slope = prices @ self.lines[:count, :-1]
        return Tangent(float(prices @ self.is_own[:count]), level, slope, None)

    def strain(self, prices: Floats) -> float:
        """The sum of the multipliers on the caps."""
        return float(np.maximum(prices, 0) @ ~self.is_own[: len(prices)])
