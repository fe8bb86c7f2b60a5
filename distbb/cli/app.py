"""The list of commands."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from distbb.cli.help import CommandWithExamples, GroupWithExamples, first_sentence

# The module and the function of each, in the order of the help.
COMMANDS = {
    "demo": "solve.demo",
    "solve": "solve.solve",
    "inspect": "inspect.inspect",
    "frontier": "frontier.frontier",
    "batch": "batch.batch",
    "report": "report.report",
    "verify": "verify.verify",
    "generate": "generate.generate",
    "scenarios": "scenarios.scenarios",
    "resume": "resume.resume",
    "speedup": "speedup.speedup",
    "submit": "submit.submit",
    "compile": "compile.compile_kernels",
    "jobs run": "submit.run",
    "jobs list": "jobs.list_jobs",
    "jobs status": "jobs.status",
    "jobs logs": "jobs.logs",
    "jobs stop": "jobs.stop",
    "jobs resume": "jobs.resume",
    "jobs remove": "jobs.remove",
    "jobs result": "jobs.result",
    "cluster up": "cluster.up",
    "cluster join": "cluster.join",
    "cluster status": "cluster.status",
    "cluster down": "cluster.down",
}
_GROUPS = {
    "jobs": "Follow, stop and resume what `submit` sent.",
    "cluster": "Start, grow, inspect and stop a Ray cluster.",
}


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """The program, with only the command that the arguments name, if they name one. The others would take 0.1 s."""
    named = [command for command in COMMANDS if command.split() == list(arguments[: len(command.split())])]
    app = typer.Typer(
        cls=GroupWithExamples,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    groups = {"": app}
    for group, purpose in _GROUPS.items():
        groups[group] = typer.Typer(cls=GroupWithExamples, no_args_is_help=True, rich_markup_mode=None, help=purpose)
        app.add_typer(groups[group], name=group)
    for command in named or COMMANDS:
        group, _, name = command.rpartition(" ")
        module, function_name = COMMANDS[command].split(".")
        function = getattr(import_module(f"distbb.cli.{module}"), function_name)
        groups[group].command(name, cls=CommandWithExamples, short_help=first_sentence(function))(function)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"distbb {version('distbb')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Provably optimal portfolios under real-world rules."""
