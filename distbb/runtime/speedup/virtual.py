"""Hubs and workers as processes on a virtual clock, which take turns in this one."""

import heapq
import itertools
import math
import pickle
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from distbb.runtime.speedup.message_costs import MessageCosts
from distbb.search import Explorer, Hub, Loan, Reply, SubtreeWorker

BuildExplorer = Callable[[Callable[[float], None]], Explorer]  # from a function that lets virtual time pass


class Core:
    """One process on a core of its own. Its clock runs while it computes."""

    def __init__(self) -> None:
        self.free = 0.0  # when its last step ended
        self.busy_seconds = 0.0
        self.begin(0.0)

    def begin(self, at: float) -> None:
        """Start a step at that time, or as soon as the last has ended."""
        self._began = max(at, self.free)
        self._offset = self._began - time.thread_time()

    def now(self) -> float:
        """The virtual time, during a step."""
        return self._offset + time.thread_time()

    def spend(self, seconds: float) -> None:
        """Let time pass that takes none here."""
        self._offset += seconds

    def end(self) -> None:
        """Stop the clock until the next step."""
        self.free = self.now()
        self.busy_seconds += self.free - self._began


class Agenda:
    """The steps that the processes are to take, in the order of the virtual clock."""

    def __init__(self) -> None:
        self._steps: list[tuple[float, int, Core, Callable[[], None]]] = []
        self._order = itertools.count()

    @property
    def next_time(self) -> float:
        """Of the earliest step; inf if there is none."""
        return self._steps[0][0] if self._steps else math.inf

    def add(self, at: float, core: Core, step: Callable[..., None], *arguments: Any) -> None:
        """Have that process take this step, no sooner than `at`."""
        call: Callable[[], None] = partial(step, *arguments)
        heapq.heappush(self._steps, (at, next(self._order), core, call))

    def take_step(self) -> None:
        """The earliest."""
        at, _, core, step = heapq.heappop(self._steps)
        core.begin(at)
        step()
        core.end()


class _Worker(Core):
    def __init__(self, number: int, machine: "Machine", build: BuildExplorer) -> None:
        super().__init__()
        self._number = number
        self._machine = machine
        self._worker = SubtreeWorker(lambda: build(self.spend), clock=self.now)
        self.end()

    def receive(self, data: bytes) -> None:
        self.spend(self._machine.socket_seconds)
        message = pickle.loads(data)
        if isinstance(message, Loan):
            self._take_turn(self._worker.turns(message))
        else:
            self._worker.hear(message)

    def _take_turn(self, turns: Iterator[Reply | None]) -> None:
        machine = self._machine
        reply = next(turns)
        if reply is None:
            machine.agenda.add(self.now(), self, self._take_turn, turns)
            return
        data = pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)
        self.spend(machine.socket_seconds)
        machine.agenda.add(self.now(), machine, machine.settle, self._number, data)


class Machine(Core):
    """A hub and its workers."""

    def __init__(self, hub: Hub, agenda: Agenda, costs: MessageCosts, report: Callable[[float, bytes], None]) -> None:
        super().__init__()
        self.agenda = agenda
        self.socket_seconds = costs.local / 4  # a round trip is two writes and two reads
        self._call_seconds = costs.worker
        self.workers: dict[int, _Worker] = {}
        self.hub = hub
        self._report = report
        self._owes_report = False
        self._wakes_at = math.inf

    def add(self, worker: int, build: BuildExplorer) -> None:
        """Build a worker, which joins the hub."""
        self.workers[worker] = _Worker(worker, self, build)
        self.hub.join(worker)

    def receive(self, messages: list[bytes], wants_report: bool) -> None:
        """Take one call from the driver."""
        self.spend(self._call_seconds)
        self._owes_report |= wants_report
        for data in messages:
            self.hub.hear(pickle.loads(data), self.now())
        self._send()

    def settle(self, worker: int, data: bytes) -> None:
        """Take a worker's reply."""
        self.spend(self.socket_seconds)
        self.hub.settle(worker, pickle.loads(data))
        self._send()

    def _wake(self, at: float) -> None:
        if at == self._wakes_at:
            self._wakes_at = math.inf
            self._send()

    def _send(self) -> None:
        for number, message in self.hub.messages(self.now()):
            data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self.spend(self.socket_seconds)
            worker = self.workers[number]
            self.agenda.add(self.now(), worker, worker.receive, data)
        if self._owes_report and self.hub.is_due(self.now()):
            self._owes_report = False
            data = pickle.dumps(self.hub.report(self.now()), pickle.HIGHEST_PROTOCOL)
            self._report(self.now(), data)
        at = self.now() + self.hub.patience
        if at < self._wakes_at:
            self._wakes_at = at
            self.agenda.add(at, self, self._wake, at)
