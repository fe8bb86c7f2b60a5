"""`distbb scenarios`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from distbb.cli.flags import Input, Overwrite, Quiet, with_flags
from distbb.cli.output import say
from distbb.common.text import counted
from distbb.errors import InputError
from distbb.problem.keys import KEYS

DEFAULT_COUNT = 100
ESTIMATES = ("start", "end", "covariance", "factors", "means", "specific_variances", "factor_covariance")
PathModel = Literal["lognormal", "bootstrap"]


@with_flags(search=(), keys=[name for name, key in KEYS.items() if key.section == "Input" or name in ESTIMATES])
def scenarios(
    data: Input,
    out: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .csv or .parquet.")],
    keys: dict[str, Any],
    count: Annotated[
        int | None, typer.Option(metavar="N", help=f"Scenarios to keep. Default: {DEFAULT_COUNT}.")
    ] = None,
    tree: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Branches at each period. FILE gets the leaves.")
    ] = None,
    nodes: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write every node with its parent.")] = None,
    paths: Annotated[int, typer.Option(metavar="N", min=1, help="Paths simulated from each node.")] = 10_000,
    model: Annotated[PathModel, typer.Option(help="Brownian prices, or periods drawn from the history.")] = "lognormal",
    match_moments: Annotated[
        bool, typer.Option("--match-moments", help="Shift and stretch the scenarios to the data's means and variances.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same scenarios.")] = 0,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make return scenarios with probabilities, by simulation and clustering."""
    from distbb.data.generate.scenarios import describe_fit, grow_tree, load_source, node_table
    from distbb.data.generate.writing import claim_files, scenario_table, write_tables

    branches = _branches(count, tree)
    loaded, source = load_source(data, keys, from_history=model == "bootstrap")
    claim_files([out, nodes], overwrite, loaded.files)
    tell = (lambda text: None) if quiet else say
    for note in loaded.notes:
        tell(note)
    for warning in loaded.problem.warnings:
        say(f"warning: {warning}")
    stages = grow_tree(source, branches, paths, seed, match_moments)
    names = loaded.problem.names
    write_tables(out, [scenario_table(names, stages[-1].returns, stages[-1].chances)])
    tell(f"Wrote {out}: {counted(len(stages[-1].chances), 'scenario')}, {counted(len(stages), 'period')} ahead.")
    if nodes is not None:
        write_tables(nodes, [node_table(names, stages)])
        tell(f"Wrote {nodes}: {counted(sum(len(stage.chances) for stage in stages), 'node')}.")
    if not match_moments:
        tell(f"{describe_fit(source, stages[0])} --match-moments corrects both.")


def _branches(count: int | None, tree: str | None) -> list[int]:
    if tree is None:
        return [DEFAULT_COUNT if count is None else count]
    if count is not None:
        raise InputError("--count and --tree both set the number of scenarios. Give one of them.")
    try:
        return [int(part) for part in tree.split(",")]
    except ValueError:
        raise InputError(f"--tree takes the branches at each period, as in 10,5, not {tree!r}.") from None
