"""Turns the driver's commands into calls on Ray actors, and keeps the right actors alive. Payloads stay opaque."""

import itertools
import math
import pickle
import queue
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distbb.runtime.fleet import Answered, Connected, Event, Failed, Joined, Lost, Notice, Silent
from distbb.runtime.ray.actor import RemoteActor, RemoteHub
from distbb.runtime.ray.inquiry import NAME_PREFIX, cause_of, live_runs, machine_cores
from distbb.runtime.ray.member import Member
from distbb.runtime.ray.placement import plan_workers, spare_workers
from distbb.runtime.ray.reservations import RELEASE_SECONDS, Reservations

REVIEW_SECONDS = 2.0
STRAGGLER_SECONDS = 15.0  # that the first workers wait for the rest, so that all start together
MOST_FAILED_STARTS = 3


class Relay:
    """One thread owns the state. Commands and finished calls reach it through a queue."""

    def __init__(self, link: Connection, on_hang_up: Callable[[], None] = lambda: None) -> None:
        self._link = link
        self._on_hang_up = on_hang_up
        self._inbox: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self._run = secrets.token_hex(6)
        self._numbers = itertools.count(1)
        self._members: dict[int, Member] = {}
        self._round = 0
        self._wanted: int | None = None
        self._setup: Any = None
        self._hub_setup: bytes | None = None  # None in a round without hubs
        self._news: Any = None
        self._waiting: list[int] | None = None  # ready, and held back until the rest are
        self._first_ready = math.inf
        self._failed_starts: Counter[str] = Counter()
        self._is_vacant = False
        self._reservations = Reservations()
        self._useful = 1
        self._has_shrunk = False
        self._most: int | None = None

    def serve(self) -> None:
        """Carry out commands until the driver hangs up, then kill the actors."""
        threading.Thread(target=self._read_commands, daemon=True).start()
        try:
            self._emit(Connected(list(machine_cores().values())))
            self._work()
        except Exception as error:
            self._emit(Failed(f"Ray failed: {cause_of(error)}"))
        finally:
            for member in self._members.values():
                with suppress(Exception):
                    ray.kill(member.actor)
            with suppress(Exception):
                self._reservations.release()

    def _read_commands(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                name, *arguments = self._link.recv()
                self._inbox.put((getattr(self, f"_on_{name}"), *arguments))
        self._on_hang_up()
        self._inbox.put(None)

    def _work(self) -> None:
        next_review = time.monotonic() + REVIEW_SECONDS
        while True:
            with suppress(queue.Empty):
                item = self._inbox.get(timeout=REVIEW_SECONDS)
                if item is None:
                    return
                action, *arguments = item
                action(*arguments)
            if self._setup is not None and time.monotonic() >= next_review:
                self._review()
                self._call_roll()
                next_review = time.monotonic() + REVIEW_SECONDS

    @property
    def _workers(self) -> dict[int, Member]:
        return {worker: member for worker, member in self._members.items() if not member.is_hub}

    @property
    def _hubs(self) -> dict[str, int]:
        """By machine."""
        return {member.node: hub for hub, member in self._members.items() if member.is_hub}

    def _emit(self, event: Event | Connected) -> None:
        with suppress(OSError):  # the reader notices a driver that has gone
            self._link.send((self._round, event))

    def _on_hire(self, round_: int, build_handler: bytes, wanted: int | None, most: int | None, build_hub: Any) -> None:
        for hub in self._hubs.values():
            self._members[hub].actor.close.remote(self._round)
            if build_hub is None:
                self._on_dismiss(hub)
        self._hub_setup = None if build_hub is None else pickle.dumps(build_hub)
        self._round = round_
        self._wanted = wanted
        self._most = most
        self._has_shrunk = False
        self._news = None
        self._waiting = []
        self._first_ready = math.inf
        self._setup = ray.put(build_handler)
        self._failed_starts.clear()
        for worker in self._members:
            self._load(worker)
        self._review()

    def _on_want(self, cores: int, busy: Collection[int]) -> None:
        self._useful = cores
        for worker in busy:
            if member := self._members.get(worker):
                member.last_used = time.monotonic()
                member.has_spoken = True  # its hub watches it

    def _on_send(self, worker: int, request: bytes) -> None:
        if member := self._members.get(worker):
            news = None if member.news is self._news else self._news
            member.news = self._news
            member.requests += 1
            self._await(member.actor.answer.remote(self._round, request, news), self._answered, worker)

    def _on_publish(self, news: bytes) -> None:
        self._news = ray.put(news)

    def _on_interrupt(self, workers: list[int]) -> None:
        for worker in workers:
            member = self._members.get(worker)
            if member and member.news is not self._news:
                member.actor.hear.remote(self._round, self._news)

    def _on_tell(self, worker: int, message: bytes) -> None:
        if member := self._members.get(worker):
            self._await(member.actor.hear.remote(self._round, message), self._told, worker)

    def _on_dismiss(self, worker: int, crash: str | None = None) -> None:
        member = self._members.pop(worker, None)
        if member is None:
            return
        ray.kill(member.actor)
        hub = self._hubs.get(member.node)
        if hub is not None and self._members[hub].has_joined:
            self._on_tell(hub, pickle.dumps(Lost(worker, crash)))

    def _await(self, call: Any, then: Callable[[int, Future[Any]], None], worker: int) -> None:
        round_ = self._round
        # The call's reference must live until it is done.
        call.future().add_done_callback(lambda done: self._inbox.put((self._finish, round_, then, worker, done, call)))

    def _finish(
        self, round_: int, then: Callable[[int, Future[Any]], None], worker: int, done: Future[Any], _call: Any
    ) -> None:
        if round_ == self._round and worker in self._members:
            then(worker, done)

    def _answered(self, worker: int, done: Future[Any]) -> None:
        error = done.exception()
        if error is not None:
            self._lose(worker, error)
            return
        member = self._members[worker]
        member.has_spoken = True
        member.requests -= 1
        member.last_used = time.monotonic()
        self._emit(Answered(worker, done.result()))
        if member.is_leaving:
            self._drop(worker, None)

    def _told(self, worker: int, done: Future[Any]) -> None:
        """A hub would never account for a delivery that did not reach it."""
        if (error := done.exception()) is not None:
            self._lose(worker, error)

    def _call_roll(self) -> None:
        """Silence is counted in calls, so that a relay which was itself suspended blames no worker."""
        for worker, member in self._members.items():
            if member.missed_calls is not None:
                member.missed_calls += 1
                self._emit(Silent(worker, member.missed_calls * REVIEW_SECONDS))
            elif member.is_ready and not member.has_spoken:
                member.missed_calls = 0
                self._await(member.actor.ping.remote(), self._pinged, worker)
            member.has_spoken = False

    def _pinged(self, worker: int, done: Future[Any]) -> None:
        self._members[worker].missed_calls = None
        self._told(worker, done)

    def _lose(self, worker: int, error: BaseException) -> None:
        # A lost machine or a cut link is no fault of the work in hand.
        is_cut_off = isinstance(error, ray.exceptions.ActorUnavailableError)
        is_blameless = is_cut_off or self._members[worker].node not in machine_cores()
        self._drop(worker, None if is_blameless else cause_of(error))
        self._review()

    def _load(self, worker: int) -> None:
        member = self._members[worker]
        member.hired = time.monotonic()
        member.is_ready = False
        member.has_joined = False
        member.door = None
        member.news = None
        member.missed_calls = None
        member.requests = 0
        setup = self._hub_setup if member.is_hub else self._setup
        self._await(member.actor.load.remote(self._round, setup, version("distbb")), self._loaded, worker)

    def _loaded(self, worker: int, done: Future[Any]) -> None:
        member = self._members[worker]
        error = done.exception()
        if error is not None:
            self._fail_start(worker, cause_of(error))
            return
        member.is_ready = True
        member.door = done.result()
        member.last_used = time.monotonic()
        if not member.is_hub:
            del self._failed_starts[member.node]
        if self._waiting is None:
            self._join([worker])
            return
        if not member.is_hub:
            self._first_ready = min(self._first_ready, time.monotonic())
        self._waiting.append(worker)
        self._release_if_due()

    def _fail_start(self, worker: int, cause: str) -> None:
        node = self._members[worker].node
        self._on_dismiss(worker)
        self._failed_starts[node] += 1
        if all(self._failed_starts[other] >= MOST_FAILED_STARTS for other in [node, *machine_cores()]):
            self._emit(Failed(f"no worker could start: {cause}"))
        elif self._failed_starts[node] == MOST_FAILED_STARTS:
            self._emit(Notice(f"One machine is left out, because no worker could start there: {cause}"))

    def _release_if_due(self) -> None:
        if not self._waiting:
            return
        are_all_ready = all(member.is_ready for member in self._members.values())
        if are_all_ready or time.monotonic() > self._first_ready + STRAGGLER_SECONDS:
            self._join([worker for worker in self._waiting if worker in self._members])
            self._waiting = None

    def _join(self, ready: list[int]) -> None:
        """Announce these, and send every worker that serves no hub to the one on its machine."""
        for worker in ready:
            self._members[worker].has_joined = True
            self._emit(Joined(worker, self._members[worker].is_hub))
        hubs = [self._members[hub] for hub in self._hubs.values()]
        doors = {hub.node: hub.door for hub in hubs if hub.has_joined}
        for worker, member in self._workers.items():
            if member.has_joined and member.node in doors and member.door != doors[member.node]:
                member.door = doors[member.node]
                serving = member.actor.answer.remote(self._round, pickle.dumps((worker, member.door)), None)
                self._await(serving, self._told, worker)

    def _drop(self, worker: int, crash: str | None) -> None:
        self._on_dismiss(worker, crash)
        self._emit(Lost(worker, crash))

    def _review(self) -> None:
        """Follow machines and other runs as they come and go."""
        alive = machine_cores()
        cores = {node: count for node, count in alive.items() if self._failed_starts[node] < MOST_FAILED_STARTS}
        runs = sorted({self._run, *live_runs()})
        places = plan_workers(cores, self._wanted, runs.index(self._run), len(runs), self._most)
        if self._most or self._reservations or sum(cores.values()) < (self._wanted or 1):
            self._reservations.keep(self._wanted or min(self._useful, self._most or 1))
        if not places and not self._is_vacant:
            self._emit(
                Notice("The cluster has no cores to work on. Asked for some, and waiting for a machine to join.")
            )
        self._is_vacant = not places
        # The busy keep their places first. One that has none finishes its request, which may be hours of work.
        in_turn = sorted(self._workers.items(), key=lambda pair: (not pair[1].requests, -pair[1].last_used))
        for worker, member in in_turn:
            member.is_leaving = places[member.node] <= 0
            if member.is_leaving:
                if not member.requests or member.node not in cores:
                    self._drop(worker, None)
            elif member.is_overdue:
                self._fail_start(worker, "it was not ready in time")
            else:
                places[member.node] -= 1
        vacancies = list(places.elements())
        if self._most and self._wanted is None:
            self._shrink()
        if self._has_shrunk:  # from then on, it grows only with the work
            vacancies = vacancies[: max(len(self._reservations) - len(self._workers), 0)]
        for node in vacancies:
            self._recruit(node)
        if self._hub_setup is not None:
            self._review_hubs()
        self._release_if_due()

    def _review_hubs(self) -> None:
        """One on each machine that has a worker, and none elsewhere."""
        staffed = {member.node for member in self._workers.values()}
        for node, hub in self._hubs.items():
            if node not in staffed:
                self._drop(hub, None)
            elif self._members[hub].is_overdue:
                self._fail_start(hub, "its hub was not ready in time")
        for node in staffed - self._hubs.keys():
            self._recruit(node, is_hub=True)

    def _shrink(self) -> None:
        """An autoscaler keeps any machine that has an actor, even one that reserves nothing and does nothing."""
        if self._waiting is not None:
            return
        long_ago = time.monotonic() - RELEASE_SECONDS
        nodes = {worker: member.node for worker, member in self._workers.items()}
        idle = {
            worker
            for worker, member in self._workers.items()
            if member.is_ready and not member.requests and member.last_used < long_ago
        }
        for worker in spare_workers(nodes, idle, max(len(self._reservations), 1)):
            self._has_shrunk = True
            self._drop(worker, None)

    def _recruit(self, node: str, is_hub: bool = False) -> None:
        worker = next(self._numbers)
        kind = RemoteHub if is_hub else RemoteActor
        place = NodeAffinitySchedulingStrategy(node, soft=False)
        actor = kind.options(name=f"{NAME_PREFIX}{self._run}/{worker}", scheduling_strategy=place).remote()
        self._members[worker] = Member(actor, node, is_hub)
        self._load(worker)
