"""Runs a first-order method to its end or its limit, then scores and checks its portfolio exactly."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distbb.data.spec.streaming import ScenarioFile
from distbb.engines.first_order.mirror import mirror_descent
from distbb.engines.first_order.model import ConvexModel
from distbb.engines.first_order.objectives import Method, improving_points
from distbb.engines.first_order.obstacles import idle_flags, refuse_unsupported
from distbb.engines.first_order.projected import projected_gradient
from distbb.engines.first_order.region import Projection, without_dust
from distbb.problem import Floats, Problem, SearchOptions, net_return, violations
from distbb.problem.result import Progress, Result, Status, build_result
from distbb.problem.scoring import objective

METHODS: dict[str, Method] = {"mirror-descent": mirror_descent, "projected-gradient": projected_gradient}
PROGRESS_SECONDS = 0.25


def solve_first_order(
    problem: Problem,
    options: SearchOptions,
    scenarios: ScenarioFile | None = None,
    *,
    start: Floats | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Solve a convex problem by `options.method`. With `scenarios`, the problem holds only a sample of them."""
    refuse_unsupported(problem, options.method)
    began = time.perf_counter()
    model = ConvexModel(problem, scenarios, options.seed)
    max_return_point = model.region.cheapest(-model.region.gains)
    if max_return_point is None:
        message = "No portfolio meets the budget, the limits on weights and turnover, and the required return together."
        result = build_result(problem, Status.INFEASIBLE, None, None, None, message=message)
    else:
        status, point = _descend(model, options, start, max_return_point, progress)
        result = _checked_result(model, status, [without_dust(model.region, point), point])
    warnings = (*result.warnings, *idle_flags(options), *model.warnings)
    seconds = time.perf_counter() - began
    return replace(result, solve_seconds=seconds, wall_seconds=seconds, engine=options.method, warnings=warnings)


def _descend(
    model: ConvexModel,
    options: SearchOptions,
    start: Floats | None,
    max_return_point: Floats,
    progress: Callable[[Progress], None] | None,
) -> tuple[Status, Floats]:
    problem = model.problem
    region = model.region
    began = time.perf_counter()
    shown = -np.inf
    if start is None:
        start = np.full(problem.size, 1 / problem.size)
    project = Projection(region)
    first = project(region.point(start))
    point = first if region.contains(first, 1e-8) else max_return_point
    try:
        for point in improving_points(model, METHODS[options.method], point, max_return_point):  # noqa: B020
            seconds = time.perf_counter() - began
            if progress and seconds - shown >= PROGRESS_SECONDS:
                shown = seconds
                progress(Progress(seconds, objective(problem, region.weights(point)), None, None, 0, 0, 0))
            if options.time_limit is not None and seconds >= options.time_limit:
                return Status.TIME_LIMIT, point
    except KeyboardInterrupt:
        return Status.INTERRUPTED, point
    return Status.LOCAL, point


def _checked_result(model: ConvexModel, status: Status, points: list[Floats]) -> Result:
    """The result for the first of the points that meets every rule."""
    problem = model.problem
    message = ""
    for point in points:
        x = model.region.weights(point)
        x[np.abs(x) < 1e-12] = 0.0
        if broken := violations(replace(problem, risk_caps=()), x):
            message = f"The method ended on weights that break {', '.join(broken)}. Try --method bb-dca."
            continue
        risk = model.risk(x)
        if risk > problem.most_risk + 1e-9 * abs(problem.most_risk):
            message = f"The lowest risk that the method reached is {risk:.6g}, above max_risk = {problem.most_risk:g}."
            continue
        value = problem.sense * problem.objective.loss(risk, net_return(problem, x))
        return replace(build_result(problem, status, x, None, None), risk=risk, objective=value)
    return build_result(problem, status, None, None, None, message=message)
