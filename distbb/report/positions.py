"""What a report shows of a portfolio beyond its result: shares of risk, groups and history."""

from typing import Any

import numpy as np

from distbb.problem import Floats, Problem, Result, Statement, violations

DRAWN_PERIODS = 600


def describe_portfolio(problem: Problem, result: Result) -> dict[str, Any]:
    """All that a report needs to know of the problem. Of several benchmarks, `benchmark` gives the highest risk."""
    x = np.array([result.weights.get(name, 0.0) for name in problem.names])
    largest = sorted(result.weights, key=lambda name: -abs(result.weights[name]))
    columns = {column: cells for column, cells in problem.stated.columns.items() if any(cells)}
    return {
        "assets": problem.size,
        "objective": problem.objective.name,
        "risk": problem.risk.name,
        "holdings": _named(problem, problem.holdings),
        "broken_before": violations(problem, problem.holdings) if problem.holdings.any() else [],
        "risk_shares": {name: result.risk_shares.get(name, 0.0) for name in largest},
        "other_risk_share": sum(share for name, share in result.risk_shares.items() if name not in result.weights),
        "benchmark": _named(problem, max(problem.risk.terms, key=lambda term: term.value(x)).benchmark),
        "benchmarks": len(problem.stated.markets),
        "history": _history(problem.stated, x),
        "groups": {column: _by_group(cells, x, problem.stated) for column, cells in columns.items()},
        "groups_before": {
            column: _by_group(cells, problem.holdings, problem.stated)
            for column, cells in columns.items()
            if problem.holdings.any()
        },
    }


def _named(problem: Problem, weights: Floats) -> dict[str, float]:
    return {problem.names[asset]: float(weights[asset]) for asset in np.flatnonzero(weights)}


def _history(stated: Statement, x: Floats) -> dict[str, Any] | None:
    """What 100 would have grown to at these weights, held constant and before costs."""
    past = stated.past
    if past is None:
        return None
    market = stated.markets[0]
    returns = {"Portfolio": past.returns @ x + (stated["risk_free_rate"] or 0.0) * (1 - x.sum())}
    if market.is_against_index or market.benchmark.any():
        returns["Benchmark"] = past.index if market.is_against_index else past.returns @ market.benchmark
    periods = np.arange(len(past.returns) + 1.0)
    if past.days is None:
        times = periods
    else:
        opening_day = 2 * past.days[0] - past.days[1]  # one period before the first return
        times = 1970 + np.append(opening_day, past.days) / 365.2425
    shown = np.unique(np.linspace(0, len(periods) - 1, DRAWN_PERIODS).round().astype(int))
    with np.errstate(over="ignore", invalid="ignore"):
        levels = {
            name: 100 * np.cumprod(np.append(1.0, 1 + series.astype(float)))[shown] for name, series in returns.items()
        }
    if not np.isfinite(list(levels.values())).all():
        return None
    return {
        "is_dated": past.days is not None,
        "times": times[shown].tolist(),
        "levels": {name: own.tolist() for name, own in levels.items()},
    }


def _by_group(cells: tuple[str, ...], x: Floats, stated: Statement) -> dict[str, list[float]]:
    """The portfolio's weight in each, and the benchmark's."""
    names, groups = np.unique(cells, return_inverse=True)
    sums = (np.bincount(groups, weights) for weights in (x, stated.markets[0].benchmark))
    return {
        str(name): [float(own), float(theirs)] for name, own, theirs in zip(names, *sums, strict=True) if own or theirs
    }
