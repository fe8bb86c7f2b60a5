"""Spreads independent tasks, such as the points of a frontier, over workers."""

import math
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, closing
from functools import partial
from threading import Event as Flag
from typing import Any, Generic, TypeVar

from distbb.errors import ClusterError
from distbb.problem import SearchOptions
from distbb.problem.options import TREE_METHODS
from distbb.runtime.fleet import Answered, Event, Failed, Fleet, Joined, Lost, Notice, Silent
from distbb.runtime.interrupts import stop_requests, stopped_by
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.staffing import Staffing, count_cores
from distbb.search.coordinator import MOST_STRIKES

Task = TypeVar("Task")
Answer = TypeVar("Answer")
POLL_SECONDS = 0.2
REVIEW_SECONDS = 1.0
SILENCE_SECONDS = 40.0  # after which a worker is replaced
LAST_ANSWERS_SECONDS = 15.0  # that stopped tasks have to give their best
_PLENTY = 4  # tasks left for each worker, so that one that waits behind a slow task will not be the last


def map_tasks(
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    options: SearchOptions,
    announce: Callable[[str], None] | None = None,
    fleet: Fleet | None = None,
    count: int = 1,
    on_crash: Callable[[Task, ClusterError], Answer] | None = None,
    may_queue: bool = False,
    is_search: Callable[[Task], bool] | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Yield (index, function(task)) as each finishes.

    `function` must pickle, and travels once. A task is drawn only when a worker falls free, so it may depend on
    the answers so far. The tasks of a lost or silent worker are done again. One that keeps bringing workers down is
    answered by `on_crash`, or else ends the run.
    `count` is about how many tasks there are, for a cluster that grows.
    With `may_queue`, a second task waits at each worker while they are plentiful, which hides the round trip.
    Ctrl-C and SIGTERM raise KeyboardInterrupt, though never while a task is drawn or an answer is handled.
    Before that, the searches in hand are stopped, and their answers are yielded.
    `is_search` tells the tasks that heed `stop_requests`, where the method in `options` does not. Only those can run
    on a thread of this process, while it hires and feeds workers.
    """
    may_hire_later = options.workers == "auto" and count_cores() > 1

    def runs_aside(task: Task) -> bool:
        return may_hire_later and (options.method in TREE_METHODS if is_search is None else is_search(task))

    with ExitStack() as stack:
        stop = stack.enter_context(stop_requests())
        fleet = fleet or stack.enter_context(RayFleet(options.address, options.max_workers))
        fanout = _Fanout(function, tasks, Staffing(options), fleet, announce or (lambda text: None), on_crash)
        with closing(fanout):
            yield from fanout.answers(count, may_queue, runs_aside, stop)


class _TaskWorker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._stop = Flag()

    def answer(self, task: Any) -> tuple[Any, Exception | None]:
        try:
            with stopped_by(self._stop):
                return self._function(task), None
        except Exception as error:
            return None, error

    def hear(self, message: Any) -> None:
        """Tasks are independent, so the only message is to stop."""
        self._stop.set()


class _Aside:
    """Does one task at a time on a thread of this process."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._worker = _TaskWorker(function)
        self._thread = futures.ThreadPoolExecutor(1, "distbb-task")
        self._in_hand: tuple[int, futures.Future[tuple[Any, Exception | None]]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._in_hand is not None

    def start(self, index: int, task: Any) -> None:
        self._in_hand = index, self._thread.submit(self._worker.answer, task)

    def poll(self, seconds: float) -> Iterator[tuple[int, Any]]:
        if self._in_hand is None:
            return
        index, future = self._in_hand
        if futures.wait([future], seconds).done:
            self._in_hand = None
            answer, error = future.result()
            if error is not None:
                raise error
            yield index, answer

    def stop(self) -> None:
        self._worker.hear("stop")
        self._thread.shutdown(wait=False)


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
        self._has_drawn_all = False
        self._function = function
        self._aside = _Aside(function)
        self._staffing = staffing
        self._fleet = fleet
        self._announce = announce
        self._fresh = enumerate(tasks)
        self._returned: list[tuple[int, Task]] = []
        self._idle: list[int] = []
        self._busy: dict[int, list[tuple[int, Task]]] = {}  # by worker: the task in hand, then any that waits
        self._strikes: Counter[int] = Counter()  # how many workers each task has brought down

    def answers(
        self, count: int, may_queue: bool, runs_aside: Callable[[Task], bool], stop: Flag
    ) -> Iterator[tuple[int, Answer]]:
        started = next_review = time.perf_counter()
        while not stop.is_set():
            seconds = time.perf_counter() - started
            worker = self._next_worker(may_queue and count - self._drawn > _PLENTY * len(self._busy))
            needs_task = worker is not None or not self._is_working or self._staffing.is_due(seconds)
            task = self._draw() if needs_task else None
            if task is None and not self._is_working:
                return
            if task is not None and self._staffing.should_hire(seconds):
                self._fleet.hire(partial(_TaskWorker, self._function), self._staffing.workers)
            wait = 0.0
            if task is not None:
                self._drawn = max(self._drawn, task[0] + 1)
            if time.perf_counter() > next_review:
                next_review = time.perf_counter() + REVIEW_SECONDS
                self._fleet.want(self._left(count) + (task is not None))
            if task is None:
                wait = POLL_SECONDS
            elif worker is not None:
                if worker in self._idle:
                    self._idle.remove(worker)
                self._busy.setdefault(worker, []).append(task)
                self._fleet.send(worker, task[1])
            elif self._staffing.needs_ray or self._is_working or stop.is_set():
                self._returned.append(task)
                wait = POLL_SECONDS
            elif runs_aside(task[1]):
                self._aside.start(*task)
            else:
                with stop_requests(raises_at_once=True):
                    answer = self._function(task[1])
                yield task[0], answer
            for event in self._fleet.poll(0.0 if self._works_only_here else wait):
                yield from self._handle(event)
            yield from self._aside.poll(wait if self._works_only_here else 0.0)
        yield from self._last_answers()
        raise KeyboardInterrupt

    def close(self) -> None:
        self._aside.stop()

    @property
    def _is_working(self) -> bool:
        return bool(self._busy) or self._aside.is_busy

    @property
    def _works_only_here(self) -> bool:
        return self._aside.is_busy and not self._busy and not self._idle

    def _last_answers(self) -> Iterator[tuple[int, Answer]]:
        self._aside.stop()
        for worker in self._busy:
            self._fleet.tell(worker, "stop")
        end = time.perf_counter() + LAST_ANSWERS_SECONDS
        while self._is_working and time.perf_counter() < end:
            yield from self._aside.poll(POLL_SECONDS)
            for event in self._fleet.poll(POLL_SECONDS if self._busy else 0.0):
                if isinstance(event, Failed):
                    self._busy.clear()
                else:
                    yield from self._handle(event)

    def _next_worker(self, queues: bool) -> int | None:
        if self._idle:
            return self._idle[-1]
        return next((worker for worker, held in self._busy.items() if len(held) == 1), None) if queues else None

    def _draw(self) -> tuple[int, Task] | None:
        task = self._returned.pop() if self._returned else next(self._fresh, None)
        self._has_drawn_all |= task is None
        return task

    def _left(self, count: int) -> int:
        """About how many tasks are left for workers. `count` may be too high or too low."""
        undrawn = 0 if self._has_drawn_all else max(count - self._drawn, 1)
        return undrawn + len(self._returned) + len(self._busy)

    def _handle(self, event: Event) -> Iterator[tuple[int, Answer]]:
        match event:
            case Answered(worker, (answer, error)) if worker in self._busy:  # and not one that was given up
                if error is not None:
                    raise error
                index, _ = self._busy[worker].pop(0)
                if not self._busy[worker]:
                    del self._busy[worker]
                    self._idle.append(worker)
                yield index, answer
            case Joined(worker):
                self._idle.append(worker)
            case Lost(worker, crash):
                yield from self._lose(worker, crash)
            case Silent(worker, seconds) if seconds >= self._patience(worker):
                self._announce(f"Worker {worker} stopped answering, and is replaced.")
                self._fleet.dismiss(worker)
                yield from self._lose(worker, "it stopped answering")
            case Notice(text):
                self._announce(text)
            case Failed(message):
                self._staffing.do_without(message)
                self._announce(f"Going on without Ray: {message}")
                for worker in [*self._idle, *self._busy]:
                    yield from self._lose(worker, None)

    def _patience(self, worker: int) -> float:
        """A task may keep its worker from answering, so each try gets longer."""
        if worker not in self._busy:
            return SILENCE_SECONDS if worker in self._idle else math.inf
        index, _ = self._busy[worker][0]
        return SILENCE_SECONDS * 4.0 ** self._strikes[index]

    def _lose(self, worker: int, crash: str | None) -> Iterator[tuple[int, Answer]]:
        if worker in self._idle:
            self._idle.remove(worker)
        if worker not in self._busy:
            return
        task, *waiting = self._busy.pop(worker)
        self._returned += waiting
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
