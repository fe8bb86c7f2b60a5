"""Tasks over workers that live in this process."""

import os
import queue
import signal
import threading
from collections import deque
from concurrent import futures
from contextlib import suppress

import pytest

from distbb.runtime import fanout
from distbb.runtime.fanout import map_tasks
from distbb.runtime.fleet import Answered, Joined, Lost
from distbb.runtime.interrupts import stop_requests
from tests.runtime.cases import options

WAIT = 60


class QueueingFleet:
    """Workers that take turns to answer their oldest request, and only when the driver has to wait."""

    def __init__(self, deadly=None):
        self.sent = []
        self.crashes = 0
        self.most_queued = 0
        self._deadly = deadly
        self._queue = deque()

    def hire(self, build_handler, workers):
        self._handlers = [build_handler() for _ in range(workers)]
        self._events = [Joined(worker) for worker in range(workers)]

    def want(self, cores):
        pass

    def send(self, worker, request):
        self.sent.append([task for _, task in request.tasks])
        self._queue.append((worker, request))
        self.most_queued = max(self.most_queued, [holder for holder, _ in self._queue].count(worker))

    def tell(self, worker, message):
        self._handlers[worker].hear(message)

    def poll(self, seconds):
        events, self._events = self._events, []
        if events or not seconds:
            return events
        worker, request = self._queue.popleft()
        if self._deadly in dict(request.tasks).values():
            self.crashes += 1
            self._queue = deque(entry for entry in self._queue if entry[0] != worker)
            return [Lost(worker, "it crashed"), Joined(worker)]
        return [Answered(worker, self._handlers[worker].answer(request))]


class ThreadFleet(QueueingFleet):
    """Each worker answers on a thread of its own, while the driver goes on."""

    def hire(self, build_handler, workers):
        super().hire(build_handler, workers)
        self._threads = [futures.ThreadPoolExecutor(1) for _ in range(workers)]
        self._replies = queue.SimpleQueue()

    def send(self, worker, request):
        self._threads[worker].submit(
            lambda: self._replies.put(Answered(worker, self._handlers[worker].answer(request)))
        )

    def poll(self, seconds):
        events, self._events = self._events, []
        with suppress(queue.Empty):
            return events or [self._replies.get(timeout=seconds)]
        return []


@pytest.fixture(autouse=True)
def every_task_is_quick(monkeypatch):
    """Even on a busy machine."""
    monkeypatch.setattr(fanout, "QUICK_SECONDS", WAIT)
    monkeypatch.setattr(fanout, "GROUP_SECONDS", 1e6)
    monkeypatch.setattr(fanout, "PATIENCE_SECONDS", WAIT)
    monkeypatch.setattr(fanout, "LARGEST_GROUP", 8)


def spread(function, fleet, workers=2, count=200, may_queue=True):
    chosen = options(workers=workers)
    return map_tasks(function, range(200), chosen, None, fleet, count, lambda *_: "crashed", may_queue)


@pytest.mark.parametrize("count", [0, 200, 1000])
def test_quick_tasks_travel_in_groups_even_if_they_were_miscounted(count):
    fleet = QueueingFleet()
    assert sorted(spread(str, fleet, count=count)) == [(task, str(task)) for task in range(200)]
    assert sorted(task for group in fleet.sent for task in group) == list(range(200))
    assert len(fleet.sent) < 50 and fleet.most_queued == 2


def test_the_first_and_the_last_tasks_travel_alone():
    fleet = QueueingFleet()
    list(spread(str, fleet))
    assert [len(group) for group in fleet.sent[:3] + fleet.sent[-8:]] == [1, 1, 8] + [1] * 8


@pytest.mark.parametrize(("may_queue", "quick_seconds"), [(False, WAIT), (True, 0.0)])
def test_tasks_that_are_slow_or_depend_on_answers_are_not_drawn_ahead(monkeypatch, may_queue, quick_seconds):
    monkeypatch.setattr(fanout, "QUICK_SECONDS", quick_seconds)
    fleet = QueueingFleet()
    list(spread(str, fleet, may_queue=may_queue))
    assert (len(fleet.sent), fleet.most_queued) == (200, 1)


@pytest.mark.parametrize("workers", [1, 3])
def test_only_the_guilty_task_of_a_group_is_blamed_for_a_crash(monkeypatch, workers):
    monkeypatch.setattr(fanout, "MOST_STRIKES", 2)
    fleet = QueueingFleet(deadly=30)
    assert sorted(spread(abs, fleet, workers)) == [(task, "crashed" if task == 30 else task) for task in range(200)]
    assert [len(group) for group in fleet.sent if 30 in group] == [8, 1, 1]
    assert fleet.crashes == 3


def test_a_slow_task_in_a_group_holds_back_no_other(monkeypatch):
    monkeypatch.setattr(fanout, "PATIENCE_SECONDS", 0.05)
    others_are_done = threading.Event()
    found = []
    for index, answer in spread(lambda task: task != 30 or others_are_done.wait(WAIT), ThreadFleet()):
        found.append((index, answer))
        if len(found) == 199:
            others_are_done.set()
    assert found[-1] == (30, True) and sorted(found) == [(task, True) for task in range(200)]


def test_a_stop_gives_the_finished_answers_of_a_group_and_the_best_of_the_task_in_hand():
    def work(task):
        if task != 30:
            return "finished"
        os.kill(os.getpid(), signal.SIGINT)
        with stop_requests() as stop:
            return stop.wait(WAIT) and "best so far"

    found = []
    with pytest.raises(KeyboardInterrupt):
        found.extend(spread(work, ThreadFleet(), workers=1))
    assert sorted(found) == [*((task, "finished") for task in range(30)), (30, "best so far")]
