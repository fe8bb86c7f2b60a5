"""Planes in place of the caps on further risks, so that a variance keeps its kernel and its perspective bound.

When the kernel finds a portfolio that passes a cap, the backend of scenarios solves that choice of assets under the
true caps. Its multipliers give one plane for each cap that makes that choice exact.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from distbb.engines.kernel.backend import Task
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Problem
from distbb.problem.primitives import Row, Weighted
from distbb.search import Incumbent, Portfolio

_MOST_PLANES = 16  # each is a row, and slows every node
_LEAF = Task(0.02, 200)  # with lots, a choice of assets is still a small tree


class CapPlanes:
    """Meets `Approximation`. The planes are no equations, so a tuned diagonal stays valid as they change."""

    def __init__(self, problem: Problem) -> None:
        # Every solve on a kernel imports this file, and these would add 20 ms.
        from distbb.engines.kernel.scenarios.backend import ScenarioBackend
        from distbb.engines.kernel.scenarios.model import ScenarioModel

        self._without_caps = problem.without_further_caps()
        self._backend = ScenarioBackend(ScenarioModel(problem))
        self._planes: deque[Row] = deque(maxlen=_MOST_PLANES)
        self.relaxed = self._without_caps

    def refine(self, found: Portfolio, incumbent: Incumbent) -> bool:
        """Offer the best portfolio on the same assets that meets the caps, and add the planes that prove it."""
        backend = self._backend
        choice = backend.model.restriction_around(found.weights)
        checked_search(backend, choice, incumbent, found.source, _LEAF)
        backend.relax(choice, 0.0)
        rows = []
        for source, slopes, limit in backend.planes():
            size = float(np.abs(slopes).max())
            if backend.model.sources[source].is_further and size:
                rows.append(Row("plane", Weighted(slopes / size), high=limit / size))
        self._planes.extend(rows)
        self.relaxed = replace(self._without_caps, rows=(*self._without_caps.rows, *self._planes))
        return bool(rows)
