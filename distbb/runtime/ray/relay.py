"""Turns the driver's commands into calls on Ray actors, and keeps the right actors alive. Payloads stay opaque."""

import itertools
import queue
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distbb.runtime.fleet import Answered, Connected, Event, Failed, Joined, Lost, Notice, Silent
from distbb.runtime.ray.actor import RemoteActor
from distbb.runtime.ray.placement import plan_workers, spare_workers
from distbb.runtime.ray.reservations import RELEASE_SECONDS, Reservations

NAME_PREFIX = "distbb/"
REVIEW_SECONDS = 2.0
STRAGGLER_SECONDS = 15.0  # that the first workers wait for the rest, so that all start together
START_SECONDS = 600.0  # allows for compiling the kernel on a new machine
MOST_FAILED_STARTS = 3


@dataclass
class Member:
    """What the relay knows of one worker's actor."""

    actor: Any
    node: str
    hired: float = 0.0
    is_ready: bool = False
    news: Any = None  # the latest that it is sure to have heard before its next request
    requests: int = 0  # that it has yet to answer
    last_used: float = 0.0  # when it joined the work or last answered
    is_leaving: bool = False  # its core is another run's, once it has answered
    has_spoken: bool = True  # since the last roll call
    missed_calls: int | None = None  # roll calls since it was pinged; None if no ping is out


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
        self._news: Any = None
        self._waiting: list[int] | None = None  # ready, and held back until the rest are
        self._first_ready = 0.0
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
            self._emit(Connected(sum(_cores().values())))
            self._work()
        except Exception as error:
            self._emit(Failed(f"Ray failed: {_summary(error)}"))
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

    def _emit(self, event: Event | Connected) -> None:
        with suppress(OSError):  # the reader notices a driver that has gone
            self._link.send((self._round, event))

    def _on_hire(self, round_: int, build_handler: bytes, wanted: int | None, most: int | None) -> None:
        self._round = round_
        self._wanted = wanted
        self._most = most
        self._has_shrunk = False
        self._news = None
        self._waiting = []
        self._setup = ray.put(build_handler)
        self._failed_starts.clear()
        for worker in self._members:
            self._load(worker)
        self._review()

    def _on_want(self, cores: int) -> None:
        self._useful = cores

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
            member.actor.hear.remote(self._round, message)

    def _on_dismiss(self, worker: int) -> None:
        if member := self._members.pop(worker, None):
            ray.kill(member.actor)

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
        if (error := done.exception()) is not None:
            self._lose(worker, error)

    def _lose(self, worker: int, error: BaseException) -> None:
        # A lost machine or a cut link is no fault of the work in hand.
        is_cut_off = isinstance(error, ray.exceptions.ActorUnavailableError)
        is_blameless = is_cut_off or self._members[worker].node not in _cores()
        self._drop(worker, None if is_blameless else _summary(error))
        self._review()

    def _load(self, worker: int) -> None:
        member = self._members[worker]
        member.hired = time.monotonic()
        member.is_ready = False
        member.news = None
        member.missed_calls = None
        member.requests = 0
        self._await(member.actor.load.remote(self._round, self._setup, version("distbb")), self._loaded, worker)

    def _loaded(self, worker: int, done: Future[Any]) -> None:
        member = self._members[worker]
        error = done.exception()
        if error is not None:
            self._fail_start(worker, _summary(error))
            return
        member.is_ready = True
        member.last_used = time.monotonic()
        del self._failed_starts[member.node]
        if self._waiting is None:
            self._emit(Joined(worker))
            return
        if not self._waiting:
            self._first_ready = time.monotonic()
        self._waiting.append(worker)
        self._release_if_due()

    def _fail_start(self, worker: int, cause: str) -> None:
        node = self._members[worker].node
        self._on_dismiss(worker)
        self._failed_starts[node] += 1
        if all(self._failed_starts[other] >= MOST_FAILED_STARTS for other in [node, *_cores()]):
            self._emit(Failed(f"no worker could start: {cause}"))
        elif self._failed_starts[node] == MOST_FAILED_STARTS:
            self._emit(Notice(f"One machine is left out, because no worker could start there: {cause}"))

    def _release_if_due(self) -> None:
        if not self._waiting:
            return
        are_all_ready = all(member.is_ready for member in self._members.values())
        if are_all_ready or time.monotonic() > self._first_ready + STRAGGLER_SECONDS:
            for worker in self._waiting:
                if worker in self._members:
                    self._emit(Joined(worker))
            self._waiting = None

    def _drop(self, worker: int, crash: str | None) -> None:
        self._on_dismiss(worker)
        self._emit(Lost(worker, crash))

    def _review(self) -> None:
        """Follow machines and other runs as they come and go."""
        cores = {node: count for node, count in _cores().items() if self._failed_starts[node] < MOST_FAILED_STARTS}
        runs = sorted({self._run, *_runs()})
        places = plan_workers(cores, self._wanted, runs.index(self._run), len(runs), self._most)
        if self._most or self._reservations or sum(cores.values()) < (self._wanted or 1):
            self._reservations.keep(self._wanted or min(self._useful, self._most or 1))
        if not places and not self._is_vacant:
            self._emit(
                Notice("The cluster has no cores to work on. Asked for some, and waiting for a machine to join.")
            )
        self._is_vacant = not places
        # The busy keep their places first. One that has none finishes its request, which may be hours of work.
        for worker, member in sorted(self._members.items(), key=lambda pair: not pair[1].requests):
            member.is_leaving = places[member.node] <= 0
            if member.is_leaving:
                if not member.requests or member.node not in cores:
                    self._drop(worker, None)
            elif not member.is_ready and time.monotonic() > member.hired + START_SECONDS:
                self._fail_start(worker, "it was not ready in time")
            else:
                places[member.node] -= 1
        vacancies = list(places.elements())
        if self._most and self._wanted is None:
            self._shrink()
        if self._has_shrunk:  # from then on, it grows only with the work
            vacancies = vacancies[: max(len(self._reservations) - len(self._members), 0)]
        for node in vacancies:
            self._recruit(node)
        self._release_if_due()

    def _shrink(self) -> None:
        """An autoscaler keeps any machine that has an actor, even one that reserves nothing and does nothing."""
        if self._waiting is not None:
            return
        long_ago = time.monotonic() - RELEASE_SECONDS
        nodes = {worker: member.node for worker, member in self._members.items()}
        idle = {
            worker
            for worker, member in self._members.items()
            if member.is_ready and not member.requests and member.last_used < long_ago
        }
        for worker in spare_workers(nodes, idle, max(len(self._reservations), 1)):
            self._has_shrunk = True
            self._drop(worker, None)

    def _recruit(self, node: str) -> None:
        worker = next(self._numbers)
        actor = RemoteActor.options(
            name=f"{NAME_PREFIX}{self._run}/{worker}",
            scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False),
        ).remote()
        self._members[worker] = Member(actor, node)
        self._load(worker)


def _cores() -> dict[str, int]:
    counts = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
    return {node: count for node, count in counts.items() if count}


def _runs() -> set[str]:
    """The distbb runs on this cluster, known by the names of their actors."""
    names = [actor["name"] for actor in ray.util.list_named_actors(all_namespaces=True)]
    return {name.split("/")[1] for name in names if name.startswith(NAME_PREFIX)}


def _summary(error: BaseException) -> str:
    if isinstance(error, ray.exceptions.RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"[:400]
    if isinstance(error, ray.exceptions.ActorDiedError) and not error.actor_init_failed:
        return "its process died (it crashed, was killed or ran out of memory)"
    lines = str(error).strip().splitlines()
    return lines[-1][:400] if lines else type(error).__name__
