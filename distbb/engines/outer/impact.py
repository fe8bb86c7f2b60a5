"""A polyline under the market impact, which gains tangents where it is found wanting."""

from dataclasses import replace

import numpy as np

from distbb.common import work
from distbb.problem import Floats, Problem
from distbb.problem.primitives import Power, Sum, Total
from distbb.search import Incumbent, Portfolio

_FIRST_TANGENTS = 4  # on each side of the holding
_FIRST_RATIO = 3.0  # between the trades of neighbouring ones
_SMALL_ERROR = 0.03  # of the largest asset's: it can wait for a later round
_NO_ERROR = 1e-15  # of the scale of returns
_SAME_TRADE = 1e-9


def impact_of(problem: Problem) -> Power | None:
    """The one cost that no pieces make affine, if the problem has it."""
    return next((cost.total for cost in problem.costs if isinstance(cost.total, Power)), None)


def outlined(problem: Problem) -> Problem:
    """The problem as its engine first sees it. One without impact stays itself."""
    return problem if impact_of(problem) is None else Outline(problem).relaxed


class Outline:
    """Meets `Approximation`."""

    def __init__(self, problem: Problem) -> None:
        impact = impact_of(problem)
        assert impact is not None
        self._problem = problem
        self._impact = impact
        pieces = problem.pieces
        ends = np.array(pieces.span(pieces.side != 0, np.arange(problem.size)))
        sale, purchase = np.clip(ends, -problem.leverage, problem.leverage) - impact.origin
        shares = _FIRST_RATIO ** -np.arange(0.5, _FIRST_TANGENTS)[:, None]
        self._state(np.vstack([shares * sale, np.zeros(problem.size), shares * purchase]))

    def refine(self, found: Portfolio, incumbent: Incumbent) -> bool:
        """Add tangents at and around the trades that it charges too little. Returns False if there are none."""
        x = found.weights
        errors = self._impact.by_asset(x) - self._polyline.by_asset(x)
        if not errors.max() > _NO_ERROR * self._problem.return_scale:
            return False
        trades = np.where(errors > _SMALL_ERROR * errors.max(), x - self._impact.origin, np.nan)
        below = np.where(self._trades < trades, self._trades, -np.inf).max(axis=0)
        above = np.where(self._trades > trades, self._trades, np.inf).min(axis=0)
        around = [np.where(np.isfinite(near), (trades + near) / 2, np.nan) for near in (below, above)]
        count = np.isfinite(self._trades).sum()
        self._state(np.vstack([self._trades, trades, *around]))
        return bool(np.isfinite(self._trades).sum() > count)

    def _state(self, trades: Floats) -> None:
        trades = np.sort(trades, axis=0)
        trades[1:][np.diff(trades, axis=0) < _SAME_TRADE] = np.nan
        trades = np.sort(trades, axis=0)
        self._trades = trades[: max(np.isfinite(trades).sum(axis=0).max(), 2)]
        self._polyline = self._impact.under(self._trades)
        problem = self._problem
        costs = tuple(cost._replace(total=self._restated(cost.total)) for cost in problem.costs)
        rows = tuple(row._replace(total=self._restated(row.total)) for row in problem.rows)
        self.relaxed = replace(problem, costs=costs, rows=rows)
        work.spend(5e-4 + 4e-7 * len(self._trades) * self._trades.size**0.8)

    def _restated(self, total: Total) -> Total:
        if isinstance(total, Sum):
            return Sum(tuple(map(self._restated, total.totals)), total.factors)
        return self._polyline if total is self._impact else total
