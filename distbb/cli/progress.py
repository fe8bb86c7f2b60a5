"""Progress on standard error: one live line in a terminal, plain log lines anywhere else."""

import os
import sys
from typing import TYPE_CHECKING, Self

from distbb.cli.output import say
from distbb.common.text import number, percent, printable
from distbb.problem import Progress

if TYPE_CHECKING:
    from rich.live import Live

    from distbb.api.solving import Voice

FIRST_LINE_SECONDS = 1.0
LONGEST_SILENCE_SECONDS = 30.0


def describe(progress: Progress) -> str:
    """The state of a search in one line."""
    rate = progress.nodes / progress.seconds if progress.seconds > 0 else 0.0
    return (
        f"{progress.seconds:.1f} s  incumbent {number(progress.objective)}  bound {number(progress.bound)}  "
        f"gap {percent(progress.gap)}  nodes {progress.nodes:,} ({rate:,.0f}/s)  open {progress.open_nodes:,}  "
        f"workers {progress.workers}"
    )


class Display:
    """Shows progress, notes and warnings while a command runs. `quiet` leaves only warnings and errors."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._live: Live | None = None
        self._next_line = FIRST_LINE_SECONDS
        self._warned: set[str] = set()
        self.has_failed = False

    @property
    def voice(self) -> "Voice":
        """The callbacks through which the API writes to this display."""
        from distbb.api.solving import Voice

        return Voice(self.announce, self.warn, self.fail)

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            from rich.console import Console
            from rich.live import Live

            console = Console(file=sys.stderr, markup=False, emoji=False, highlight=False)
            self._live = Live("", console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def progress(self, progress: Progress) -> None:
        """Show the latest state of a search."""
        self.status(describe(progress), progress.seconds)

    def status(self, text: str, seconds: float) -> None:
        """Show the latest state. Log lines thin out as a run grows long."""
        if self._live is not None:
            self._live.update(text)
        elif seconds >= self._next_line:
            self._next_line = seconds + min(max(seconds / 4, FIRST_LINE_SECONDS), LONGEST_SILENCE_SECONDS)
            self.announce(text)

    def announce(self, text: str) -> None:
        """Write a note, unless asked to be quiet."""
        if not self._quiet:
            self._write(text)

    def warn(self, text: str) -> None:
        """Write a warning, once for each text."""
        if text not in self._warned:
            self._warned.add(text)
            self._write(f"Warning: {text}")

    def fail(self, text: str) -> None:
        """The command goes on to print its answer, and then exits with code 1."""
        self.has_failed = True
        self._warned.add(text)
        self._write(f"Error: {text}")

    def _write(self, text: str) -> None:
        if self._live is None:
            say(printable(text))
        else:
            self._live.console.print(printable(text), soft_wrap=True)
