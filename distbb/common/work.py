"""A clock that counts work, so that the same input leads to the same decisions under any load.

Each costly step adds an estimate of its seconds on an ordinary core. The search decides by this clock when to tune, to
pause and to end a local search. No bound depends on it, and the wall clock serves only limits and progress.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GRACE = 0.5  # wall seconds that a step may run past a limit
_LEAP = 1e3  # after that, each reading is this much later than the last, which passes every deadline


class _Clock(threading.local):
    seconds = 0.0
    wall_end = math.inf
    goes_on: Callable[[], bool] | None = None


_clock = _Clock()


def now() -> float:
    """The seconds of work that this thread has done since `restart`."""
    if wall_seconds_left() < 0:
        _clock.seconds += _LEAP
    return _clock.seconds


def spend(seconds: float) -> None:
    """Count a step that takes about this long."""
    _clock.seconds += seconds


def restart() -> None:
    """Each search counts from zero, so that not even rounding depends on the searches before it."""
    _clock.seconds = 0.0


def wall_seconds_left() -> float:
    """Until a step that is still running must be given up."""
    wall = time.perf_counter()
    if _clock.goes_on is not None and not _clock.goes_on():
        _clock.wall_end = min(_clock.wall_end, wall + _GRACE)
    return _clock.wall_end - wall


@contextmanager
def limited(wall_seconds: float, goes_on: Callable[[], bool] | None = None) -> Iterator[None]:
    """Makes a time limit or a request to stop hold, however slow the machine is against the estimates."""
    before = _clock.wall_end, _clock.goes_on
    _clock.wall_end = time.perf_counter() + wall_seconds + _GRACE
    _clock.goes_on = goes_on
    try:
        yield
    finally:
        _clock.wall_end, _clock.goes_on = before
