"""The Ray actors: a worker, and the hub of a machine."""

import pickle
from importlib.metadata import version
from typing import Any

import ray

from distbb.errors import ClusterError
from distbb.runtime.fleet import Handler
from distbb.runtime.hub.server import HubServer
from distbb.runtime.hub.wire import Door


class Actor:
    """Answers requests one at a time. News arrives on a second thread, so it reaches an actor that is busy."""

    _handler: Handler
    _round = 0

    def load(self, round_: int, build_handler: bytes, driver_version: str) -> Door | None:
        """Build the handler for a new round of work. A machine with another version of distbb refuses."""
        if version("distbb") != driver_version:
            raise ClusterError(f"its machine has distbb {version('distbb')} and the driver has {driver_version}")
        door = self._take_up(pickle.loads(build_handler)())
        self._round = round_
        return door

    def _take_up(self, built: Any) -> Door | None:
        self._handler = built
        return None

    def answer(self, round_: int, request: bytes, news: bytes | None) -> bytes:
        """Hear the news, if any, then answer. A request from an earlier round gets an empty reply."""
        if round_ != self._round:
            return b""
        if news is not None:
            self._handler.hear(pickle.loads(news))
        return pickle.dumps(self._handler.answer(pickle.loads(request)), pickle.HIGHEST_PROTOCOL)

    @ray.method(concurrency_group="news")
    def hear(self, round_: int, news: bytes) -> None:
        """Pass a message to the handler, even while that is busy."""
        if round_ == self._round:
            self._handler.hear(pickle.loads(news))

    @ray.method(concurrency_group="news")
    def ping(self) -> None:
        """Show that the process runs, even while the handler is busy."""


class Hub(Actor):
    """Serves the workers of its machine, which find it by the door that `load` returns."""

    _handler: HubServer

    def _take_up(self, built: Any) -> Door:
        self._handler = HubServer(built)
        return self._handler.door

    @ray.method(concurrency_group="news")
    def close(self, round_: int) -> None:
        """End that round, which frees this actor and the workers for the next."""
        if round_ == self._round:
            self._handler.close()


# They reserve no CPU: `placement` divides the cores, so that a second run never waits for the first to end.
_OPTIONS: dict[str, Any] = {"num_cpus": 0, "concurrency_groups": {"news": 1}, "enable_task_events": False}
RemoteActor = ray.remote(**_OPTIONS)(Actor)
RemoteHub = ray.remote(**_OPTIONS)(Hub)
