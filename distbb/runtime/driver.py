"""The loop that connects the coordinator to workers, a clock and an audience."""

import math
import time
from collections.abc import Callable
from functools import partial

from distbb.common.threads import one_blas_thread
from distbb.engines.choice import build_explorer
from distbb.problem import Problem, SearchOptions, Status
from distbb.runtime.fleet import Answered, Event, Failed, Fleet, Joined, Lost, Notice
from distbb.runtime.monitor import Monitor
from distbb.runtime.readiness import load_engine
from distbb.runtime.staffing import Staffing, useful_cores
from distbb.search import Coordinator, Loan, Reply, SubtreeWorker
from distbb.search.coordinator import RECALL_SECONDS
from distbb.search.pace import CALL_SECONDS

HERE = 0  # the worker that is this process
WITHOUT_RAY = "The search went on without Ray"
POLL_SECONDS = 0.05
ROLL_CALL_SECONDS = 1.0
REVIEW_SECONDS = 1.0
LAST_REPLIES_SECONDS = 0.3  # loans end at the time limit; their replies are worth this wait
LAST_RESORT_SECONDS = 0.5  # to find some portfolio, when a run is stopped before any worker came


def remote_worker(problem: Problem, options: SearchOptions) -> SubtreeWorker:
    """Runs inside a Ray actor."""
    options = load_engine(problem, options, waits=True).options
    one_blas_thread()
    return SubtreeWorker(partial(build_explorer, problem, options))


