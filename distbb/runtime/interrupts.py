"""Turns Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """The first signal sets the event and a second raises KeyboardInterrupt. Only the main thread gets signals."""
    requested = threading.Event()

    def on_signal(*_: object) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        # A SIGTERM handler of the caller's own stays in place.
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            previous[signal.SIGTERM] = signal.signal(signal.SIGTERM, on_signal)
        if signal.getsignal(signal.SIGINT) is not None:
            previous[signal.SIGINT] = signal.signal(signal.SIGINT, on_signal)
    try:
        yield requested
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
