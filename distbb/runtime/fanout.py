"""Spreads independent tasks, such as the points of a frontier, over workers."""

import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, Generic, TypeVar

from distbb.errors import ClusterError
from distbb.problem import SearchOptions
from distbb.runtime.fleet import Answered, Event, Failed, Fleet, Joined, Lost, Notice
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.staffing import Staffing
from distbb.search.coordinator import MOST_STRIKES

Task = TypeVar("Task")
Answer = TypeVar("Answer")
POLL_SECONDS = 0.2
REVIEW_SECONDS = 1.0


def map_tasks(
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    options: SearchOptions,
    announce: Callable[[str], None] | None = None,
    fleet: Fleet | None = None,
    count: int = 1,
    on_crash: Callable[[Task, ClusterError], Answer] | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Yield (index, function(task)) as each finishes.

    `function` must pickle, and travels once. A task is drawn only when a worker falls free, so it may depend on
    the answers so far. The tasks of a lost worker are done again. One that keeps bringing workers down is answered by
    `on_crash`, or else ends the run. `count` is about how many tasks there are, for a cluster that grows.
    """
    with ExitStack() as stack:
        fleet = fleet or stack.enter_context(RayFleet(options.address, options.max_workers))
        fanout = _Fanout(function, tasks, Staffing(options), fleet, announce or (lambda text: None), on_crash)
        yield from fanout.answers(count)


class _TaskWorker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def answer(self, task: Any) -> tuple[Any, Exception | None]:
        try:
            return self._function(task), None
        except Exception as error:
            return None, error

    def hear(self, message: Any) -> None:
        """Tasks are independent."""


class _Fanout(Generic[Task, Answer]):
    def __init__(
        self,
        function: Callable[[Task], Answer],
        tasks: Iterable[Task],
        staffing: Staffing,
        fleet: Fleet,
        announce: Callable[[str], None],
        on_crash: Callable[[Task, ClusterError], Answer] | None,
    ) -> None:
        self._on_crash = on_crash
        self._drawn = 0
        self._function = function
        self._staffing = staffing
        self._fleet = fleet
        self._announce = announce
        self._fresh = enumerate(tasks)
        self._returned: list[tuple[int, Task]] = []
        self._idle: list[int] = []
        self._busy: dict[int, tuple[int, Task]] = {}
        self._strikes: Counter[int] = Counter()  # how many workers each task has brought down

    def answers(self, count: int) -> Iterator[tuple[int, Answer]]:
        started = next_review = time.perf_counter()
        while True:
            task = self._draw()
            if task is None and not self._busy:
                return
            if task is not None and self._staffing.should_hire(time.perf_counter() - started):
                self._fleet.hire(partial(_TaskWorker, self._function), self._staffing.workers)
            wait = 0.0
            if task is not None:
                self._drawn = max(self._drawn, task[0])
            if time.perf_counter() > next_review:
                next_review = time.perf_counter() + REVIEW_SECONDS
                self._fleet.want(max(count - self._drawn, 0) + len(self._busy))
            if task is None:
                wait = POLL_SECONDS
            elif self._idle:
                worker = self._idle.pop()
                self._busy[worker] = task
                self._fleet.send(worker, task[1])
            elif self._staffing.needs_ray:
                self._returned.append(task)
                wait = POLL_SECONDS
            else:
                yield task[0], self._function(task[1])
            for event in self._fleet.poll(wait):
                yield from self._handle(event)

    def _draw(self) -> tuple[int, Task] | None:
        if self._busy and not self._idle:
            return None
        return self._returned.pop() if self._returned else next(self._fresh, None)

    def _handle(self, event: Event) -> Iterator[tuple[int, Answer]]:
        match event:
            case Answered(worker, (answer, error)):
                if error is not None:
                    raise error
                self._idle.append(worker)
                yield self._busy.pop(worker)[0], answer
            case Joined(worker):
                self._idle.append(worker)
            case Lost(worker, crash):
                yield from self._lose(worker, crash)
            case Notice(text):
                self._announce(text)
            case Failed(message):
                self._staffing.do_without(message)
                self._announce(f"Going on without Ray: {message}")
                for worker in [*self._idle, *self._busy]:
                    yield from self._lose(worker, None)

    def _lose(self, worker: int, crash: str | None) -> Iterator[tuple[int, Answer]]:
        if worker in self._idle:
            self._idle.remove(worker)
        task = self._busy.pop(worker, None)
        if task is None:
            return
        index, work = task
        if crash is not None:
            self._strikes[index] += 1
        if self._strikes[index] < MOST_STRIKES:
            self._returned.append(task)
            return
        error = ClusterError(f"one task has brought down {MOST_STRIKES} workers in a row. The last: {crash}")
        if self._on_crash is None:
            raise error
        yield index, self._on_crash(work, error)
