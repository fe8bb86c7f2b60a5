"""Solves one problem at many levels of one key, each point starting from those already solved."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from distbb.api.portfolios import weight_array
from distbb.api.solving import solve_problem
from distbb.problem import Floats, Problem, SearchOptions, net_return, restated
from distbb.problem.options import TREE_METHODS
from distbb.problem.result import FrontierPoint, Result, Status
from distbb.runtime.fanout import map_tasks
from distbb.runtime.interrupts import stop_requests
from distbb.search import Incumbent

NEIGHBOURS = 4  # solved points that are tried as the start of the next
# The fields of a point that follow from its portfolio.
_SCORED = (
    "objective",
    "bound",
    "gap",
    "weights",
    "risk",
    "expected_return",
    "costs",
    "orders",
    "limits",
    "yearly",
    "lots",
    "cost_parts",
)


class PointTask(NamedTuple):
    """One point for a worker to solve, with or without the discrete rules."""

    level: float
    is_unconstrained: bool
    start: Floats | None = None


def problem_at(problem: Problem, key: str, level: float) -> Problem:
    """The problem with the swept key set to `level`."""
    if key == "max_assets":
        least, most = problem.count_range
        is_exact = least == most
        return restated(problem, assets=None, max_assets=int(level), min_assets=int(level) if is_exact else least)
    if key == "min_return":
        return restated(problem, min_return=level)
    return restated(problem, min_return=None, target_return=level)


def in_this_process(options: SearchOptions) -> SearchOptions:
    """The options for a solve that is part of a larger run: no workers and no files of its own."""
    return replace(options, workers=0, max_workers=None, address=None, out=None)


def solve_step(problem: Problem, options: SearchOptions, **rest: Any) -> tuple[Result, bool]:
    """The result, and whether Ctrl-C came. Its status cannot tell: a quick search ends proved all the same."""
    watching = stop_requests() if options.method in TREE_METHODS else nullcontext(Event())
    with watching as stop:
        result = solve_problem(problem, options, **rest)
    return result, stop.is_set() or result.status == Status.INTERRUPTED


def _solve_task(problem: Problem, key: str, options: SearchOptions, task: PointTask) -> tuple[Result, bool]:
    problem = problem_at(problem, key, task.level)
    if task.is_unconstrained:
        problem = problem.without_discrete_rules()
        options = replace(options, method=SearchOptions.method)
    return solve_step(problem, options, start=task.start)


class Sweep:
    """The points of one frontier while they are solved."""

    def __init__(
        self, problem: Problem, key: str, levels: Sequence[float], options: SearchOptions, starts: Sequence[Floats]
    ) -> None:
        self._problem = problem
        self._key = key
        self._levels = sorted(levels)
        self._options = options
        self._solved: dict[PointTask, FrontierPoint] = {}
        self._portfolios: list[tuple[float, Floats]] = []  # with their levels; all meet the discrete rules
        self._starts = starts
        self._is_discrete = problem.without_discrete_rules() is not problem

    def take_up(self, known: Sequence[FrontierPoint]) -> None:
        """Accept the points of an earlier run. One that was interrupted is only a start."""
        for point in known:
            if point.status != Status.INTERRUPTED:
                self._solved[PointTask(point.level, False)] = point
            if point.objective is not None:
                self._portfolios.append((point.level, weight_array(self._problem, point.weights)))

    def run(self, progress: Callable[[FrontierPoint], None], announce: Callable[[str], None]) -> None:
        """Solve the points that are left. Ctrl-C keeps those solved so far."""
        tasks = [task for task in self._tasks() if task not in self._solved]
        work = partial(_solve_task, self._problem, self._key, in_this_process(self._options))
        replies = map_tasks(work, map(self._seeded, tasks), self._options, announce, count=len(tasks))
        with suppress(KeyboardInterrupt), closing(replies):
            for index, (result, is_stopped) in replies:
                task = tasks[index]
                point = FrontierPoint.at(task.level, result)
                self._solved[task] = point
                if not task.is_unconstrained:
                    if point.objective is not None:
                        self._portfolios.append((point.level, weight_array(self._problem, point.weights)))
                    progress(point)
                if is_stopped:
                    break

    def _tasks(self) -> list[PointTask]:
        """Tightest first: its portfolio also meets every looser level."""
        if self._key == "max_assets":
            return [PointTask(self._levels[0], True), *(PointTask(level, False) for level in self._levels)]
        kinds = (True, False) if self._is_discrete else (False,)
        return [PointTask(level, is_unconstrained) for level in reversed(self._levels) for is_unconstrained in kinds]

    def _seeded(self, task: PointTask) -> PointTask:
        if task.is_unconstrained:
            return task
        best = self._best_known(task.level).best
        return task._replace(start=None if best is None else best.weights)

    def _best_known(self, level: float) -> Incumbent:
        incumbent = Incumbent(problem_at(self._problem, self._key, level), self._options.gap)
        nearest = sorted(self._portfolios, key=lambda entry: abs(entry[0] - level))[:NEIGHBOURS]
        neighbours = [weights for _, weights in nearest]
        for weights in (*self._starts, *neighbours, *self._on_line_through(neighbours[:2], level)):
            incumbent.offer(weights, "start")
        return incumbent

    def _on_line_through(self, pair: Sequence[Floats], level: float) -> Iterator[Floats]:
        """While the same assets are held, the least variance is reached along a straight line of weights."""
        if self._key != "max_assets" and len(pair) == 2:
            first, second = (net_return(self._problem, weights) for weights in pair)
            if first != second:
                yield pair[0] + (level - first) / (second - first) * (pair[1] - pair[0])

    def points(self) -> tuple[FrontierPoint, ...]:
        """The frontier by rising level, with the dominated points marked."""
        points = [self._with_best_known(self._point(PointTask(level, False))) for level in self._levels]
        return tuple(replace(point, dominated=self._is_dominated(point, points)) for point in points)

    def unconstrained(self) -> tuple[FrontierPoint, ...]:
        """The same levels, solved without the discrete rules."""
        if self._key == "max_assets":
            return tuple(replace(self._point(PointTask(self._levels[0], True)), level=level) for level in self._levels)
        return tuple(self._point(PointTask(level, self._is_discrete)) for level in self._levels)

    def _point(self, task: PointTask) -> FrontierPoint:
        return self._solved.get(task) or FrontierPoint.at(task.level, Result(Status.INTERRUPTED))

    def _with_best_known(self, point: FrontierPoint) -> FrontierPoint:
        """A point that a limit cut short may be beaten by a neighbour that was solved after it."""
        if point.status not in (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.LOCAL):
            return point
        incumbent = self._best_known(point.level)
        sense = self._problem.sense
        if incumbent.best is None or (point.objective is not None and sense * point.objective <= incumbent.loss):
            return point
        bound = -np.inf if point.bound is None else min(sense * point.bound, incumbent.loss)
        better = incumbent.result(point.status, bound)
        return replace(point, **{name: getattr(better, name) for name in _SCORED})

    def _is_dominated(self, point: FrontierPoint, points: Sequence[FrontierPoint]) -> bool:
        if point.objective is None:
            return False
        loss, cost = self._criteria(point)
        loss_noise = 1e-6 * abs(loss) + 1e-10 * self._problem.loss_scale
        cost_noise = 0.0 if self._key == "max_assets" else 1e-6 * self._problem.return_scale
        for other in points:
            if other.objective is None:
                continue
            other_loss, other_cost = self._criteria(other)
            is_as_good = other_loss <= loss + 1e-3 * loss_noise and other_cost <= cost + 1e-3 * cost_noise
            is_better = other_loss < loss - loss_noise or other_cost < cost - cost_noise
            if is_as_good and is_better:
                return True
        return False

    def _criteria(self, point: FrontierPoint) -> tuple[float, float]:
        """Two figures that are better when smaller."""
        assert point.objective is not None and point.expected_return is not None
        cost = point.level if self._key == "max_assets" else -point.expected_return
        return self._problem.sense * point.objective, cost
