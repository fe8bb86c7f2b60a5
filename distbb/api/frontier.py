"""The efficient frontier under the user's rules, and the sweep over the number of assets."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from distbb.api.portfolios import initial_weights, weight_array
from distbb.api.solving import Keywords, Voice, check_callback, load_aloud, refuse_what_cannot_run
from distbb.api.sweep import Sweep, in_this_process, problem_at, solve_step
from distbb.data import Settings, gather_settings
from distbb.engines.choice import choose_engine
from distbb.errors import DistbbError, InfeasibleError, InputError, UnsupportedError
from distbb.problem import Floats, FrontierPoint, Problem, Result, SearchOptions, Status, restated
from distbb.problem.key import Key
from distbb.problem.result.frontier import Frontier
from distbb.problem.rules.budget import has_cash
from distbb.problem.values import checked_number
from distbb.report.folder import check_folder, claim_folder
from distbb.report.frontier import save_frontier
from distbb.runtime.readiness import load_engine

DEFAULT_POINTS = 20
MOST_POINTS = 5000
_POINTS = Key(name="points", type=int, low=2, high=MOST_POINTS)
END_SECONDS = 3.0  # to place each end of the range; the points themselves get the full limits


class Levels(NamedTuple):
    """Where the user wants points. At most one of the first three is given."""

    points: int | None = None
    returns: Iterable[float] | None = None
    asset_counts: Iterable[int] | None = None
    exact: bool = False


def frontier(
    data: Any,
    *,
    points: int | None = None,
    returns: Iterable[float] | None = None,
    asset_counts: Iterable[int] | None = None,
    exact: bool = False,
    initial: Any = None,
    progress: Callable[[FrontierPoint], None] | None = None,
    overwrite: bool = False,
    **keys: Unpack[Keywords],
) -> Frontier:
    """The least risk at each of `points` evenly spaced returns (default 20), or at the given `returns`.

    Each return is a floor, or an exact target with `exact`. With `asset_counts`, such as `range(2, 16)`,
    solve the problem as it stands at each limit on the number of assets instead.

    `data` and `keys` are as for `solve`; limits apply to each point. `progress` is called with each
    point as it is solved. Raises InfeasibleError if no point is feasible.
    """
    check_callback(progress)
    levels = Levels(points, returns, asset_counts, exact)
    return trace_frontier(
        gather_settings(data, keys), levels, Voice(), initial=initial, progress=progress, overwrite=overwrite
    )


def trace_frontier(
    settings: Settings,
    wanted: Levels,
    voice: Voice,
    *,
    initial: Any = None,
    progress: Callable[[FrontierPoint], None] | None = None,
    overwrite: bool = False,
) -> Frontier:
    """Load the problem and solve each point, for `distbb.frontier` and the command alike."""
    began = time.perf_counter()
    options = settings.options
    if options.out is not None:
        check_folder(options.out, overwrite)
    problem, wanted, starts, files = load_frontier(settings, wanted, voice, initial)
    refuse_what_cannot_run(_sample(problem, wanted), options)

    def claim(levels: list[float]) -> None:
        if options.out is not None:
            claim_folder(options.out, overwrite, files)

    return sweep_levels(problem, wanted, options, voice, starts, progress or (lambda point: None), (), claim, began)


def load_frontier(
    settings: Settings, wanted: Levels, voice: Voice, initial: Any
) -> tuple[Problem, Levels, list[Floats], tuple[Path, ...]]:
    """The problem to sweep, the levels once checked, the starting portfolios, and the files that were read."""
    key = _swept_key(wanted)
    loaded, _ = load_aloud(settings, voice)
    problem = loaded.problem if key == "max_assets" else _as_least_risk(loaded.problem, voice)
    choose_engine(_sample(problem, wanted), settings.options)
    starts = [] if initial is None else [initial_weights(problem, initial)]
    return problem, _checked(problem, wanted), starts, loaded.files


def sweep_levels(
    problem: Problem,
    wanted: Levels,
    options: SearchOptions,
    voice: Voice,
    starts: list[Floats],
    progress: Callable[[FrontierPoint], None],
    known: Sequence[FrontierPoint] = (),
    before: Callable[[list[float]], None] = lambda levels: None,
    began: float | None = None,
) -> Frontier:
    """Points that are `known` are not solved again. `before` is called with the levels, once they are found."""
    began = began or time.perf_counter()
    key = _swept_key(wanted)
    load_engine(_sample(problem, wanted), options, voice.announce)  # says once that it compiles
    levels, ends = _levels(problem, wanted, options, voice)
    before(levels)
    end_portfolios = [weight_array(problem, end.weights) for end in ends]
    sweep = Sweep(problem, key, levels, options, [*starts, *end_portfolios])
    sweep.take_up(known)
    sweep.run(progress, voice.announce)
    points = sweep.points()
    if all(point.status == Status.INFEASIBLE for point in points):
        reason = points[-1 if key == "max_assets" else 0].message
        raise InfeasibleError(reason or "no portfolio meets all the rules at any of these points")
    raised = dict.fromkeys(warning for point in points for warning in point.warnings if warning not in problem.warnings)
    for warning in raised:
        voice.warn(warning)
    seconds = time.perf_counter() - began
    traced = Frontier(key, points, sweep.unconstrained(), problem.risk.name, seconds, (*problem.warnings, *raised))
    if options.out is not None:
        try:
            save_frontier(options.out, traced)
        except DistbbError as error:
            warning = f"The frontier was not saved: {error}."
            voice.fail(warning)
            return replace(traced, warnings=(*traced.warnings, warning))
    return traced


def _sample(problem: Problem, wanted: Levels) -> Problem:
    """A problem of the same form as each point's, by which to choose the engine."""
    key = _swept_key(wanted)
    return problem_at(problem, key, problem.size if key == "max_assets" else 0.0)


