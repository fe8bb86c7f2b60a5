"""Any number of workers on a virtual clock. The driver, the hubs and the subtree searches are the real ones.

Work and pickling take the CPU time that they really take; messages take what they were measured to take. A worker
hears messages only between turns of up to 20 ms, which is later than on Ray.
"""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from distbb.runtime.fleet import Answered, Event, Handler, Joined
from distbb.runtime.ray.fleet import MOST_EVENTS
from distbb.runtime.speedup.message_costs import MessageCosts
from distbb.runtime.speedup.virtual import Agenda, BuildExplorer, Core, Machine
from distbb.search import Hub


class SimulatedFleet:
    """A `Fleet` whose hubs and workers take turns in this process, in the order of a virtual clock."""

    def __init__(self, build: BuildExplorer, machines: int, costs: MessageCosts) -> None:
        self._build = build
        self._machine_count = machines
        self._costs = costs
        self._wire = max(0.0, costs.round_trip - costs.coordinator - costs.relay - costs.worker) / 2
        self._agenda = Agenda()
        self._driver = Core()
        self._relay = Core()
        self._machines: dict[int, Machine] = {}
        self._inbox: deque[tuple[float, Event]] = deque()
        self._news = b""
        self._unheard: set[int] = set()  # the hubs that have not been sent the news

    @property
    def driver_seconds(self) -> float:
        """Of CPU, in the driver and the relay."""
        return self._driver.busy_seconds + self._relay.busy_seconds

    def now(self) -> float:
        """The driver's clock."""
        return self._driver.now()

    def hire(
        self, build_handler: Callable[[], Handler], workers: int | None, build_hub: Callable[[], Hub] | None = None
    ) -> None:
        """Each worker has an engine of its own, since what it remembers decides how warm it starts."""
        assert workers is not None and build_hub is not None
        self._driver.end()
        hubs = range(workers + 1, workers + 1 + self._machine_count)
        for hub in hubs:
            own_hub = pickle.loads(pickle.dumps(build_hub))()
            self._machines[hub] = Machine(own_hub, self._agenda, self._costs, partial(self._report, hub))
        for worker, hub in zip(range(1, workers + 1), itertools.cycle(hubs)):
            self._machines[hub].add(worker, self._build)
        ready = self._machines[hubs[0]].workers[1].free  # they are built side by side
        for machine in self._machines.values():
            for built in machine.workers.values():
                built.free = ready
        self._inbox.extend((ready, Joined(number, number in hubs)) for number in range(1, hubs.stop))
        self._driver.begin(0.0)

    def want(self, cores: int, busy: Collection[int] = ()) -> None:
        """The number of workers is fixed."""

    def send(self, worker: int, request: Any) -> None:
        """The relay's cost of this call is split between the request and the report."""
        news = [self._news] if worker in self._unheard else []
        self._unheard.discard(worker)
        self._call(worker, [*news, self._write(request)], wants_report=True)

    def publish(self, news: Any) -> None:
        """Keep the news for later requests, and charge the relay for storing it."""
        self._news = self._write(news)
        self._unheard = set(self._machines)
        self._agenda.add(self.now(), self._relay, self._relay.spend, self._costs.relay / 2)

    def interrupt(self, workers: list[int]) -> None:
        """Schedule the arrival of the latest news at each of these hubs."""
        for hub in workers:
            self._call(hub, [self._news])

    def tell(self, worker: int, message: Any) -> None:
        """Schedule the arrival of a delivery for which no report is owed."""
        self._call(worker, [self._write(message)])

    def dismiss(self, worker: int) -> None:
        """A simulated worker is only ever slow, so it takes its own place."""
        machine = next(machine for machine in self._machines.values() if worker in machine.workers)
        self._agenda.add(self.now(), machine, machine.hub.join, worker)

    def poll(self, seconds: float) -> list[Event]:
        """Advance the clock until an event reaches the driver, or `seconds` have passed."""
        driver = self._driver
        driver.end()
        end = driver.free + max(seconds, 0.0)

        def wakes_at() -> float:
            return max(min(self._inbox[0][0], end), driver.free) if self._inbox else end

        while self._agenda.next_time <= wakes_at():
            self._agenda.take_step()
        now = wakes_at()
        driver.begin(now)
        events: list[Event] = []
        while self._inbox and self._inbox[0][0] <= now and len(events) < MOST_EVENTS:
            events.append(self._read(self._inbox.popleft()[1]))
        return events

    def _write(self, message: Any) -> bytes:
        self._driver.spend(self._costs.coordinator / 2)
        return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)

    def _read(self, event: Event) -> Event:
        if not isinstance(event, Answered):
            return event
        self._driver.spend(self._costs.coordinator / 2)
        return Answered(event.worker, pickle.loads(event.answer))

    def _call(self, hub: int, messages: list[bytes], wants_report: bool = False) -> None:
        def relay() -> None:
            self._relay.spend(self._costs.relay / 2 if wants_report else self._costs.relay)
            machine = self._machines[hub]
            self._agenda.add(self._relay.now() + self._wire, machine, machine.receive, messages, wants_report)

        self._agenda.add(self.now(), self._relay, relay)

    def _report(self, hub: int, at: float, data: bytes) -> None:
        def relay() -> None:
            self._relay.spend(self._costs.relay / 2)
            self._inbox.append((self._relay.now(), Answered(hub, data)))

        self._agenda.add(at + self._wire, self._relay, relay)
