"""`distbb resume`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from distbb.cli.flags import Json, Quiet, with_flags
from distbb.cli.output import show_result, stdout_reserved
from distbb.cli.progress import Display
from distbb.problem.options import OPTIONS, search_options

# What was pruned depends on the gap, so that is the checkpoint's for good.
_FIXED = ("gap", "method", "seed", "without", "out")


@with_flags(search=[name for name in OPTIONS if name not in _FIXED])
def resume(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A folder that a solve wrote with --out.")],
    search: dict[str, Any],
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
        given = search_options(**search)
        checkpoint = read_checkpoint(folder)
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
