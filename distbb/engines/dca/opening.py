"""A short list of assets on which a large problem finds its first portfolio, long before its root is solved."""

import numpy as np

from distbb.problem import Floats, Problem
from distbb.problem.primitives import OUT, Weighted
from distbb.problem.primitives.risk_terms import OverScenarios
from distbb.search import ROOT, Decisions, Node, decode

_MANY_ASSETS = {"highs": 150, "compiled": 600, "semidefinite": 600}
_MANY_RETURNS = 1_000_000
_SHORTEST = 40
_SPARE = 2  # times the assets that a portfolio needs


def opening_node(problem: Problem, engine: str) -> Node | None:
    """A restriction of the root, or None where the root is quick. Its bound says nothing about the problem."""
    term = problem.risk.terms[0]
    is_long = isinstance(term, OverScenarios) and term.returns.size > _MANY_RETURNS
    if problem.size <= _MANY_ASSETS[engine] and not is_long:
        return None
    least, most = problem.count_range
    needed = max(least, 1 / max(float(np.median(problem.long.cap)), 1e-3), most if most < problem.size / 4 else 0)
    ranks = np.min([np.argsort(np.argsort(-merit, kind="stable")) for merit in _merits(problem)], axis=0)
    sides = decode(problem, ROOT).sides
    unlisted = np.argsort(ranks, kind="stable")[int(max(_SHORTEST, _SPARE * needed)) :]
    unlisted = unlisted[(sides[unlisted] & OUT > 0) & (problem.holdings[unlisted] == 0)]
    sides[unlisted] = OUT
    return Node(-np.inf, 1, Decisions(sides).encode()) if len(unlisted) else None


def _merits(problem: Problem) -> list[Floats]:
    """Each ranks the assets by one reason to want them. The list takes the best of each in turn."""
    term = problem.risk.terms[0]
    means = problem.gains[0].coefficients
    volatility = np.sqrt(term.variances()) + 1e-12
    merits = [-volatility]
    if term.benchmark.any():
        merits.append(term.benchmark)
    if problem.objective.return_weight or problem.return_limits:
        merits += [means, means / volatility]
        if problem.has_shorts:
            merits.append(-means)
    for _, total, low, high, *_ in problem.rows:
        if isinstance(total, Weighted) and np.ptp(total.coefficients):
            sign = 1 if low > -np.inf and (low > total.constant or high == np.inf) else -1
            merits.append(sign * total.coefficients / volatility)
    return [np.where(problem.long.cap + problem.short.cap > 0, merit, -np.inf) for merit in merits]
