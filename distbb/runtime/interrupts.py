"""Turns Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _StopHandler:
    def __init__(self) -> None:
        self.requested = threading.Event()

    def __call__(self, *_: object) -> None:
        if self.requested.is_set():
            raise KeyboardInterrupt
        self.requested.set()


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """The first signal sets the event and a second raises KeyboardInterrupt. Nested uses share one event.

    Only the main thread gets signals.
    """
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
    try:
        yield handler.requested
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