class Driver:
    """Lends work to the fleet, or does it here while there is none, until the proof or a limit."""

    def __init__(
        self,
        options: SearchOptions,
        coordinator: Coordinator,
        monitor: Monitor,
        fleet: Fleet,
        is_stopped: Callable[[], bool] = lambda: False,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._problem = coordinator.incumbent.problem
        self._options = options
        self._coordinator = coordinator
        self._monitor = monitor
        self._fleet = fleet
        self._is_stopped = is_stopped
        self._clock = clock
        self._staffing = Staffing(options)
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._local: SubtreeWorker | None = None
        self._counted_seconds = 0.0  # of its work, which paces its loans
        self._published = 0
        self._broadcast_cutoff = math.inf
        self._next_broadcast = 0.0
        self._next_roll_call = 0.0
        self._next_review = REVIEW_SECONDS
        self._has_begun = False
        self._has_hired = False
        self._started = clock()
        self.waited = 0.0  # for Ray alone, before the search began
        self.most_workers = 0

    @property
    def seconds(self) -> float:
        """Spent searching."""
        return self._now() - self.waited

    def run(self, better_engine: Callable[[], SearchOptions | None] = lambda: None) -> Status | None:
        """Search until a limit, whose status is returned, or until the tree is exhausted.

        `better_engine` is asked now and then, and gives new options when the search is to start over with them.
        """
        while not self._coordinator.is_exhausted:
            if status := self._reached_limit():
                self._wind_down(status)
                return None if self._coordinator.is_exhausted else status
            self._step()
            if self._now() >= self._next_review and not self._coordinator.is_exhausted:
                self._review(better_engine())
            self._monitor.tick(self.seconds, len(self._coordinator.roster))
        return None

    def _review(self, options: SearchOptions | None) -> None:
        self._next_review = self._now() + REVIEW_SECONDS
        if options is not None:
            self._options = options
            self._local = None
            self._coordinator.start_over()
            if self._has_hired:
                self._hire()
        if self._has_hired:
            self._fleet.want(useful_cores(self._coordinator.open_nodes, self._monitor.busy_seconds))

    def _hire(self) -> None:
        self._has_hired = True
        self._published = 0
        self._fleet.hire(partial(remote_worker, self._problem, self._options), self._staffing.workers)

    def _now(self) -> float:
        return self._clock() - self._started

    def _reached_limit(self) -> Status | None:
        if self._is_stopped():
            return Status.INTERRUPTED
        if self._coordinator.is_out_of_nodes:
            return Status.NODE_LIMIT
        return Status.TIME_LIMIT if self._now() >= self._time_limit else None

    def _step(self) -> None:
        now = self._now()
        if self._staffing.should_hire(now):
            self._hire()
        if self._coordinator.roster:
            self._lend(now)
            patience = RECALL_SECONDS if self._coordinator.roster.idle else POLL_SECONDS
            self._receive(min(patience, self._time_limit - now))
        elif self._staffing.works_here(now):
            self._search_here(self._time_limit - now)
            self._receive(0.0)
        else:
            self._receive(POLL_SECONDS)
            if not self._has_begun:
                self.waited = self._now()

    def _wind_down(self, status: Status) -> None:
        coordinator = self._coordinator
        if status is Status.TIME_LIMIT:
            end = self._now() + LAST_REPLIES_SECONDS
            while len(coordinator.roster.idle) < len(coordinator.roster) and self._now() < end:
                self._receive(POLL_SECONDS)
        if not self._has_begun and not coordinator.roster and not coordinator.is_out_of_nodes:
            end = self._now() + LAST_RESORT_SECONDS
            while coordinator.incumbent.best is None and not coordinator.is_exhausted and self._now() < end:
                self._search_here(end - self._now())

    def _search_here(self, time_left: float) -> None:
        self._has_begun = True
        self._coordinator.join(HERE)
        for _, loan in list(self._coordinator.assign(self._counted_seconds, time_left, queue=False)):
            reply = self._answer_here(loan)
            self._counted_seconds += reply.counted_seconds or 0.0
            self._settle(HERE, reply)
        self._coordinator.step_aside(HERE)

    def _answer_here(self, loan: Loan) -> Reply:
        if self._local is None:
            build = partial(build_explorer, self._problem, self._options)
            self._local = SubtreeWorker(build, lambda: not self._is_stopped(), counts_work=True)
        self._local.hear(self._coordinator.news)
        return self._local.answer(loan)

    def _lend(self, now: float) -> None:
        coordinator = self._coordinator
        self._has_begun = True
        self._spread_news(now)
        for worker, loan in coordinator.assign(self.seconds, self._time_limit - now):
            self._fleet.send(worker, loan)
        for worker, recall in coordinator.recalls(self.seconds):
            self._fleet.tell(worker, recall)
        if now >= self._next_roll_call:
            self._next_roll_call = now + ROLL_CALL_SECONDS
            for worker in coordinator.find_hung(self.seconds):
                self._fleet.dismiss(worker)
                self._lose(worker, "it stopped answering")

    def _spread_news(self, now: float) -> None:
        news = self._coordinator.news
        roster = self._coordinator.roster
        if news.version > self._published:
            self._published = news.version
            self._fleet.publish(news)
        incumbent = self._coordinator.incumbent
        if incumbent.loss < self._broadcast_cutoff and now >= self._next_broadcast:
            busy = [worker for worker in roster.seats if worker not in roster.idle]
            self._fleet.interrupt(busy)
            # Each worker costs a call, so a stream of incumbents must not take all of the driver's time.
            self._broadcast_cutoff = incumbent.cutoff
            self._next_broadcast = now + 4 * CALL_SECONDS * len(busy)

    def _receive(self, seconds: float) -> None:
        for event in self._fleet.poll(seconds):
            self._handle(event)

    def _handle(self, event: Event) -> None:
        match event:
            case Answered(worker, reply):
                self._settle(worker, reply)
            case Joined(worker):
                self._coordinator.join(worker)
                self.most_workers = max(self.most_workers, len(self._coordinator.roster))
            case Lost(worker, crash):
                self._lose(worker, crash)
            case Notice(text):
                self._monitor.announce(text)
            case Failed(message):
                self._staffing.do_without(message)
                self._has_hired = False
                self._monitor.warnings.append(f"{WITHOUT_RAY}: {message}")
                for worker in list(self._coordinator.roster.seats):
                    self._coordinator.lose(worker)

    def _settle(self, worker: int, reply: Reply) -> None:
        if reply.number == 0 and worker != HERE:
            self.waited -= min(reply.setup_seconds, self.waited)  # preprocessing is part of the solve
        seconds = self.seconds
        self._monitor.record(seconds, worker, reply, self._coordinator.settle(worker, reply, seconds))

    def _lose(self, worker: int, crash: str | None) -> None:
        if crash is not None and worker in self._coordinator.roster.seats:
            self._monitor.announce(f"Worker {worker} was lost and its work will be done again: {crash}")
        self._coordinator.lose(worker, crash)
