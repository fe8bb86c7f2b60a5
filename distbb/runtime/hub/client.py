"""A worker's side of the link to its hub."""

import pickle
import secrets
import select
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from distbb.runtime.cluster.environment import LOOPBACK
from distbb.runtime.hub.wire import LENGTH, SECRET_BYTES, WORKER, Door, framed
from distbb.search import Explorer, Loan, SubtreeWorker


class HubWorker:
    """A `Handler` whose one request is to serve a hub. It reads its messages between dives, and needs no thread."""

    def __init__(self, build_explorer: Callable[[], Explorer]) -> None:
        self._worker = SubtreeWorker(build_explorer, self._read_waiting)
        self._link: socket.socket | None = None
        self._loans: deque[Loan] = deque()

    def answer(self, request: tuple[int, Door]) -> None:
        """Answer the loans of the hub at this door, under this number, until the hub has gone."""
        self._worker.change_hubs()
        self._loans.clear()
        with suppress(ConnectionError), socket.create_connection((LOOPBACK, request[1].port)) as link:
            self._greet(link, *request)
            while self._link is not None:
                if self._loans:
                    link.sendall(framed(self._worker.answer(self._loans.popleft())))
                else:
                    self._read_message(link)

    def hear(self, message: object) -> None:
        """All messages come from the hub."""

    def _greet(self, link: socket.socket, number: int, door: Door) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(door.worker_secret + WORKER.pack(number))
        is_ours = secrets.compare_digest(_read(link, SECRET_BYTES), door.hub_secret)
        self._link = link if is_ours else None
        self._mail = select.poll()
        self._mail.register(link, select.POLLIN)

    def _read_waiting(self) -> bool:
        """Returns whether the hub is still there."""
        while self._link is not None and self._mail.poll(0):
            self._read_message(self._link)
        return self._link is not None

    def _read_message(self, link: socket.socket) -> None:
        try:
            (length,) = LENGTH.unpack(_read(link, LENGTH.size))
            message = pickle.loads(_read(link, length))
        except ConnectionError:  # it must not be raised into an engine
            self._link = None
            return
        if isinstance(message, Loan):
            self._loans.append(message)
        else:
            self._worker.hear(message)


def _read(link: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        part = link.recv(size - len(data), socket.MSG_WAITALL)
        if not part:
            raise ConnectionError("the hub hung up")
        data += part
    return data
