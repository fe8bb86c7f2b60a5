"""Between a backend's Python side and the counters of its compiled code, which are in units of `loss_scale`."""

from typing import Any

import numpy as np

from distbb.engines.kernel.backend import Subtree, Task
from distbb.engines.kernel.native.search import Call
from distbb.problem import Covariance, Floats, Problem, RelativeMarket, Statement, build_problem
from distbb.search import Incumbent, Node

WORK_A_SECOND = 7e8  # as measured: the estimates in compiled code are a little low


def begin_relaxation(counters: Any, is_cold: bool, precision: float) -> Call:
    """The call that solves one node, with no cutoff."""
    counters["loss"] = np.inf
    counters["cutoff"] = np.inf
    counters["work"] = 0.0
    return Call(is_cold, precision)


def begin_search(counters: Any, incumbent: Incumbent, unit: float, task: Task, is_cold: bool, precision: float) -> Call:
    """The call that searches under one node, with the incumbent's cutoff."""
    counters["loss"] = incumbent.loss / unit
    counters["cutoff"] = incumbent.cutoff / unit
    counters["gap"] = incumbent.gap
    counters["absolute_gap"] = incumbent.absolute_gap / unit
    counters["closed_bound"] = np.inf
    counters["nodes"] = 0
    counters["work"] = 0.0
    return Call(is_cold, precision, task.bound / unit, task.max_nodes, max(task.seconds, 0.0) * WORK_A_SECOND)


def has_improved(counters: Any, incumbent: Incumbent, unit: float) -> bool:
    """Whether the search took a portfolio."""
    return bool(counters["loss"] < incumbent.loss / unit)


def end_search(
    counters: Any, unit: float, open_nodes: list[Node], failed: list[Node], weights: Floats, best: Floats | None
) -> Subtree:
    """What the search left, in loss units."""
    closed_bound = float(counters["closed_bound"]) * unit
    nodes = max(int(counters["nodes"]), 1)
    return Subtree(open_nodes, failed, closed_bound, nodes, weights, best, float(counters["cutoff"]) * unit)


def problem_of_one_asset() -> Problem:
    """For a first call, at which Numba compiles a kernel or reads it from disk."""
    market = RelativeMarket(np.zeros(1), np.ones((1, 1)), (Covariance.from_matrix(np.ones((1, 1))),))
    return build_problem(Statement(("A",), (market,), {}))
