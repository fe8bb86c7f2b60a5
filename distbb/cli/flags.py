"""The flags that commands share, made from the tables of keys and options."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from distbb.problem.key import Key
from distbb.problem.keys import KEYS
from distbb.problem.options import OPTIONS

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A data file, or a problem file (.toml).")]
Initial = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A portfolio to start from: a weights file, a result or a run folder."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output and nothing else.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress. Warnings and errors still appear.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output of an earlier run.")]

Command = Callable[..., None]


def _flag(key: Key) -> inspect.Parameter:
    """It defaults to None, so that only a flag that was typed overrides a problem file."""
    flag = key.name.replace("_", "-")
    spelling = f"--{flag}/--no-{flag}" if key.type is bool else f"--{flag}"
    option = typer.Option(
        spelling, help=_help(key), metavar=_placeholder(key), show_default=False, rich_help_panel=key.section
    )
    kind: Any = list[str] if key.many else key.type
    return inspect.Parameter(
        key.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


def _help(key: Key) -> str:
    text = key.help
    if key.choices:
        text += f" One of {', '.join(key.choices)}."
    if key.default not in (None, frozenset()) and key.type is not bool:
        text += f" Default: {key.default}."
    if key.many:
        text += " May be repeated."
    return text


def _placeholder(key: Key) -> str | None:
    if key.placeholder:
        return key.placeholder
    by_type = {int: "N", float: "NUMBER", bool: None}
    return by_type.get(key.type, "NAME" if key.choices else "VALUE")


def with_flags(
    search: Sequence[str] = tuple(OPTIONS), keys: Sequence[str] = tuple(KEYS)
) -> Callable[[Command], Command]:
    """Replace a command's `keys` parameter by these problem flags, and its `search` parameter by these search flags."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command, eval_str=True).parameters
        wanted = {"keys": [KEYS[name] for name in keys], "search": [OPTIONS[name] for name in search]}
        groups = {
            group: [_flag(key) for key in wanted[group] if key.name not in own] for group in wanted if group in own
        }
        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name in own
            for parameter in groups.get(name, [own[name]])
        ]

        @functools.wraps(command)
        def gathered(**values: Any) -> None:
            for group, flags in groups.items():
                typed = {flag.name: values.pop(flag.name) for flag in flags}
                values[group] = {name: _single(value) for name, value in typed.items() if value not in (None, [])}
            command(**values)

        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathered

    return decorate


def _single(value: Any) -> Any:
    """A flag that may be repeated is a list only if it was."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
