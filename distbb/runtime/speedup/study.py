"""Times one search on several numbers of workers, real, replayed or simulated."""

import gc
import math
import statistics
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from distbb.common.threads import one_blas_thread
from distbb.engines.choice import build_explorer
from distbb.errors import ClusterError
from distbb.problem import Problem, Result, SearchOptions, Status
from distbb.runtime.driver import WITHOUT_RAY, Driver, with_own_seed
from distbb.runtime.fleet import Fleet
from distbb.runtime.monitor import Announce, Monitor
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.readiness import load_engine
from distbb.runtime.run import begin, conclude, make_coordinator
from distbb.runtime.speedup.message_costs import MessageCosts, measure_costs, start_echo
from distbb.runtime.speedup.recording import Recording, record, replaying
from distbb.runtime.speedup.simulation import SimulatedFleet
from distbb.runtime.staffing import count_cores
from distbb.search import Explorer

MEASURED = "measured"
REPLAYED = "replayed"
PROJECTED = "projected"
LABELS = {MEASURED: "measured", REPLAYED: "replayed", PROJECTED: "simulated"}
WORKERS_ON_A_MACHINE = 32  # at most, in a simulation


class Timing(NamedTuple):
    """One search on one number of workers."""

    kind: str
    workers: int  # 0 is the search in this process
    result: Result
    startup_seconds: float
    busy_seconds: float  # summed over workers
    driver_seconds: float  # of CPU


class StudyRow(NamedTuple):
    """Medians over the repeats, against one worker of the same kind."""

    kind: str
    workers: int
    seconds: float
    speedup: float
    efficiency: float
    nodes: int
    extra_nodes: float
    idle_share: float
    driver_load: float  # as a share of one core
    startup_seconds: float | None
    fastest_seconds: float
    slowest_seconds: float
    repeats: int
    status: str
    objective: float | None


@dataclass
class Study:
    """All the runs of one speedup study, and what Ray itself was found to cost."""

    timings: list[Timing] = field(default_factory=list)
    ray_start_seconds: float | None = None
    costs: MessageCosts | None = None
    warnings: list[str] = field(default_factory=list)


class MeteredFleet(RayFleet):
    """Notes the driver's CPU time at the first delivery, so that start-up is left out."""

    _mark: float | None = None

    def send(self, worker: int, request: Any) -> None:
        """Send the request. The first one starts the meter."""
        if self._mark is None:
            self._mark = self._cpu_seconds()
        super().send(worker, request)

    def take_reading(self) -> float:
        """The driver's CPU seconds since the first delivery. Resets the meter."""
        mark = self._mark
        self._mark = None
        return 0.0 if mark is None else self._cpu_seconds() - mark

    def _cpu_seconds(self) -> float:
        return time.thread_time() + self.relay_cpu_seconds()


def study_speedup(
    problem: Problem,
    options: SearchOptions,
    measured: Sequence[int],
    replayed: Sequence[int],
    projected: Sequence[int],
    repeats: int,
    announce: Announce,
) -> Study:
    """One worker is added to each list as its baseline. Ctrl-C returns the runs so far.

    Where a search is replayed, the simulation plays the same recording, so that the one checks the other.
    """
    study = Study()
    recording = None
    alone = None  # the recording on one simulated worker
    load_engine(problem, options, announce, waits=True)

    def run(timer: Callable[[SearchOptions], Timing], counts: Collection[int], baseline: Sequence[int] = (1,)) -> None:
        if not counts:
            return
        for _ in range(repeats):  # in turns, so that a machine's drift falls on all counts alike
            for workers in sorted({*baseline, *counts}):
                timing = timer(replace(options, workers=workers))
                study.timings.append(timing)
                announce(f"{LABELS[timing.kind]}, workers {workers}: {timing.result.solve_seconds:.3f} s")

    try:
        with one_blas_thread():
            with MeteredFleet(options.address) as fleet:
                announce("Starting Ray and timing its messages.")
                started = time.perf_counter()
                echo = start_echo(fleet)
                study.ray_start_seconds = time.perf_counter() - started
                study.warnings += _crowding(measured, sum(fleet.cores) if options.address else count_cores())
                costs = measure_costs(fleet, echo)
                study.costs = costs
                run(lambda chosen: measure(problem, chosen, fleet), measured)
                if replayed:
                    announce("Recording the search in this process.")
                    recording = record(problem, options)
                    alone = simulate(problem, replace(options, workers=1), costs, recording=recording)
                    study.timings.append(_replayed_alone(alone, recording))
                    stand_in = partial(replaying, problem, options.gap, recording)
                    run(lambda chosen: measure(problem, chosen, fleet, stand_in), set(replayed) - {1}, baseline=())
            machines = len(fleet.cores)

            def project(chosen: SearchOptions) -> Timing:
                if alone is not None and chosen.workers == 1:
                    return alone
                return simulate(problem, chosen, costs, machines, recording)

            run(project, projected)
    except KeyboardInterrupt:
        study.warnings.append("The study was interrupted, so some runs are missing.")
    if any(timing.result.status not in (Status.OPTIMAL, Status.INFEASIBLE) for timing in study.timings):
        study.warnings.append("Some runs ended without a proof, so their times do not compare.")
    return study


