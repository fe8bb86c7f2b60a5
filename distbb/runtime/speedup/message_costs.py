"""Times messages on real Ray and on a real socket, for the simulator, which times their pickling itself."""

import asyncio
import socket
import statistics
import threading
import time
from typing import Any, NamedTuple

from distbb.errors import ClusterError
from distbb.runtime.cluster.environment import LOOPBACK
from distbb.runtime.fleet import Answered, Event, Failed, Joined, Lost
from distbb.runtime.ray.fleet import RayFleet

CALLS = 400
BURST = 20  # calls in flight when timing a busy driver
_TYPICAL = bytes(3000)


class MessageCosts(NamedTuple):
    """Seconds for one message and its reply. All but the last are of a Ray call, as from the driver to a hub."""

    round_trip: float  # from end to end, with nothing else going on
    coordinator: float  # of CPU, to write the one and read the other
    relay: float  # of CPU, in the process that calls Ray
    worker: float  # between the end of one call and the start of the one queued behind it
    local: float  # a round trip between a hub and its worker, all of it CPU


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
    """Time a typical message to the echo worker: one at a time for the round trip, then in bursts for the rest."""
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
    local = asyncio.run(_local_round_trip())
    return MessageCosts(statistics.median(round_trips), coordinator, relay, statistics.median(pauses), local)


async def _local_round_trip() -> float:
    """From a stream such as a hub's to a thread that waits on its socket, as a worker does."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        threading.Thread(target=_echo, args=(listener.accept()[0],), daemon=True).start()
    round_trips = []
    for _ in range(CALLS):
        started = time.perf_counter()
        writer.write(_TYPICAL)
        await reader.readexactly(len(_TYPICAL))
        round_trips.append(time.perf_counter() - started)
    writer.close()
    return statistics.median(round_trips)


def _echo(link: socket.socket) -> None:
    with link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := link.recv(len(_TYPICAL)):
            link.sendall(data)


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
