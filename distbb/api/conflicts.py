"""Why a mandate is infeasible: a smallest set of rules that conflict, and a figure that would mend it."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from distbb.api.mending import mended
from distbb.api.probing import Prober
from distbb.common.text import listing
from distbb.common.threads import one_blas_thread
from distbb.problem import Problem, Result, SearchOptions, Status, is_overall_count
from distbb.problem.primitives import Cells, Domain, Primitive, Ratio, ReturnLimit, SelfFinanced, TradeOff

# An explanation may take as long as _SOLVES of the solve that failed, within these seconds.
_SOLVES = 20
_LEAST_SECONDS = 5.0
_MOST_SECONDS = 60.0
_MOST_SUBSETS = 300
_ALWAYS = ("budget", "max_short")  # without them the weights would have no bounds


def explained(problem: Problem, result: Result, options: SearchOptions) -> Result:
    """Adds to the message of an infeasible result. Ctrl-C, or the time limit, keeps what is known by then."""
    if result.status != Status.INFEASIBLE:
        return result
    seconds = min(max(_LEAST_SECONDS, _SOLVES * result.solve_seconds), _MOST_SECONDS)
    prober = Prober(problem, options, min(seconds, (options.time_limit or math.inf) - result.solve_seconds))
    rules = _as_rules(problem)
    with suppress(KeyboardInterrupt), one_blas_thread():
        names, is_smallest = _smallest_conflict(rules, prober)
        if not names or not (is_smallest or len(names) < len(_names(rules))):
            return result
        keys = {row.name: row.key for row in problem.rows if is_overall_count(row.total)}
        shown = [keys.get(name) or name for name in names]
        result = replace(result, conflict=tuple(shown), message=f"{result.message} {_conflict(shown, is_smallest)}")
        if figure := mended(rules, names, prober):
            result = replace(result, message=f"{result.message} {figure}")
        elif len(names) < len(_names(rules)):
            figure = mended(keeping(rules, names), names, prober)
            if figure:
                result = replace(result, message=f"{result.message} {figure} Other rules conflict as well.")
    return result


def _conflict(names: list[str], is_smallest: bool) -> str:
    if len(names) == 1:
        return f"{names[0]} cannot be met, whatever the other rules."
    tail = " Without any one of them, the rest of them can be met." if is_smallest else ""
    return f"These rules conflict: {listing(names[:-1], 20)} and {names[-1]}.{tail}"


def _as_rules(problem: Problem) -> Problem:
    """The objective does not matter, but for the hurdle of a ratio and the costs of a revision."""
    goal = problem.objective
    limits = problem.return_limits
    if isinstance(goal, Ratio):
        limits += (ReturnLimit("risk_free_rate", goal.hurdle + 1e-6 * problem.return_scale),)
    kind = SelfFinanced if isinstance(goal, SelfFinanced) else TradeOff
    return replace(problem, objective=kind("min-risk", return_weight=0.0), return_limits=limits, soft_rows=())


def _names(problem: Problem) -> list[str]:
    domains = [domain for domain in problem.domains if domain.gauge is not None]
    grids = [problem.grid] if problem.grid else []
    parts: tuple[Primitive, ...] = (*problem.risk_caps, *problem.return_limits, *problem.rows, *domains, *grids)
    return [name for name in dict.fromkeys(part.name for part in parts) if name not in _ALWAYS]


def keeping(problem: Problem, names: Collection[str]) -> Problem:
    """Only these rules, the budget and the limit on short sales. No weight passes the old limit on leverage."""
    kept = {*names, *_ALWAYS}
    domains = [domain for domain in problem.domains if domain.name in kept]
    domains.append(Domain("leverage", Cells.of((-math.inf, max(problem.leverage, 1.0)))))
    return replace(
        problem,
        domains=tuple(domains),
        grid=problem.grid if problem.grid and problem.grid.name in kept else None,
        rows=tuple(row for row in problem.rows if row.name in kept),
        return_limits=tuple(limit for limit in problem.return_limits if limit.name in kept),
        risk_caps=tuple(cap for cap in problem.risk_caps if cap.name in kept),
    )


def _smallest_conflict(problem: Problem, prober: Prober) -> tuple[list[str], bool]:
    """Drop each rule that the others conflict without, then try smaller sets. Says whether each one left is needed."""
    everything = names = _names(problem)
    is_each_needed = True
    feasible_sets = []
    for name in reversed(everything):
        others = [other for other in names if other != name]
        probe = prober.search(keeping(problem, others))
        if probe.weights is None and probe.is_certain:
            names = others
        else:
            is_each_needed &= probe.weights is not None
            feasible_sets.append(set(others))
    for size in range(1, len(names)):
        if math.comb(len(everything), size) > _MOST_SUBSETS or not is_each_needed:
            break
        for subset in combinations(everything, size):
            if prober.has_time and not any(set(subset) <= feasible for feasible in feasible_sets):
                probe = prober.search(keeping(problem, subset))
                if probe.weights is None and probe.is_certain:
                    return list(subset), True
    return names, is_each_needed
