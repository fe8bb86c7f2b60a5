"""Times messages on real Ray, for the simulator."""

import statistics
import time
from typing import Any, NamedTuple

from distbb.errors import ClusterError
from distbb.runtime.fleet import Answered, Event, Failed, Joined, Lost
from distbb.runtime.ray.fleet import RayFleet
from distbb.search import Loan
from distbb.search.bundle import Bundle

CALLS = 400
BURST = 20  # calls in flight when timing a busy driver
_TYPICAL = Loan(0, [Bundle(0.0, 2, bytes([size]) * 250) for size in range(12)], 0.0)


class MessageCosts(NamedTuple):
    """Seconds for one loan and its reply."""

    round_trip: float  # from end to end, with nothing else going on
    coordinator: float  # of CPU, to write the one and read the other
    relay: float  # of CPU, in the process that calls Ray
    worker: float  # between the end of one loan and the start of the one queued behind it


class _Echo:
    def __init__(self) -> None:
        self._ended = time.perf_counter()

    def answer(self, request: Any) -> tuple[float, Any]:
        previous = self._ended
        self._ended = time.perf_counter()
        return self._ended - previous, request

    def hear(self, message: Any) -> None:
        """There is none."""


def start_echo(fleet: RayFleet) -> int:
    """Start Ray with one worker that only answers, and return it."""
    fleet.hire(_Echo, 1)
    return _wait_for(fleet, Joined, 1)[0].worker


def measure_costs(fleet: RayFleet, worker: int) -> MessageCosts:
    """Time a typical loan to the echo worker: one at a time for the round trip, then in bursts for the rest."""
    round_trips = []
    for _ in range(CALLS):
        started = time.perf_counter()
        _call(fleet, worker, 1)
        round_trips.append(time.perf_counter() - started)
    coordinator_before = time.thread_time()
    relay_before = fleet.relay_cpu_seconds()
    pauses = [pause for _ in range(2 * CALLS // BURST) for pause in _call(fleet, worker, BURST)]
    coordinator = (time.thread_time() - coordinator_before) / len(pauses)
    relay = (fleet.relay_cpu_seconds() - relay_before) / len(pauses)
    return MessageCosts(statistics.median(round_trips), coordinator, relay, statistics.median(pauses))


def _call(fleet: RayFleet, worker: int, times: int) -> list[float]:
    for _ in range(times):
        fleet.send(worker, _TYPICAL)
    return [event.answer[0] for event in _wait_for(fleet, Answered, times)]


def _wait_for(fleet: RayFleet, kind: type, count: int) -> list[Any]:
    events: list[Event] = []
    while len(events) < count:
        for event in fleet.poll(1.0):
            if isinstance(event, Failed):
                raise ClusterError(event.message)
            if isinstance(event, Lost) and kind is Answered:
                raise ClusterError("a worker was lost while its messages were being timed: try again")
            if isinstance(event, kind):
                events.append(event)
    return events
