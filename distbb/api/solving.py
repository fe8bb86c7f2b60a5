"""One solve, from the user's data to a result."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from distbb.api.conflicts import explained
from distbb.api.explanation.portfolio import explain_portfolio
from distbb.api.portfolios import initial_weights
from distbb.common.threads import one_blas_thread
from distbb.data import Settings, gather_settings
from distbb.data.spec.load import Loaded, load_settings
from distbb.engines.choice import choose_engine
from distbb.errors import DistbbError, InfeasibleError, InputError
from distbb.problem import Floats, Problem, SearchOptions, plain_reason, violations
from distbb.problem.all_cash import with_reason_for_cash
from distbb.problem.keys import ProblemKeys
from distbb.problem.options import FIRST_ORDER_METHODS, TREE_METHODS, SearchKeys
from distbb.problem.result import Progress, Result, Status, build_result
from distbb.problem.values import quoted
from distbb.report.folder import check_folder, claim_folder, save_run
from distbb.runtime.cluster.nodes import head_address

_log = logging.getLogger("distbb")


class Voice(NamedTuple):
    """Where a run says what it understood and what it doubts."""

    announce: Callable[[str], None] = _log.info
    warn: Callable[[str], None] = _log.warning
    fail: Callable[[str], None] = _log.error  # for a fault that must not cost the answer


class Keywords(ProblemKeys, SearchKeys):
    """What `solve` and `frontier` take. docs/keys.md explains each."""


def solve(
    data: Any,
    *,
    initial: Any = None,
    progress: Callable[[Progress], None] | None = None,
    overwrite: bool = False,
    **keys: Unpack[Keywords],
) -> Result:
    """Find the best portfolio under the rules in `keys`, and prove it.

    `data` is a pandas, Polars or Arrow table, a NumPy array, or the path of a data or problem file.
    `keys` are the problem keys and search options, such as `max_assets=10`;
    `distbb solve --help` lists them.
    An argument left at None takes the problem file's value, or else the default.
    `initial` is a portfolio to start from. `progress` is called with a `Progress` as the search runs.

    Raises InputError for bad input and InfeasibleError if no portfolio meets the rules. A limit or
    Ctrl-C returns the best portfolio so far with its gap: see `Result.status`.
    """
    check_callback(progress)
    result = solve_data(gather_settings(data, keys), Voice(), initial=initial, progress=progress, overwrite=overwrite)
    if result.status == Status.INFEASIBLE:
        raise InfeasibleError(result.message or "no portfolio meets all the rules together")
    return result


def check_callback(progress: object) -> None:
    """Refuse a `progress` that cannot be called, before any work is done."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, such as print, not {quoted(progress)}")


def solve_data(
    settings: Settings,
    voice: Voice,
    *,
    initial: Any = None,
    progress: Callable[[Progress], None] | None = None,
    overwrite: bool = False,
) -> Result:
    """Load, solve and save. An earlier run in `options.out` is replaced only once the input has passed its checks."""
    began = time.perf_counter()
    options = settings.options
    if options.out is not None:
        check_folder(options.out, overwrite)
    loaded, stream = load_aloud(settings, voice, streaming=options.method in FIRST_ORDER_METHODS)
    problem = loaded.problem
    refuse_what_cannot_run(problem, options)
    problem, start = with_start(problem, initial, options, voice)
    if options.out is not None:
        claim_folder(options.out, overwrite, loaded.files)
    result = solve_problem(problem, options, start=start, progress=progress, announce=voice.announce, stream=stream)
    if stream is None and (result.objective is not None or options.method not in FIRST_ORDER_METHODS):
        result = with_explanation(problem, result, options)
    result = replace(result, wall_seconds=time.perf_counter() - began)
    for warning in result.warnings:
        if warning not in problem.warnings:
            voice.warn(warning)
    return result if options.out is None else saved(options.out, problem if stream is None else None, result, voice)


def with_explanation(problem: Problem, result: Result, options: SearchOptions) -> Result:
    """Add what explains the portfolio, or else why there is none. Ctrl-C meanwhile does not cost the answer."""
    if result.objective is None:
        return explained(problem, result, options)
    result = with_reason_for_cash(problem, result)
    with suppress(KeyboardInterrupt), one_blas_thread():
        return explain_portfolio(problem, result)
    return result


def with_start(problem: Problem, initial: Any, options: SearchOptions, voice: Voice) -> tuple[Problem, Floats | None]:
    """The initial weights if they can be used, and else a warning on the problem."""
    if initial is None:
        return problem, None
    start = initial_weights(problem, initial)
    broken = violations(problem, start) if options.method in TREE_METHODS else []
    if not broken:
        return problem, start
    doubt = f"The initial portfolio breaks {', '.join(broken)}, so it was not used."
    voice.warn(doubt)
    return replace(problem, warnings=(*problem.warnings, doubt)), None


def refuse_what_cannot_run(problem: Problem, options: SearchOptions) -> None:
    """Raise now what the search would raise at its start, before an earlier run is cleared away for it."""
    choose_engine(problem, options)
    if options.address is not None and options.out is not None:
        head_address(options.address)


def saved(out: Path, problem: Problem | None, result: Result, voice: Voice) -> Result:
    """A full disk must not cost the user the answer, so nothing is raised."""
    try:
        save_run(out, problem, result)
    except DistbbError as error:
        doubt = f"The result was not saved: {error}."
        voice.fail(doubt)
        return replace(result, warnings=(*result.warnings, doubt))
    return result


def load_aloud(settings: Settings, voice: Voice, streaming: bool = False) -> tuple[Loaded, Any]:
    """What was loaded and, if its scenarios are too many to hold, their stream."""
    if streaming:
        from distbb.data.spec.streaming import load_streamed

        loaded, stream = load_streamed(settings)
    else:
        loaded = load_settings(settings)
        stream = None
    for note in loaded.notes:
        voice.announce(note)
    for warning in loaded.problem.warnings:
        voice.warn(warning)
    return loaded, stream


def solve_problem(
    problem: Problem,
    options: SearchOptions,
    *,
    start: Floats | None = None,
    progress: Callable[[Progress], None] | None = None,
    announce: Callable[[str], None] | None = None,
    stream: Any = None,
) -> Result:
    """Run the method that `options` names."""
    choose_engine(problem, options)
    reason = plain_reason(problem)
    if reason is not None:
        return build_result(problem, Status.INFEASIBLE, None, None, None, message=reason)
    if options.method in FIRST_ORDER_METHODS:
        from distbb.engines.first_order.solving import solve_first_order

        result = solve_first_order(problem, options, stream, start=start, progress=progress)
    elif options.method == "dca":
        from distbb.runtime.dca_method import solve_locally

        result = solve_locally(problem, options, start, announce or _log.info)
    else:
        from distbb.runtime.run import run_search

        result = run_search(problem, options, start=start, progress=progress, announce=announce)
    return replace(result, gap_tolerance=options.gap)
