"""The `distbb` command. Its modules import NumPy, Numba and Ray only inside a command, so that help is quick."""

import os
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Errors are one message; DISTBB_DEBUG=1 adds the traceback."""
    try:
        _run(arguments)
    except KeyboardInterrupt:  # before a command could answer it
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _run(arguments: Sequence[str] | None) -> None:
    from distbb.cli.app import app
    from distbb.cli.other_flags import refuse_other_libraries_flags
    from distbb.cli.output import say
    from distbb.errors import DistbbError

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    try:
        refuse_other_libraries_flags(sys.argv[1:] if arguments is None else arguments)
        app(arguments, prog_name="distbb")
    except Exception as error:
        if os.environ.get("DISTBB_DEBUG"):
            raise
        if isinstance(error, DistbbError):
            say(f"Error: {error}")
            sys.exit(error.exit_code)
        say(f"Error: {type(error).__name__}: {error}\nRun again with DISTBB_DEBUG=1 to see where this happened.")
        sys.exit(1)
