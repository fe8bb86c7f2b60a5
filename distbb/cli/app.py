"""The list of commands."""

from typing import Annotated

import typer

from distbb.cli import (
    batch,
    cluster,
    frontier,
    generate,
    inspect,
    jobs,
    report,
    resume,
    scenarios,
    solve,
    speedup,
    submit,
    verify,
)
from distbb.cli.compile import compile_kernels
from distbb.cli.flags import SectionedCommand

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"distbb {version('distbb')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Provably optimal portfolios under real-world rules. Try `distbb demo`."""


for command in (
    solve.demo,
    solve.solve,
    inspect.inspect,
    frontier.frontier,
    batch.batch,
    report.report,
    verify.verify,
    generate.generate,
    scenarios.scenarios,
    resume.resume,
    speedup.speedup,
    submit.submit,
):
    app.command(cls=SectionedCommand)(command)
app.command("compile")(compile_kernels)

_jobs = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Follow, stop and resume what `submit` sent.")
_jobs.command(cls=SectionedCommand)(submit.run)
_jobs.command("list")(jobs.list_jobs)
for command in (jobs.status, jobs.logs, jobs.stop, jobs.resume, jobs.remove, jobs.result):
    _jobs.command()(command)
app.add_typer(_jobs, name="jobs")
app.add_typer(cluster.app, name="cluster")
