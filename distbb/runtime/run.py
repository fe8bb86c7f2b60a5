"""Runs a search from start to result."""

import math
import shlex
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distbb.common.files import sole_use
from distbb.common.threads import one_blas_thread
from distbb.engines import choice
from distbb.errors import ClusterError
from distbb.problem import Floats, Problem, Result, SearchOptions, Status
from distbb.problem.primitives import Ratio
from distbb.runtime.advice import advice
from distbb.runtime.driver import Driver
from distbb.runtime.fleet import Fleet
from distbb.runtime.interrupts import stop_requests
from distbb.runtime.monitor import Announce, Monitor, ShowProgress
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.readiness import is_wait_over, load_engine
from distbb.runtime.storage.checkpoint import Checkpoint, set_damaged_aside, write_checkpoint
from distbb.search import Coordinator, Incumbent, Portfolio, SearchState

_SHORT_SECONDS = 300.0  # on HiGHS: a kernel soon does that again
DCA_COUNTS = ("calls", "improvements", "swap_improvements")
UNSOLVED = "Some relaxations could not be solved, so the search ended without a proof. The bound and gap are true."


def run_search(
    problem: Problem,
    options: SearchOptions,
    *,
    start: Floats | None = None,
    progress: ShowProgress | None = None,
    announce: Announce | None = None,
    fleet: Fleet | None = None,
) -> Result:
    """Branch and bound. A `fleet` that is passed in is left running, so that searches can share one start of Ray."""
    incumbent = Incumbent(problem, options.gap)
    if start is not None:
        incumbent.offer(start, "start")
    return _search(begin(problem, options, incumbent.best), progress, announce, fleet)


def resume_search(checkpoint: Checkpoint, options: SearchOptions, **rest: Any) -> Result:
    """Go on from a checkpoint. Limits count from now; the result's nodes and seconds count from the very start.

    `rest` is `progress`, `announce` and `fleet`, as for `run_search`.
    """
    engine = choice.choose_engine(checkpoint.problem, options)
    state = checkpoint.state if engine == checkpoint.engine else replace(checkpoint.state, tuning=b"")
    was_stand_in = (checkpoint.options.engine, checkpoint.engine) == ("auto", "highs") and engine != "highs"
    if was_stand_in and state.seconds < _SHORT_SECONDS:  # the kernel must tune itself at the root
        state = replace(state, open=SearchState().open, closed_bound=math.inf)
    if checkpoint.warnings and options.out is not None:
        set_damaged_aside(options.out)
    return _search(replace(checkpoint, options=options, engine=engine, state=state), **rest)


def begin(problem: Problem, options: SearchOptions, portfolio: Portfolio | None = None) -> Checkpoint:
    """A search before its first node."""
    return Checkpoint(problem, options, choice.choose_engine(problem, options), SearchState(portfolio=portfolio))


def make_coordinator(begun: Checkpoint) -> Coordinator[Incumbent]:
    """One that goes on from this checkpoint, under its options."""
    options = begun.options
    incumbent = Incumbent(begun.problem, options.gap)
    return Coordinator(incumbent, begun.state, options.pool_megabytes * 2**20, options.node_limit)


def _search(
    begun: Checkpoint,
    progress: ShowProgress | None = None,
    announce: Announce | None = None,
    fleet: Fleet | None = None,
) -> Result:
    started = time.perf_counter()
    options = begun.options
    coordinator = make_coordinator(begun)
    monitor = Monitor(coordinator, begun, progress, announce)
    with ExitStack() as stack:
        if options.out is not None:
            stack.enter_context(sole_use(options.out))
        loader = _EngineLoader(begun, monitor)
        stack.enter_context(one_blas_thread())
        stop = stack.enter_context(stop_requests())
        fleet = fleet or stack.enter_context(RayFleet(options.address, options.max_workers))
        monitor.save(0.0)
        driver = Driver(loader.usable.options, coordinator, monitor, fleet, stop.is_set)
        try:
            limit = driver.run(loader.better_engine)
        except KeyboardInterrupt:
            limit = Status.INTERRUPTED
        except ClusterError as error:
            if not driver.most_workers:
                raise
            monitor.finish(driver.seconds, driver.most_workers)
            raise ClusterError(f"{error}\n{_rescue(monitor.checkpoint(driver.seconds))}") from error
        seconds = driver.seconds
        monitor.finish(seconds, driver.most_workers)
        with suppress(KeyboardInterrupt):
            monitor.show(seconds, driver.most_workers)
    result = conclude(replace(begun, engine=monitor.engine), coordinator, limit, monitor.warnings)
    if result.status in (Status.TIME_LIMIT, Status.NODE_LIMIT):
        result = replace(result, warnings=(*result.warnings, advice(begun.problem, options, result)))
    result = replace(result, wall_seconds=time.perf_counter() - started, workers=driver.most_workers)
    return replace(result, solve_seconds=begun.state.seconds + seconds)


class _EngineLoader:
    """HiGHS searches while the kernel is compiled, unless that would waste a tree that the kernel has begun."""

    def __init__(self, begun: Checkpoint, monitor: Monitor) -> None:
        self._begun = begun
        self._monitor = monitor
        self._load(waits=[bundle.data for bundle in begun.state.open] != [SearchState().open[0].data])

    def better_engine(self) -> SearchOptions | None:
        if not self.usable.awaited or not is_wait_over(self.usable):
            return None
        self._load(waits=False)
        if self.usable.options.engine == "highs":
            return None
        self._monitor.announce("The kernel is compiled, and takes over.")
        return self.usable.options

    def _load(self, waits: bool) -> None:
        self.usable = load_engine(self._begun.problem, self._begun.options, self._monitor.announce, waits)
        self._monitor.engine = choice.choose_engine(self._begun.problem, self.usable.options)
        if self.usable.warning:
            self._monitor.warnings.append(self.usable.warning)


def _rescue(checkpoint: Checkpoint) -> str:
    """Says where a search that cannot go on is kept. One that has no run folder gets a temporary one."""
    folder = checkpoint.options.out
    if folder is None:
        try:
            folder = Path(tempfile.mkdtemp(prefix="distbb-run-"))
            write_checkpoint(folder, checkpoint)
        except OSError as error:
            return f"The search so far could not be saved: {error.strerror}."
    return f"The search so far is kept: `distbb resume {shlex.quote(str(folder))}` goes on."


def conclude(
    begun: Checkpoint, coordinator: Coordinator[Incumbent], limit: Status | None, warnings: list[str]
) -> Result:
    """The status follows from the bound alone, however the search ended."""
    bound = coordinator.bound
    message = ""
    if coordinator.is_proved:
        status = Status.OPTIMAL
    elif bound == math.inf:
        status = Status.INFEASIBLE
        message = _ruled_out(begun.problem)
    elif limit is None:
        status = Status.LOCAL
        warnings = [*warnings, UNSOLVED]
    else:
        status = limit

    return coordinator.incumbent.result(
        status,
        bound,
        nodes=coordinator.nodes,
        engine="semidefinite" if coordinator.tally["semidefinite"] else begun.engine,
        dca={name: coordinator.tally[name] for name in DCA_COUNTS},
        warnings=(*begun.warnings, *warnings),
        message=message,
        gap_tolerance=begun.options.gap,
    )


def _ruled_out(problem: Problem) -> str:
    if isinstance(problem.objective, Ratio):
        return f"No portfolio that meets the rules beats the hurdle rate of {problem.objective.hurdle:.6g}."
    return "No portfolio meets all the rules together."
