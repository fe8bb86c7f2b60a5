"""A piecewise linear risk as the largest of its facets, which are found as they are needed: Kelley's cutting planes.

This serves beside curves, where HiGHS's QP solver would be slow on a row for each scenario.
"""

import numpy as np

from distbb.engines.highs.model.slot import Slot
from distbb.problem import Floats
from distbb.problem.primitives import Drawdown, Shortfall

_MOST_KEPT = 2000
_MOST_ENTRIES = 200_000


class Facets:
    """A facet is its slopes and then its constant. It lies under the risk at any weights, so it serves every node."""

    def __init__(self, term: Shortfall | Drawdown, slot: Slot) -> None:
        self._term = term
        self._scale = slot.scale
        self.cap = slot.cap
        width = len(term.benchmark) + 1
        self._kept = np.zeros((max(min(_MOST_KEPT, _MOST_ENTRIES // width), 50), width))
        self._found = 0

    def touching(self, x: Floats) -> Floats:
        """The facet that equals the risk at x."""
        slopes = self._term.slopes(x) / self._scale
        return np.append(slopes, -slopes @ self._term.benchmark)

    def keep(self, facet: Floats) -> None:
        """It replaces the oldest."""
        self._kept[self._found % len(self._kept)] = facet
        self._found += 1

    def highest(self, x: Floats, count: int) -> Floats:
        """Of those that are kept."""
        kept = self._kept[: self._found]
        if len(kept) <= count:
            return kept.copy()
        return kept[np.argpartition(kept[:, :-1] @ x + kept[:, -1], -count)[-count:]]
