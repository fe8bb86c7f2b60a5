"""The loop that connects the global search to the hubs, a clock and an audience."""

import math
import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from distbb.common.threads import one_blas_thread
from distbb.engines.choice import build_explorer
from distbb.problem import Problem, SearchOptions, Status
from distbb.runtime.fleet import SILENCE_SECONDS, Answered, Event, Failed, Fleet, Joined, Lost, Notice, Silent
from distbb.runtime.hub.client import HubWorker
from distbb.runtime.monitor import Monitor
from distbb.runtime.readiness import load_engine
from distbb.runtime.staffing import Staffing, useful_cores
from distbb.search import Balancer, BestKnown, Coordinator, Delivery, Explorer, Hub, Incumbent, Report, SubtreeWorker
from distbb.search.coordinator import PATIENCE
from distbb.search.messages import Work

HERE = 0  # the worker that is this process
WITHOUT_RAY = "The search went on without Ray"
POLL_SECONDS = 0.05
REVIEW_SECONDS = 1.0
LAST_REPORTS_SECONDS = 0.3  # loans are called in when a limit is reached; their replies are worth this wait
LAST_RESORT_SECONDS = 0.5  # to find some portfolio, when a run is stopped before any worker came


def with_own_seed(options: SearchOptions) -> SearchOptions:
    """For one worker of several, which would otherwise all make the same local searches."""
    return options if options.workers == 1 else replace(options, seed=secrets.randbits(32))


def remote_worker(problem: Problem, options: SearchOptions) -> HubWorker:
    """Runs inside a Ray actor."""
    options = load_engine(problem, options, waits=True).options
    one_blas_thread()
    return HubWorker(partial(build_explorer, problem, with_own_seed(options)))


