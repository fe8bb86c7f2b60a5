"""Spreads independent tasks, such as the points of a frontier, over workers."""

import math
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from threading import Event as Flag
from typing import Any, Generic, TypeVar

from distbb.errors import ClusterError
from distbb.problem import SearchOptions
from distbb.problem.options import TREE_METHODS
from distbb.runtime.fleet import SILENCE_SECONDS, Answered, Event, Failed, Fleet, Joined, Lost, Notice, Silent
from distbb.runtime.interrupts import stop_requests
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.staffing import Staffing, count_cores
from distbb.runtime.task_worker import Reply, Request, TaskWorker
from distbb.search.coordinator import MOST_STRIKES

Task = TypeVar("Task")
Answer = TypeVar("Answer")
POLL_SECONDS = 0.2
REVIEW_SECONDS = 1.0
LAST_ANSWERS_SECONDS = 15.0  # that stopped tasks have to give their best
QUICK_SECONDS = 0.5  # a task that takes longer travels alone
GROUP_SECONDS = 0.5  # of quick tasks in one request: far more than a call costs, and little to lose
PATIENCE_SECONDS = 1.0  # after which a worker gives back the tasks of a group that it has not begun
LARGEST_GROUP = 64
_PLENTY = 4  # requests left for each worker, so that all end at about the same time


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
    With `may_queue`, tasks are drawn ahead once they prove quick. They then travel in groups, which saves calls, and
    a second group waits at each worker, which hides the round trip.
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


