"""Remote workers as the driver sees them, whether they are Ray actors or simulated."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

from distbb.search import Hub

SILENCE_SECONDS = 40.0  # after which a worker is replaced


class Handler(Protocol):
    """What runs inside a worker."""

    def answer(self, request: Any) -> Any:
        """Do one piece of work and return the reply."""

    def hear(self, message: Any) -> None:
        """Take in a message, perhaps on another thread while `answer` runs."""


class Connected(NamedTuple):
    """A relay's first word, which its fleet keeps to itself."""

    cores: list[int]  # of each machine


class Joined(NamedTuple):
    """A worker or a hub is ready."""

    worker: int
    is_hub: bool = False


class Answered(NamedTuple):
    """A worker has replied to its oldest request."""

    worker: int
    answer: Any


class Lost(NamedTuple):
    """A worker has gone, and will not answer the requests that it held."""

    worker: int
    crash: str | None  # None when its work cannot be to blame: its machine left, or it made room for another run


class Silent(NamedTuple):
    """A worker's process does not answer a roll call. It is suspended or cut off, or holds Python's lock for long."""

    worker: int
    seconds: float


class Failed(NamedTuple):
    """There will be no workers."""

    message: str
    may_pass: bool = False  # as on a busy machine, so that another try is worth while


class Notice(NamedTuple):
    """Something to tell the user."""

    text: str


Event = Joined | Answered | Lost | Silent | Failed | Notice


class Fleet(Protocol):
    """A changing set of workers. No call waits for them: what they do comes back as events, from `poll`.

    A hub has a number as a worker has, and takes requests and messages in the same way.
    """

    def hire(
        self, build_handler: Callable[[], Handler], workers: int | None, build_hub: Callable[[], Hub] | None = None
    ) -> None:
        """Keep that many workers (None: a fair share of the cores) from now on. Each announces itself by `Joined`.

        With `build_hub`, each machine also gets a hub, and its workers take their requests from that alone.
        """

    def want(self, cores: int, busy: Collection[int] = ()) -> None:
        """Say how many the open work could use, for a cluster that grows and shrinks, and which the hubs have used."""

    def send(self, worker: int, request: Any) -> None:
        """The worker hears the latest news before it starts on the request."""

    def publish(self, news: Any) -> None:
        """Replace the news that each worker hears before its next request."""

    def interrupt(self, workers: list[int]) -> None:
        """Have busy workers hear the latest news now."""

    def tell(self, worker: int, message: Any) -> None:
        """Have one busy worker hear a message now."""

    def dismiss(self, worker: int) -> None:
        """End a worker; another takes its place."""

    def poll(self, seconds: float) -> list[Event]:
        """What has happened, waiting up to `seconds` for the first event."""
