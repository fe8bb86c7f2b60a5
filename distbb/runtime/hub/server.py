"""Connects a hub to its workers' sockets, to the driver's messages and to a clock."""

import asyncio
import pickle
import secrets
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any

from distbb.runtime.cluster.environment import LOOPBACK
from distbb.runtime.fleet import Lost
from distbb.runtime.hub.wire import LENGTH, SECRET_BYTES, WORKER, Door, framed
from distbb.search import Delivery, Hub, News, Report

_READ_BYTES = 2**20


class HubServer:
    """A `Handler` whose own thread owns the hub. It never waits for a socket, so no stuck worker holds up the rest."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._listener = socket.create_server((LOOPBACK, 0), backlog=1024)
        port = self._listener.getsockname()[1]
        self.door = Door(port, secrets.token_bytes(SECRET_BYTES), secrets.token_bytes(SECRET_BYTES))
        self._writers: dict[int, asyncio.StreamWriter] = {}
        self._owed: Future[Report] | None = None  # the report that the driver waits for
        self._timer: asyncio.TimerHandle | None = None
        self._ended: Future[Exception] = Future()  # and why
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._run, name="distbb-hub", daemon=True).start()

    def answer(self, delivery: Delivery) -> Report:
        """Take the delivery in, and return the next report when it is due."""
        report: Future[Report] = Future()
        self._post(self._owe, report, delivery)
        outcomes: list[Future[Any]] = [report, self._ended]
        wait(outcomes, return_when=FIRST_COMPLETED)
        if not report.done():
            raise self._ended.result()
        return report.result()

    def hear(self, message: Delivery | News | Lost) -> None:
        """Only the relay knows why a worker has gone, so it says which are lost."""
        if isinstance(message, Lost):
            self._post(self._hub.lose, *message)
        else:
            self._post(self._hub.hear, message, time.perf_counter())

    def close(self) -> None:
        """Hang up on the workers, and fail any call of `answer`."""
        self._end(ConnectionError("the hub was closed"))

    def _end(self, cause: Exception) -> None:
        with suppress(InvalidStateError):  # it has ended already
            self._ended.set_result(cause)

    def _post(self, action: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # likewise
            self._loop.call_soon_threadsafe(self._step, action, *arguments)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())  # when it returns, each `_attend` is cancelled

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._attend, sock=self._listener, limit=_READ_BYTES)
        await asyncio.wrap_future(self._ended)
        server.close()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.IncompleteReadError, asyncio.CancelledError, OSError):
            if secrets.compare_digest(await reader.readexactly(SECRET_BYTES), self.door.worker_secret):
                (worker,) = WORKER.unpack(await reader.readexactly(WORKER.size))
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                writer.write(self.door.hub_secret)
                self._writers[worker] = writer
                self._step(self._hub.join, worker)
                while True:
                    (length,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
                    self._step(self._settle, worker, await reader.readexactly(length))
        writer.transport.abort()

    def _settle(self, worker: int, reply: bytes) -> None:
        self._hub.settle(worker, pickle.loads(reply))

    def _owe(self, report: Future[Report], delivery: Delivery) -> None:
        self._owed = report
        self._hub.hear(delivery, time.perf_counter())

    def _step(self, action: Callable[..., None], *arguments: Any) -> None:
        """Act, and then send whatever follows. After a fault the hub's account cannot be trusted, so it gives none."""
        if self._ended.done():
            return
        try:
            action(*arguments)
            self._send()
        except Exception as error:
            self._end(error)

    def _send(self) -> None:
        hub = self._hub
        now = time.perf_counter()
        for worker, message in hub.messages(now):
            if not self._writers[worker].is_closing():
                self._writers[worker].write(framed(message))
        if self._owed is not None and hub.is_due(now):
            self._owed.set_result(hub.report(now))
            self._owed = None
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._loop.call_later(hub.patience, self._step, lambda: None)