@dataclass
class _Held:
    """What one worker has been sent, and has not answered or given back."""

    tasks: dict[int, Any] = field(default_factory=dict)  # by index, in the order of the work
    requests: int = 0
    is_quick: bool = False  # as far as is known, so that more may wait behind it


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
        self._aside = TaskWorker(function)  # in this process
        self._staffing = staffing
        self._fleet = fleet
        self._announce = announce
        self._fresh = enumerate(tasks)
        self._returned: list[tuple[int, Task]] = []
        self._idle: list[int] = []
        self._busy: dict[int, _Held] = {}
        self._strikes: Counter[int] = Counter()  # how many workers each task has brought down
        self._suspects: set[int] = set()  # tasks that were at a worker when it crashed; they travel alone
        self._task_seconds = math.inf  # the mean of the latest reply

    def answers(
        self, count: int, may_queue: bool, runs_aside: Callable[[Task], bool], stop: Flag
    ) -> Iterator[tuple[int, Answer]]:
        started = next_review = time.perf_counter()
        while not stop.is_set():
            seconds = time.perf_counter() - started
            group = self._group_size(count) if may_queue else 0
            worker = self._next_worker(queues=group > 0)
            needs_task = worker is not None or not self._is_working or self._staffing.is_due(seconds)
            task = self._draw() if needs_task else None
            if task is None and not self._is_working:
                return
            if task is not None and self._staffing.should_hire(seconds):
                self._fleet.hire(partial(TaskWorker, self._function), self._staffing.workers)
            wait = 0.0
            if time.perf_counter() > next_review:
                next_review = time.perf_counter() + REVIEW_SECONDS
                self._fleet.want(self._left(count) + (task is not None))
            if task is None:
                wait = POLL_SECONDS
            elif worker is not None:
                self._send(worker, [task, *self._draw_more(group - 1)], is_quick=group > 0)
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
            yield from _answers_in(self._aside.collect(wait if self._works_only_here else 0.0))
        yield from self._last_answers()
        raise KeyboardInterrupt

    def close(self) -> None:
        self._aside.close()

    @property
    def _is_working(self) -> bool:
        return bool(self._busy) or self._aside.is_busy

    @property
    def _works_only_here(self) -> bool:
        return self._aside.is_busy and not self._busy and not self._idle

    def _last_answers(self) -> Iterator[tuple[int, Answer]]:
        self._aside.close()
        for worker in self._busy:
            self._fleet.tell(worker, "stop")
        end = time.perf_counter() + LAST_ANSWERS_SECONDS
        while self._is_working and time.perf_counter() < end:
            yield from _answers_in(self._aside.collect(POLL_SECONDS))
            for event in self._fleet.poll(POLL_SECONDS if self._busy else 0.0):
                if isinstance(event, Failed):
                    self._busy.clear()
                else:
                    yield from self._handle(event)

    @property
    def _is_suspect_next(self) -> bool:
        return bool(self._returned) and self._returned[-1][0] in self._suspects

    def _group_size(self, count: int) -> int:
        """How many quick tasks go in the next request. At 0, one task goes to an idle worker and nothing behind it."""
        if self._is_suspect_next or self._task_seconds >= QUICK_SECONDS:
            return 0
        size = math.ceil(GROUP_SECONDS / max(self._task_seconds, GROUP_SECONDS / LARGEST_GROUP))
        if self._drawn > count and not self._has_drawn_all:  # `count` was too low, so the end is not in sight
            return size
        waiting = self._left(count) - len(self._busy)
        workers = max(len(self._busy) + len(self._idle), 1)
        return min(size, waiting // (_PLENTY * workers))

    def _next_worker(self, queues: bool) -> int | None:
        if self._idle:
            return self._idle[-1]
        with_room = (worker for worker, held in self._busy.items() if held.is_quick and held.requests == 1)
        return next(with_room, None) if queues else None

    def _draw(self) -> tuple[int, Task] | None:
        if self._returned:
            return self._returned.pop()
        task = next(self._fresh, None)
        if task is None:
            self._has_drawn_all = True
        else:
            self._drawn += 1
        return task

    def _draw_more(self, most: int) -> list[tuple[int, Task]]:
        """Tasks that are slow to draw have much data, so few of them go together."""
        tasks: list[tuple[int, Task]] = []
        end = time.perf_counter() + GROUP_SECONDS / 10
        while len(tasks) < most and time.perf_counter() < end and not self._is_suspect_next:
            task = self._draw()
            if task is None:
                break
            tasks.append(task)
        return tasks

    def _send(self, worker: int, tasks: list[tuple[int, Task]], is_quick: bool) -> None:
        if worker in self._idle:
            self._idle.remove(worker)
        held = self._busy.setdefault(worker, _Held())
        held.tasks.update(tasks)
        held.requests += 1
        held.is_quick = is_quick
        self._fleet.send(worker, Request(tasks, PATIENCE_SECONDS if is_quick else None))

    def _left(self, count: int) -> int:
        """About how many tasks are left for workers. `count` may be too high or too low."""
        undrawn = 0 if self._has_drawn_all else max(count - self._drawn, 1)
        return undrawn + len(self._returned) + len(self._busy)

    def _handle(self, event: Event) -> Iterator[tuple[int, Answer]]:
        match event:
            case Answered(worker, reply) if worker in self._busy:  # and not one that was given up
                self._settle(worker, reply)
                yield from _answers_in(reply)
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

    def _settle(self, worker: int, reply: Reply) -> None:
        held = self._busy[worker]
        held.requests -= 1
        for done in reply.done:
            del held.tasks[done.number]
        self._returned += [(index, held.tasks.pop(index)) for index in reversed(reply.given_back)]
        if reply.is_overdue:
            held.is_quick = False
            self._task_seconds = math.inf
        elif reply.done:
            self._task_seconds = fmean(done.seconds for done in reply.done)
        if held.requests:
            return
        if held.tasks:
            self._send(worker, [], is_quick=False)
        else:
            del self._busy[worker]
            self._idle.append(worker)

    def _patience(self, worker: int) -> float:
        """A task may keep its worker from answering, so each try gets longer."""
        if worker not in self._busy:
            return SILENCE_SECONDS if worker in self._idle else math.inf
        strikes = max((self._strikes[index] for index in self._busy[worker].tasks), default=0)
        return SILENCE_SECONDS * 4.0**strikes

    def _lose(self, worker: int, crash: str | None) -> Iterator[tuple[int, Answer]]:
        if worker in self._idle:
            self._idle.remove(worker)
        if worker not in self._busy:
            return
        tasks = list(self._busy.pop(worker).tasks.items())
        if crash is not None:
            self._suspects.update(index for index, _ in tasks)
        if crash is None or len(tasks) != 1:  # among several, the guilty one shows when it is alone
            self._returned += reversed(tasks)
            return
        index, work = tasks[0]
        self._strikes[index] += 1
        if self._strikes[index] < MOST_STRIKES:
            self._returned += tasks
            return
        error = ClusterError(f"one task has brought down {MOST_STRIKES} workers in a row. The last: {crash}")
        if self._on_crash is None:
            raise error
        yield index, self._on_crash(work, error)


def _answers_in(reply: Reply) -> Iterator[tuple[int, Any]]:
    for done in reply.done:
        if done.error is not None:
            raise done.error
        yield done.number, done.answer
