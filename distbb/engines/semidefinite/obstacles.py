"""What the semidefinite engine takes, and where it is worth trying. Asking does not import Numba."""

from collections.abc import Iterator

from distbb.engines.kernel.active_set.obstacles import obstacles as kernel_obstacles
from distbb.problem import Problem, SearchOptions
from distbb.problem.count import limits_trades
from distbb.problem.primitives import Distance

MOST_ASSETS = 3000  # a step on more would take seconds, and gigabytes

# The range of assets in which it is tried, unless it is asked for by name.
FEWEST_TRIED = 40
MOST_TRIED = 1500
FEWEST_AT_ROOT = 161  # with fewer, the root alone gains the kernel little: it retunes its diagonal in each subtree


def obstacles(problem: Problem) -> Iterator[str]:
    """Name each part of the problem that the semidefinite bound cannot take."""
    yield from kernel_obstacles(problem)
    has_kinks = any(isinstance(total, Distance) and total.origin.any() for total in problem.totals)
    has_budget = any(low == high for low, high in (problem.net_range, problem.gross_range))
    present = {
        "costs on holdings or a limit on turnover, without max_trades": has_kinks and not limits_trades(problem),
        "return_scenarios": len(problem.gains) > 1 and problem.objective.return_weight,
        "no risk in the objective or under a cap": not (problem.objective.risk_weight or problem.risk_caps),
        "a budget that may hold cash": not has_budget,
        f"more than {MOST_ASSETS:,} assets": problem.size > MOST_ASSETS,
    }
    yield from (name for name, is_present in present.items() if is_present)


def may_use_semidefinite(problem: Problem, options: SearchOptions) -> bool:
    """Whether the bound is asked for by name, or suits the problem and is not switched off."""
    if options.engine == "semidefinite":
        return True
    is_wanted = not options.without & {"semidefinite", "perspective", "tuning"}
    fewest = FEWEST_TRIED if options.engine == "auto" else FEWEST_AT_ROOT
    return is_wanted and fewest <= problem.size <= MOST_TRIED and not any(obstacles(problem))
