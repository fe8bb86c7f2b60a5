"""Lays out `--help` as plain text, which starts fast: examples, the flags that most people need, then the rest."""

import inspect
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from distbb.cli.examples import EXAMPLES, MOST_USED

_ARGUMENTS = "Arguments"
_MOST_USED = "Most used"


class GroupWithExamples(TyperGroup):
    """Shows its examples ahead of its commands."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write all that follows the description."""
        _write_examples(ctx, formatter)
        super().format_options(ctx, formatter)


class CommandWithExamples(TyperCommand):
    """Shows its examples, and then its flags under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write all that follows the description. Each flag is listed once."""
        _write_examples(ctx, formatter)
        parameters = {parameter.name: parameter for parameter in self.get_params(ctx)}
        most_used = [parameters.pop(name) for name in MOST_USED.get(_command_name(ctx), ())]
        sections: dict[str, list[Any]] = {_ARGUMENTS: [], _MOST_USED: most_used}
        for parameter in parameters.values():
            sections.setdefault(_heading(parameter), []).append(parameter)
        for heading, members in sections.items():
            if rows := [row for member in members if (row := member.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def first_sentence(function: Callable[..., None]) -> str:
    """A command's line in the list of commands. Typer's own would be cut short."""
    first_line = (inspect.getdoc(function) or "").partition("\n")[0]
    return first_line.partition(". ")[0].removesuffix(".") + "."


def _heading(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return _ARGUMENTS
    return getattr(parameter, "rich_help_panel", None) or "Options"


def _command_name(ctx: Any) -> str:
    return str(ctx.command_path).removeprefix("distbb").strip()


def _write_examples(ctx: Any, formatter: Any) -> None:
    """A command line is never wrapped, so that it can be copied."""
    examples = EXAMPLES[_command_name(ctx)]
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for purpose, line in examples.items():
            formatter.write_text(purpose)
            formatter.write(f"    {line}\n")