def _swept_key(wanted: Levels) -> str:
    given = [name for name in ("points", "returns", "asset_counts") if getattr(wanted, name) is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say where the points lie: give only one")
    if wanted.asset_counts is None:
        return "target_return" if wanted.exact else "min_return"
    if wanted.exact:
        raise InputError("exact applies to returns; to sweep exact counts, give assets with asset_counts")
    return "max_assets"


def _as_least_risk(problem: Problem, voice: Voice) -> Problem:
    if problem.objective.name == "revision":
        raise UnsupportedError("a frontier of returns cannot use objective revision; sweep asset_counts, or drop it")
    if problem.objective.name != "min-risk":
        voice.announce(
            f"Each point has the least risk for its return, so objective {problem.objective.name} is not used."
        )
    if problem.stated["target_return"] is not None:
        voice.announce("The frontier sweeps the return, so target_return is not used.")
    # A hurdle rate must not turn into cash.
    rate = problem.stated["risk_free_rate"] if has_cash(problem.stated.values) else None
    return restated(problem, objective="min-risk", target_return=None, risk_free_rate=rate)


def _checked(problem: Problem, wanted: Levels) -> Levels:
    if wanted.asset_counts is not None:
        least, most = problem.count_range
        lowest = 1 if least == most else max(least, 1)
        each = Key(name="each of asset_counts", type=int, low=lowest, high=problem.size)
        counts = _listed("asset_counts", wanted.asset_counts)
        return wanted._replace(asset_counts=sorted({int(checked_number(each, count)) for count in counts}))
    if wanted.returns is not None:
        returns = _listed("returns", wanted.returns)
        if wrong := [value for value in returns if not (isinstance(value, Real) and math.isfinite(value))]:
            raise InputError(f"returns must be numbers, such as 0.002, not {wrong[0]!r}")
        return wanted._replace(returns=sorted(set(map(float, returns))))
    points = DEFAULT_POINTS if wanted.points is None else wanted.points
    return wanted._replace(points=int(checked_number(_POINTS, points)))


def _levels(problem: Problem, wanted: Levels, options: SearchOptions, voice: Voice) -> tuple[list[float], list[Result]]:
    """The levels, and the results that were solved to find them."""
    if wanted.points is None:
        return list(wanted.asset_counts or wanted.returns or ()), []
    ends = [_solve_end(restated(problem, objective=goal), options, voice) for goal in ("min-risk", "max-return")]
    low, high = (end.expected_return or 0.0 for end in ends)
    if high - low <= 1e-7 * problem.return_scale:
        voice.announce("The portfolio of least risk also has the highest return, so the frontier is one point.")
        return [low], ends
    return np.linspace(low, high, wanted.points).tolist(), ends


def _listed(name: str, values: Iterable[Any]) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    entries = list(islice(values, MOST_POINTS + 1)) if is_list else []
    if not 0 < len(entries) <= MOST_POINTS:
        raise InputError(f"{name} must list from 1 to {MOST_POINTS} numbers")
    return entries


def _solve_end(problem: Problem, options: SearchOptions, voice: Voice) -> Result:
    engine = "highs" if options.engine == "highs" else "auto"  # the kernel may not take max-return
    options = replace(in_this_process(options), method=SearchOptions.method, engine=engine, node_limit=None)
    brief = replace(options, time_limit=min(END_SECONDS, options.time_limit or END_SECONDS))
    end, is_stopped = solve_step(problem, brief)
    if end.objective is None and end.status == Status.TIME_LIMIT:
        end, is_stopped = solve_step(problem, options)
    if is_stopped:
        raise KeyboardInterrupt
    if end.status == Status.INFEASIBLE:
        raise InfeasibleError(end.message or "no portfolio meets all the rules together")
    if end.objective is None:
        raise DistbbError(
            f"found no {problem.objective.name} portfolio to end the frontier at: give returns, or more time"
        )
    if end.status != Status.OPTIMAL:
        voice.announce(f"The {problem.objective.name} end of the range comes from a short search, and is not proved.")
    return end