def measure(
    problem: Problem, options: SearchOptions, fleet: MeteredFleet, stand_in: Callable[[], Explorer] | None = None
) -> Timing:
    """Time one search on real workers, or its replay by a `stand_in`."""
    fleet.take_reading()
    timing = _time(REPLAYED if stand_in else MEASURED, problem, options, fleet, time.perf_counter, stand_in)
    warnings = timing.result.warnings
    if warnings and WITHOUT_RAY in warnings[-1]:  # a measurement may not go on so
        raise ClusterError(warnings[-1])
    return timing._replace(driver_seconds=fleet.take_reading())


def simulate(
    problem: Problem, options: SearchOptions, costs: MessageCosts, machines: int = 1, recording: Recording | None = None
) -> Timing:
    """Time one search, or its recording, on the virtual clock. It takes more `machines` if its workers need them."""

    def build(wait: Callable[[float], None]) -> Explorer:
        if recording is None:
            return build_explorer(problem, with_own_seed(options))
        return replaying(problem, options.gap, recording, wait)

    workers = int(options.workers)
    fleet = SimulatedFleet(build, min(max(machines, math.ceil(workers / WORKERS_ON_A_MACHINE)), workers), costs)
    was_collecting = gc.isenabled()
    gc.disable()  # one process would be charged for searching the objects of all
    try:
        timing = _time(PROJECTED, problem, options, fleet, fleet.now)
    finally:
        if was_collecting:
            gc.enable()
    return timing._replace(driver_seconds=fleet.driver_seconds)


def _replayed_alone(simulated: Timing, recording: Recording) -> Timing:
    """The baseline of a replay. One worker would only sleep for as long as the recorded dives took."""
    seconds = sum(recording.seconds)
    return Timing(REPLAYED, 1, replace(simulated.result, solve_seconds=seconds), 0.0, seconds, 0.0)


def summarise(timings: Iterable[Timing]) -> list[StudyRow]:
    """One row for each kind of run and number of workers."""
    groups: dict[tuple[str, int], list[Timing]] = {}
    for timing in timings:
        groups.setdefault((timing.kind, timing.workers), []).append(timing)
    return [_row(group, groups.get((kind, 1), group)) for (kind, _), group in groups.items()]


def _time(
    kind: str,
    problem: Problem,
    options: SearchOptions,
    fleet: Fleet,
    clock: Callable[[], float],
    stand_in: Callable[[], Explorer] | None = None,
) -> Timing:
    begun = begin(problem, options)
    coordinator = make_coordinator(begun)
    monitor = Monitor(coordinator, begun)
    driver = Driver(options, coordinator, monitor, fleet, clock=clock, stand_in=stand_in)
    limit = driver.run()
    seconds = driver.seconds
    result = replace(conclude(begun, coordinator, limit, monitor.warnings), solve_seconds=seconds)
    return Timing(kind, int(options.workers), result, driver.waited, monitor.busy_seconds, 0.0)


def _row(group: list[Timing], baseline: list[Timing]) -> StudyRow:
    times = [timing.result.solve_seconds for timing in group]
    nodes = statistics.median_low(timing.result.nodes for timing in group)
    base_nodes = statistics.median_low(timing.result.nodes for timing in baseline)
    speedup = statistics.median(timing.result.solve_seconds for timing in baseline) / statistics.median(times)
    first = group[0]
    cores = max(first.workers, 1)
    return StudyRow(
        kind=first.kind,
        workers=first.workers,
        seconds=statistics.median(times),
        speedup=speedup,
        efficiency=speedup / cores,
        nodes=nodes,
        extra_nodes=nodes / max(base_nodes, 1) - 1,
        idle_share=max(0.0, 1 - sum(timing.busy_seconds for timing in group) / (cores * sum(times))),
        driver_load=sum(timing.driver_seconds for timing in group) / sum(times),
        startup_seconds=first.startup_seconds if first.kind != PROJECTED else None,
        fastest_seconds=min(times),
        slowest_seconds=max(times),
        repeats=len(group),
        status=max((timing.result.status for timing in group), key=lambda status: status != Status.OPTIMAL).value,
        objective=first.result.objective,
    )


def _crowding(counts: Sequence[int], cores: int) -> list[str]:
    if max(counts, default=0) <= cores:
        return []
    return [f"{max(counts)} workers outnumber the {cores} cores, so they take turns. --simulate projects more cores."]
