"""Ray workers, reached through a relay.

Ray reads its token and its network settings once a process, from the environment, and starting it cannot be
interrupted. So the connection to Ray lives in a child process, which can be given its own environment and be
ended at any moment. If the caller has started Ray already, the relay is a thread that uses that Ray.
"""

import os
import pickle
import select
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

from distbb.runtime.cluster.environment import (
    find_token,
    make_ray_folder,
    private_environment,
    ray_environment,
    untested_ray,
)
from distbb.runtime.cluster.nodes import head_address
from distbb.runtime.cluster.processes import end_session
from distbb.runtime.fleet import Answered, Connected, Event, Failed, Handler, Notice
from distbb.runtime.staffing import count_cores
from distbb.search import Hub

LEAVE_SECONDS = 0.7  # for the relay to clear up after itself, before we do it
MOST_TRIES = 3  # to start Ray
MOST_EVENTS = 8  # at a time, so that the first to reply need not wait for a long queue to be read


class _Hiring(NamedTuple):
    build_handler: Callable[[], Handler]
    workers: int | None
    build_hub: Callable[[], Hub] | None


class RayFleet:
    """The `Fleet` of Ray actors. Starts nothing until `hire`."""

    def __init__(self, address: str | None = None, most_workers: int | None = None) -> None:
        self._address = address
        self._most_workers = most_workers
        self._tries = 0
        self._link: Connection | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None
        self._folder: Path | None = None
        self._is_connected = False
        self._hiring: _Hiring | None = None
        self._round = 0  # of hiring; events of earlier rounds are dropped
        self._events: list[Event] = []
        self.cores: list[int] = []  # of each of the cluster's machines, when we connected

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def hire(
        self, build_handler: Callable[[], Handler], workers: int | None, build_hub: Callable[[], Hub] | None = None
    ) -> None:
        """Start Ray if need be, and keep that many workers. A later call gives the same actors new work."""
        self._round += 1
        self._hiring = _Hiring(build_handler, workers, build_hub)
        if self._link is None:
            self._start(workers)
        self._send_hiring()

    def want(self, cores: int, busy: Collection[int] = ()) -> None:
        """Tell the relay how many cores the work could use, for Ray's autoscaler."""
        if self._is_connected:
            self._command("want", cores, busy)

    def send(self, worker: int, request: Any) -> None:
        """Queue a request at one worker."""
        self._command("send", worker, pickle.dumps(request, pickle.HIGHEST_PROTOCOL))

    def publish(self, news: Any) -> None:
        """Put the news in Ray's object store, once for all workers."""
        self._command("publish", pickle.dumps(news, pickle.HIGHEST_PROTOCOL))

    def interrupt(self, workers: list[int]) -> None:
        """Have these busy workers hear the latest news now."""
        self._command("interrupt", workers)

    def tell(self, worker: int, message: Any) -> None:
        """Have one busy worker hear a message now."""
        self._command("tell", worker, pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def dismiss(self, worker: int) -> None:
        """Kill a worker's actor. The relay starts another."""
        self._command("dismiss", worker)

    def poll(self, seconds: float) -> list[Event]:
        """Read a few of the relay's events, waiting up to `seconds` for the first."""
        events = self._events
        self._events = []
        while self._link is not None and len(events) < MOST_EVENTS and self._has_mail(0 if events else seconds):
            try:
                round_, event = self._link.recv()
            except (EOFError, OSError):
                round_ = self._round
                event = Failed(f"the connection to Ray ended{self._last_words()}", True)
            if isinstance(event, Connected):
                self._is_connected = True
                self.cores = event.cores
                self._send_hiring()
            elif isinstance(event, Failed):
                events.append(self._try_again(event))
            elif round_ == self._round:
                if isinstance(event, Answered):
                    event = Answered(event.worker, pickle.loads(event.answer))
                events.append(event)
        return events

    def relay_cpu_seconds(self) -> float:
        """The share of the driver's work that is done outside this process."""
        return 0.0 if self._process is None else sum(psutil.Process(self._process.pid).cpu_times()[:2])

    def close(self) -> None:
        """Hang up on the relay, and end every process that it started."""
        if self._link is not None:
            self._link.close()
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(LEAVE_SECONDS)
            end_session(self._process.pid)
            self._process.wait()
        if self._thread is not None:
            self._thread.join(timeout=2)
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._link = self._process = self._thread = self._folder = None
        self._is_connected = False

    def _try_again(self, failure: Failed) -> Event:
        self.close()
        if not failure.may_pass or self._hiring is None or self._tries >= MOST_TRIES:
            return failure
        self._start(self._hiring.workers)
        return Notice(f"Trying Ray again: {failure.message}")

    def _start(self, workers: int | None) -> None:
        ray = sys.modules.get("ray")
        self._tries += 1
        if self._tries == 1 and untested_ray():
            self._events.append(Notice(f"Warning: {untested_ray()}"))
        if os.name != "posix" or not hasattr(select, "poll"):
            self._events.append(Failed("distbb uses Ray only on Unix systems. `distbb submit` works from any"))
        elif self._address is None and ray is not None and ray.is_initialized():
            self._start_thread()
        elif self._address is None:
            self._events.append(Notice("Starting Ray on this machine."))
            cores = workers or min(count_cores(), self._most_workers or sys.maxsize)
            self._start_process(private_environment(), "local", str(cores))
        else:
            address = head_address(self._address)
            find_token()
            self._start_process(ray_environment(), address, "0")

    def _start_thread(self) -> None:
        from distbb.runtime.ray.relay import Relay

        self._link, far_end = Pipe()
        self._thread = threading.Thread(target=Relay(far_end).serve, name="distbb-relay", daemon=True)
        self._thread.start()

    def _start_process(self, environment: dict[str, str], *arguments: str) -> None:
        self._folder = make_ray_folder()
        self._link, far_end = Pipe()
        program = "from distbb.runtime.ray.relay_process import main; main()"
        with far_end, (self._folder / "relay.log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", program, str(far_end.fileno()), str(self._folder), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                env=environment,
                pass_fds=[far_end.fileno()],
                start_new_session=True,  # Ctrl-C is for the driver alone
            )

    def _send_hiring(self) -> None:
        """A large problem would block the pipe of a relay that is still starting."""
        if self._is_connected and self._hiring is not None:
            build_handler, workers, build_hub = self._hiring
            self._hiring = None
            pickled = pickle.dumps(build_handler, pickle.HIGHEST_PROTOCOL)
            self._command("hire", self._round, pickled, workers, self._most_workers, build_hub)

    def _command(self, *command: object) -> None:
        if self._link is not None:
            with suppress(OSError):  # the next poll reports a relay that has gone
                self._link.send_bytes(pickle.dumps(command, pickle.HIGHEST_PROTOCOL))

    def _has_mail(self, seconds: float) -> bool:
        assert self._link is not None
        poller = select.poll()  # several times cheaper than Connection.poll
        poller.register(self._link, select.POLLIN)
        return bool(poller.poll(1000 * max(seconds, 0.0)))

    def _last_words(self) -> str:
        if self._folder is None or not (self._folder / "relay.log").exists():
            return ""
        lines = (self._folder / "relay.log").read_text(errors="replace").strip().splitlines()
        return f": {lines[-1][:400]}" if lines else ""
