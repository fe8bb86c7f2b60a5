"""Flags that are named after the arguments of other portfolio libraries."""

from collections.abc import Sequence
from itertools import takewhile

from distbb.errors import InputError

_COMMANDS_WITH_KEYS = ("solve", "inspect", "frontier", "batch", "submit", "verify", "resume", "speedup")


def refuse_other_libraries_flags(arguments: Sequence[str]) -> None:
    """Name our flag. The parser would offer the one that is spelled most alike, which may mean something else."""
    if not arguments or arguments[0] not in _COMMANDS_WITH_KEYS:
        return
    from distbb.problem.other_libraries import advice_on_key

    for argument in takewhile(lambda argument: argument != "--", arguments):
        flag = argument.partition("=")[0]
        if flag.startswith("--") and (advice := advice_on_key(flag, as_flags=True)):
            raise InputError(f"No such option: {flag}.{advice}")
