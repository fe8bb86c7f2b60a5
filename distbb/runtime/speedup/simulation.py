"""Any number of workers on a virtual clock. The driver, the coordinator and the subtree searches are the real ones.

Work takes the CPU time that it really takes; messages take what they were measured to take on Ray. A worker
hears messages only between turns of up to 20 ms, which is later than on Ray.
"""

import heapq
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distbb.engines.choice import build_explorer
from distbb.problem import Problem, SearchOptions
from distbb.runtime.fleet import Answered, Event, Handler, Joined
from distbb.runtime.ray.fleet import MOST_EVENTS
from distbb.runtime.speedup.message_costs import MessageCosts
from distbb.search import Loan, News, Recall, Reply, SubtreeWorker


@dataclass
class _Machine:
    worker: SubtreeWorker
    loans: deque[Loan] = field(default_factory=deque)  # the one in hand first


class SimulatedFleet:
    """A `Fleet` whose workers take turns in this process, in the order of a virtual clock."""

    def __init__(self, problem: Problem, options: SearchOptions, costs: MessageCosts) -> None:
        self._problem = problem
        self._options = options
        self._costs = costs
        self._wire = max(0.0, costs.round_trip - costs.coordinator - costs.relay - costs.worker) / 2
        self._machines: dict[int, _Machine] = {}
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._inbox: deque[Event] = deque()
        self._news = News(0, None, b"")
        self._now = self._relay_free = self._setup_seconds = 0.0
        self._mark = time.thread_time()
        self.driver_seconds = 0.0  # of CPU, in the coordinator and the relay

    def now(self) -> float:
        """The clock runs while the driver computes."""
        mark = self._mark
        self._mark = time.thread_time()
        self._spend(self._mark - mark)
        return self._now

    def hire(self, build_handler: Callable[[], Handler], workers: int | None) -> None:
        """Each worker has an engine of its own, since what it remembers decides how warm it starts."""
        assert workers is not None
        build = partial(build_explorer, self._problem, self._options)
        first = SubtreeWorker(build)
        self.now()  # they are built side by side
        self._machines = {1: _Machine(first)} | {n: _Machine(SubtreeWorker(build)) for n in range(2, workers + 1)}
        self._inbox.extend(Joined(number) for number in self._machines)
        self._setup_seconds = self._now
        self._mark = time.thread_time()

    def want(self, cores: int) -> None:
        """The number of workers is fixed."""

    def send(self, worker: int, request: Loan) -> None:
        """Schedule the loan's arrival, after the relay and the wire have taken their time."""
        self._spend(self._costs.coordinator / 2)
        self._at(self.now(), self._relay, 0.5, self._wire, self._deliver, worker, request, self._news)

    def publish(self, news: News) -> None:
        """Keep the news for later loans, and charge the driver for storing it."""
        self._news = news
        self._spend(self._costs.coordinator / 2)
        self._at(self.now(), self._relay, 0.5, 0.0, lambda at: None)

    def interrupt(self, workers: list[int]) -> None:
        """Schedule the arrival of the latest news at each of these workers."""
        for worker in workers:
            self._at(self.now(), self._relay, 1.0, self._wire, self._hear, worker, self._news)

    def tell(self, worker: int, message: Recall) -> None:
        """Schedule the arrival of a recall."""
        self._spend(self._costs.coordinator / 2)
        self._at(self.now(), self._relay, 1.0, self._wire, self._hear, worker, message)

    def dismiss(self, worker: int) -> None:
        """A simulated worker is only ever slow, so it takes its own place."""
        self._inbox.append(Joined(worker))

    def poll(self, seconds: float) -> list[Event]:
        """Advance the clock until an event reaches the driver, or `seconds` have passed."""
        end = self.now() + max(seconds, 0.0)
        while self._agenda:
            horizon = self._now if self._inbox else end  # with an event in hand, the driver waits no longer
            if self._agenda[0][0] > horizon:
                break
            at, _, action, arguments = heapq.heappop(self._agenda)
            self._now = max(self._now, at)
            action(at, *arguments)
        if not self._inbox:
            self._now = end
        events = [self._inbox.popleft() for _ in range(min(len(self._inbox), MOST_EVENTS))]
        self._spend(self._costs.coordinator / 2 * sum(isinstance(event, Answered) for event in events))
        self._mark = time.thread_time()
        return events

    def _spend(self, seconds: float) -> None:
        self._now += seconds
        self.driver_seconds += seconds

    def _at(self, at: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._agenda, (at, next(self._order), action, arguments))

    def _relay(self, at: float, calls: float, delay: float, then: Callable[..., None], *arguments: Any) -> None:
        """The relay serves one message at a time."""
        self._relay_free = max(self._relay_free, at) + calls * self._costs.relay
        self.driver_seconds += calls * self._costs.relay
        self._at(self._relay_free + delay, then, *arguments)

    def _hear(self, at: float, worker: int, message: News | Recall) -> None:
        self._machines[worker].worker.hear(message)

    def _deliver(self, at: float, worker: int, loan: Loan, news: News) -> None:
        machine = self._machines[worker]
        machine.worker.hear(news)
        machine.loans.append(loan)
        if len(machine.loans) == 1:
            self._work(at, worker)

    def _work(self, at: float, worker: int) -> None:
        machine = self._machines[worker]
        self._take_turn(at, worker, at, machine.worker.turns(machine.loans[0]))

    def _take_turn(self, at: float, worker: int, began: float, turns: Iterator[Reply | None]) -> None:
        started = time.thread_time()
        reply = next(turns)
        at += time.thread_time() - started
        if reply is None:
            self._at(at, self._take_turn, worker, began, turns)
        else:
            reply = reply._replace(seconds=at - began, setup_seconds=self._setup_seconds)
            self._at(at + self._costs.worker, self._finish, worker, Answered(worker, reply))

    def _finish(self, at: float, worker: int, answer: Answered) -> None:
        self._at(at + self._wire, self._relay, 0.5, 0.0, lambda at: self._inbox.append(answer))
        loans = self._machines[worker].loans
        loans.popleft()
        if loans:
            self._work(at, worker)
