"""What the relay knows of one actor."""

import time
from dataclasses import dataclass
from typing import Any

from distbb.runtime.hub.wire import Door

START_SECONDS = 600.0  # allows for compiling the kernel on a new machine


@dataclass
class Member:
    """A worker, or the hub of a machine."""

    actor: Any
    node: str
    is_hub: bool = False
    door: Door | None = None  # of a hub that has joined, or the one that a worker was sent to
    has_joined: bool = False
    hired: float = 0.0
    is_ready: bool = False
    news: Any = None  # the latest that it is sure to have heard before its next request
    requests: int = 0  # that it has yet to answer
    last_used: float = 0.0  # when it joined the work or last answered
    is_leaving: bool = False  # its core is another run's, once it has answered
    has_spoken: bool = True  # since the last roll call
    missed_calls: int | None = None  # roll calls since it was pinged; None if no ping is out

    @property
    def is_overdue(self) -> bool:
        """Whether it has taken too long to start."""
        return not self.is_ready and time.monotonic() > self.hired + START_SECONDS
