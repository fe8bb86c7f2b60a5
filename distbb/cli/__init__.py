"""The `distbb` command. Its modules import NumPy, Numba and Ray only inside a command, so that help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

_OBJECTS_BETWEEN_COLLECTIONS = 5000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Errors are one message; DISTBB_DEBUG=1 adds the traceback."""
    if arguments is None:  # the process is the command's own
        _collect_less_garbage()
    try:
        _run(arguments)
    except KeyboardInterrupt:  # before a command could answer it
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _collect_less_garbage() -> None:
    """Imports make 200,000 objects and no garbage. Searching those takes 0.1 s on the way in, and more at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _run(arguments: Sequence[str] | None) -> None:
    from distbb.cli.app import app_for
    from distbb.cli.other_flags import refuse_other_libraries_flags
    from distbb.cli.output import say
    from distbb.errors import DistbbError

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    try:
        words = sys.argv[1:] if arguments is None else arguments
        refuse_other_libraries_flags(words)
        app = app_for(words)
        app(arguments, prog_name="distbb")
    except Exception as error:
        if os.environ.get("DISTBB_DEBUG"):
            raise
        if isinstance(error, DistbbError):
            say(f"Error: {error}")
            sys.exit(error.exit_code)
        say(f"Error: {type(error).__name__}: {error}\nRun again with DISTBB_DEBUG=1 to see where this happened.")
        sys.exit(1)
