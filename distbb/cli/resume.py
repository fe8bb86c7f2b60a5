"""`distbb resume`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distbb.cli.flags import Json, Quiet, with_flags
from distbb.cli.output import show_result, stdout_reserved
from distbb.cli.progress import Display
from distbb.data import gather_settings
from distbb.errors import InputError
from distbb.problem import SearchOptions
from distbb.problem.options import OPTIONS, search_options

if TYPE_CHECKING:
    from distbb.runtime.storage.checkpoint import Checkpoint

# What was pruned depends on the gap, so that is the checkpoint's for good.
_FIXED = ("gap", "method", "seed", "without")


@with_flags(search=[name for name in OPTIONS if name != "out"])
def resume(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A folder that a solve wrote with --out.")],
    keys: dict[str, Any],
    search: dict[str, Any],
    source: Annotated[
        Path | None, typer.Argument(metavar="[INPUT]", help="Go on only if this and the flags state the same problem.")
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Go on from a checkpoint, on any number of workers.

    The checkpoint holds the problem, so the data is not needed. Workers, address and limits are not carried over.
    """
    from distbb.api.solving import saved, with_explanation
    from distbb.runtime.run import resume_search
    from distbb.runtime.storage.checkpoint import read_checkpoint

    with stdout_reserved(), Display(quiet) as display:
        checkpoint = read_checkpoint(folder)
        given = _checked_options(folder, checkpoint, source, keys, search)
        for warning in checkpoint.warnings:
            display.warn(warning)
        names = {"workers", "max_workers", "address", "time_limit", "node_limit", *search}
        options = replace(checkpoint.options, out=folder, **{name: getattr(given, name) for name in names})
        display.announce(f"Going on from {checkpoint.state.nodes:,} nodes and {checkpoint.state.seconds:.1f} s.")
        result = resume_search(checkpoint, options, progress=display.progress, announce=display.announce)
        result = with_explanation(checkpoint.problem, result, options)
        for warning in result.warnings:
            display.warn(warning)
        result = saved(folder, checkpoint.problem, result, display.voice)
    show_result(result, as_json, display.has_failed)


def _checked_options(
    folder: Path, checkpoint: "Checkpoint", source: Path | None, keys: dict[str, Any], search: dict[str, Any]
) -> SearchOptions:
    """The options that were given. Refuses an input or a flag that asks for another search than the checkpoint's."""
    from distbb.data.spec.load import load_settings
    from distbb.runtime.storage.comparison import is_same_problem

    advice = "Name another run folder, or start again with `distbb solve --overwrite`"
    if source is None:
        if keys:
            raise InputError(f"{next(iter(keys))} is part of the problem, which a checkpoint keeps. {advice}")
        given = search_options(**search)
    else:
        settings = gather_settings(source, keys | search)
        if not is_same_problem(load_settings(settings).problem, checkpoint.problem):
            raise InputError(f"{folder} holds the search of another problem: the data or the keys differ. {advice}")
        given = settings.options
    for name in _FIXED:
        is_stated = source is not None or name in search
        if is_stated and getattr(given, name) != getattr(checkpoint.options, name):
            raise InputError(f"the search in {folder} began with another --{name}, which cannot change. {advice}")
    return given
