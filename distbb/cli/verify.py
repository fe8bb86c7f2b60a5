"""`distbb verify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from distbb.cli.flags import Input, Json, Quiet, with_flags
from distbb.cli.output import print_json, stdout_reserved
from distbb.cli.progress import Display
from distbb.common.text import printable
from distbb.data import gather_settings
from distbb.problem import SearchOptions
from distbb.problem.result import FORMAT_VERSION
from distbb.report.folder import read_result


@with_flags(search=("engine",))
def verify(
    source: Input,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result.json, or its run folder.")],
    keys: dict[str, Any],
    search: dict[str, Any],
    gap: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="The gap that optimal must meet. Default: the one the run asked for."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time for a new search that tests the bound. 0 skips it.")
    ] = 10.0,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Recheck a result's constraints, figures and bound.

    Give the same INPUT and problem flags as for the solve. Exit codes: 0 no fault, 1 a fault, 2 bad input.
    """
    from distbb.api.solving import Voice, load_aloud
    from distbb.api.verify import verify_result
    from distbb.runtime.readiness import load_engine

    with stdout_reserved(), Display(quiet) as display:
        settings = gather_settings(source, {**keys, **search, "gap": gap, "time_limit": time_limit or None})
        claimed = read_result(result)
        loaded, _ = load_aloud(settings, Voice(display.announce, display.warn))
        options = None
        if time_limit:
            # Tighter than the usual proof, so that a bound at the edge of its tolerance can be confirmed.
            options = SearchOptions(workers=0, engine=settings.options.engine, time_limit=time_limit, gap=1e-6)
            load_engine(loaded.problem, options, display.announce)
        findings = verify_result(loaded.problem, claimed, options, gap)
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "valid": not findings.faults, **findings._asdict()})
    else:
        for label, lines in (("ok", findings.checked), ("not checked", findings.unchecked), ("FAULT", findings.faults)):
            for line in lines:
                print(f"{label:<12} {printable(line)}")
        print("The result is wrong, or belongs to other data or flags." if findings.faults else "No fault found.")
    raise typer.Exit(1 if findings.faults else 0)