class Driver:
    """Shares the work among the hubs, or does it here while they have no workers, until the proof or a limit."""

    def __init__(
        self,
        options: SearchOptions,
        coordinator: Coordinator[Incumbent],
        monitor: Monitor,
        fleet: Fleet,
        is_stopped: Callable[[], bool] = lambda: False,
        clock: Callable[[], float] = time.perf_counter,
        stand_in: Callable[[], Explorer] | None = None,
    ) -> None:
        """`stand_in` builds what the workers search with, in place of the problem's engine."""
        self._problem = coordinator.incumbent.problem
        self._options = options
        self._coordinator = coordinator
        self._balancer = Balancer(coordinator)
        self._monitor = monitor
        self._fleet = fleet
        self._is_stopped = is_stopped
        self._clock = clock
        self._stand_in = stand_in
        self._staffing = Staffing(options)
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._local: SubtreeWorker | None = None
        self._counted_seconds = 0.0  # of its work, which paces its loans
        self._workers: set[int] = set()
        self._published = 0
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
                self._wind_down()
                return None if self._coordinator.is_exhausted else status
            self._step()
            if self._now() >= self._next_review and not self._coordinator.is_exhausted:
                self._review(better_engine())
            self._monitor.tick(self.seconds, self._balancer.workers)
        return None

    def _review(self, options: SearchOptions | None) -> None:
        self._next_review = self._now() + REVIEW_SECONDS
        if options is not None:
            self._options = options
            self._local = None
            self._coordinator.start_over()
            self._balancer = Balancer(self._coordinator)
            if self._has_hired:
                self._hire()
        if self._has_hired:
            cores = useful_cores(self._coordinator.open_nodes, self._monitor.busy_seconds)
            self._fleet.want(cores, self._balancer.busy)

    def _hire(self) -> None:
        options = self._options
        incumbent = self._coordinator.incumbent
        self._has_hired = True
        self._published = 0
        self._workers.clear()
        build_worker = partial(remote_worker, self._problem, options)
        if self._stand_in is not None:
            build_worker = partial(HubWorker, self._stand_in)
        best_known = BestKnown(incumbent.gap, incumbent.absolute_gap)
        build_hub = partial(Hub, best_known, options.pool_megabytes * 2**20, options.node_limit is not None)
        self._fleet.hire(build_worker, self._staffing.workers, build_hub)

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
        if self._balancer.workers:
            self._has_begun = True
            self._coordinator.pool_paused()
        if self._balancer.hubs:
            self._spread_news()
            self._deliver(self._balancer.deliveries(self._time_limit - now))
        if self._balancer.workers:
            self._receive(min(POLL_SECONDS, self._time_limit - now))
        elif self._staffing.works_here(now) and self._search_here(self._time_limit - now):
            self._receive(0.0)
        else:
            self._receive(POLL_SECONDS)
            if not self._has_begun:
                self.waited = self._now()

    def _wind_down(self) -> None:
        coordinator = self._coordinator
        end = self._now() + LAST_REPORTS_SECONDS
        self._deliver(self._balancer.stops())
        while not self._balancer.is_quiet and self._now() < end:
            self._receive(POLL_SECONDS)
            self._deliver(self._balancer.deliveries(time_left=0.0))
        if not self._has_begun and not coordinator.is_out_of_nodes:
            end = self._now() + LAST_RESORT_SECONDS
            while coordinator.incumbent.best is None and not coordinator.is_exhausted and self._now() < end:
                self._search_here(end - self._now())

    def _search_here(self, time_left: float) -> bool:
        """Answer one loan. Returns False if there is none, as when a hub without workers still has the nodes."""
        coordinator = self._coordinator
        self._has_begun = True
        if self._local is None:
            build = partial(build_explorer, self._problem, self._options)
            self._local = SubtreeWorker(build, lambda: not self._is_stopped(), counts_work=True)
        coordinator.join(HERE)
        loans = list(coordinator.assign(self._counted_seconds, time_left))
        for _, loan in loans:
            self._local.hear(coordinator.news)
            reply = self._local.answer(loan)
            self._counted_seconds += reply.counted_seconds or 0.0
            self._monitor.record_work(self.seconds, HERE, Work(reply.seconds, reply.nodes))
            for found in coordinator.settle(HERE, reply):
                self._monitor.record_incumbent(self.seconds, HERE, found)
        coordinator.step_aside(HERE)
        return bool(loans)

    def _spread_news(self) -> None:
        news = self._coordinator.news
        if news.version > self._published:
            self._published = news.version
            self._fleet.publish(news)
            self._fleet.interrupt(self._balancer.hubs)

    def _deliver(self, deliveries: Iterable[tuple[int, Delivery, bool]]) -> None:
        for hub, delivery, wants_report in deliveries:
            if wants_report:
                self._fleet.send(hub, delivery)
            else:
                self._fleet.tell(hub, delivery)

    def _receive(self, seconds: float) -> None:
        for event in self._fleet.poll(seconds):
            self._handle(event)

    def _handle(self, event: Event) -> None:
        hubs = self._balancer.hubs
        match event:
            case Answered(hub, report) if hub in hubs:  # and not one that was given up
                self._settle(hub, report)
            case Joined(hub, is_hub=True):
                self._balancer.join(hub)
            case Joined(worker):
                self._workers.add(worker)
                self.most_workers = max(self.most_workers, len(self._workers))
            case Lost(worker, crash):
                self._lose(worker, crash)
            case Silent(worker, seconds) if seconds >= (PATIENCE if worker in hubs else SILENCE_SECONDS):
                if worker not in self._balancer.busy:  # then its hub knows better how long to wait
                    self._replace(worker)
            case Notice(text):
                self._monitor.announce(text)
            case Failed(message):
                self._staffing.do_without(message)
                self._has_hired = False
                self._monitor.warnings.append(f"{WITHOUT_RAY}: {message}")
                for hub in hubs:
                    self._balancer.lose(hub, None)

    def _settle(self, hub: int, report: Report) -> None:
        if not self._monitor.busy_seconds:
            self.waited -= min(report.setup_seconds, self.waited)  # preprocessing is part of the solve
        seconds = self.seconds
        for worker, work in report.work.items():
            self._monitor.record_work(seconds, worker, work)
        for worker in report.hung:
            self._replace(worker)
        for worker, found in self._balancer.settle(hub, report):
            self._monitor.record_incumbent(seconds, worker, found)

    def _replace(self, worker: int) -> None:
        self._fleet.dismiss(worker)
        self._lose(worker, "it stopped answering")

    def _lose(self, worker: int, crash: str | None) -> None:
        is_hub = worker in self._balancer.hubs
        if crash is not None and (is_hub or worker in self._workers):
            name = "The hub of a machine" if is_hub else f"Worker {worker}"
            self._monitor.announce(f"{name} was lost and its work will be done again: {crash}")
        self._workers.discard(worker)
        if is_hub:
            self._balancer.lose(worker, crash)
