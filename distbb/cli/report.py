"""`distbb report`."""

from pathlib import Path
from typing import Annotated

import typer

from distbb.cli.flags import Overwrite
from distbb.common.text import printable
from distbb.errors import InputError
from distbb.report.folder import REPORT, write_file


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A folder made by --out.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=f"Default: {REPORT} in the run folder.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML page about a solve, a frontier or a batch. It works offline."""
    from distbb.report.render import render

    page = render(run)
    if out is not None and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"out: {out} must be a file in a folder that exists")
    if out is not None and out.exists() and not overwrite:
        raise InputError(f"out: {out} exists; name another file, or add --overwrite")
    target = out or run / REPORT
    write_file(target, page)
    print(printable(str(target)))
