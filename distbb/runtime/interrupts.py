"""Turns Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_passed_on: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class _StopHandler:
    def __init__(self) -> None:
        self.requested = threading.Event()
        self.raises_at_once = False

    def __call__(self, *_: object) -> None:
        is_second = self.requested.is_set()
        self.requested.set()
        if is_second or self.raises_at_once:
            raise KeyboardInterrupt


@contextmanager
def stop_requests(raises_at_once: bool = False) -> Iterator[threading.Event]:
    """The first signal sets the event and a second raises KeyboardInterrupt. Nested uses share one event.

    Work that does not watch the event needs `raises_at_once`. Only the main thread gets signals.
    """
    if (passed_on := _passed_on.get()) is not None:
        yield passed_on
        return
    handler = _StopHandler()
    previous = {}
    if threading.current_thread() is threading.main_thread():
        current = signal.getsignal(signal.SIGINT)
        if isinstance(current, _StopHandler):
            handler = current
        elif current is not None:
            previous[signal.SIGINT] = signal.signal(signal.SIGINT, handler)
        # A SIGTERM handler of the caller's own stays in place.
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            previous[signal.SIGTERM] = signal.signal(signal.SIGTERM, handler)
    raised_at_once = handler.raises_at_once
    try:
        handler.raises_at_once = raises_at_once
        yield handler.requested
    finally:
        handler.raises_at_once = raised_at_once
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """For work that gets no signals, as on a worker: within this, `stop_requests` gives that event."""
    token = _passed_on.set(stop)
    try:
        yield
    finally:
        _passed_on.reset(token)
