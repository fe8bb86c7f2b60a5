"""A worker's side of `fanout`: it does tasks in turn, on a thread, so that it can reply in the middle of one."""

import time
from collections.abc import Callable
from concurrent import futures
from threading import Event as Flag
from typing import Any, NamedTuple

from distbb.runtime.interrupts import stopped_by


class Request(NamedTuple):
    """Tasks with their indexes. With none, it asks for the answer to the task that is still in hand."""

    tasks: list[tuple[int, Any]]
    patience: float | None = None  # seconds after which the worker replies with what it has


class Done(NamedTuple):
    """How one task ended."""

    number: int  # the task's index
    answer: Any
    error: Exception | None
    seconds: float


class Reply(NamedTuple):
    """What has become of a worker's tasks since its last reply."""

    done: list[Done]
    given_back: list[int]  # not begun
    is_overdue: bool  # a task is still in hand


class TaskWorker:
    """Applies one function to the tasks that it is sent."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._stop = Flag()
        self._thread = futures.ThreadPoolExecutor(1, "distbb-task")
        self._held: dict[int, futures.Future[Done | None]] = {}

    @property
    def is_busy(self) -> bool:
        """Whether it has a task that it has not replied about."""
        return bool(self._held)

    def answer(self, request: Request) -> Reply:
        """A task that turns out slow holds back neither the answers before it nor the tasks behind it."""
        for index, task in request.tasks:
            self.start(index, task)
        if futures.wait(self._held.values(), request.patience).not_done:
            for future in reversed(self._held.values()):
                future.cancel()  # it does nothing to one that has begun
        return self.collect(0.0)

    def hear(self, message: Any) -> None:
        """Tasks are independent, so the only message is to stop."""
        self._stop.set()

    def start(self, index: int, task: Any) -> None:
        """Put a task in line, without waiting for it."""
        self._held[index] = self._thread.submit(self._do, index, task)

    def collect(self, seconds: float) -> Reply:
        """What has ended, after waiting up to `seconds` for everything."""
        futures.wait(self._held.values(), seconds)
        done = []
        given_back = []
        for index in [index for index, future in self._held.items() if future.done()]:
            future = self._held.pop(index)
            outcome = None if future.cancelled() else future.result()
            if outcome is None:
                given_back.append(index)
            else:
                done.append(outcome)
        return Reply(done, given_back, self.is_busy)

    def close(self) -> None:
        """Stop the task in hand, and let the thread end after it."""
        self._stop.set()
        self._thread.shutdown(wait=False)

    def _do(self, index: int, task: Any) -> Done | None:
        if self._stop.is_set():
            return None
        began = time.perf_counter()
        try:
            with stopped_by(self._stop):
                answer = self._function(task)
        except Exception as error:
            return Done(index, None, error, time.perf_counter() - began)
        return Done(index, answer, None, time.perf_counter() - began)
