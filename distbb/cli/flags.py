"""The flags that commands share, made from the tables of keys and options."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from distbb.api.options import ENGINES, METHODS, TECHNIQUES
from distbb.problem.keys import KEYS, Key

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A data file, or a problem file (.toml).")]
Initial = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A portfolio to start from: a weights file, a result or a run folder."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output and nothing else.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress. Warnings and errors still appear.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output of an earlier run.")]

# name: (type, placeholder, help)
_SEARCH: dict[str, tuple[Any, str, str]] = {
    "workers": (str, "auto|N", "auto (default): add Ray workers if the search is long. 0: never start Ray. N: use N."),
    "address": (str, "HOST:PORT", "Use this Ray cluster."),
    "engine": (str, "NAME", f"{', '.join(ENGINES)}. auto (default) is the compiled kernel where it applies."),
    "method": (str, "NAME", f"{', '.join(METHODS)}. Only bb-dca (default) and bb prove their answer."),
    "gap": (float, "NUMBER", "The relative gap that counts as proof. Default: 1e-4."),
    "time_limit": (float, "SECONDS", "Stop then, with the best portfolio so far and its gap."),
    "node_limit": (int, "N", "Stop after this many nodes."),
    "seed": (int, "N", "Seed of the random choices. Default: 0."),
    "out": (Path, "DIR", "Save the run in this folder."),
    "checkpoint_seconds": (float, "SECONDS", "Time between checkpoints in --out. Default: 30."),
    "pool_megabytes": (float, "MB", "Memory for open nodes. Near it the search goes depth-first. Default: 256."),
    "without": (list[str], "NAME", f"Switch off a technique, to measure it: {', '.join(TECHNIQUES)}."),
}
SEARCH_FLAGS = tuple(_SEARCH)

Command = Callable[..., None]


class SectionedCommand(TyperCommand):
    """Plain help, which starts fast, with the flags under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or plain, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _flag(name: str, kind: Any, placeholder: str | None, text: str, section: str) -> inspect.Parameter:
    """It defaults to None, so that only a flag that was typed overrides a problem file."""
    flag = name.replace("_", "-")
    spelling = f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}"
    option = typer.Option(spelling, help=text, metavar=placeholder, show_default=False, rich_help_panel=section)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


def _problem_flag(key: Key) -> inspect.Parameter:
    choices = f" One of {', '.join(key.choices)}." if key.choices else ""
    default = "" if key.default is None or key.type is bool else f" Default: {key.default}."
    text = key.help + choices + default + (" May be repeated." if key.many else "")
    placeholder = {int: "N", float: "NUMBER", bool: None}.get(key.type, "NAME" if key.choices else "VALUE")
    return _flag(key.name, list[str] if key.many else key.type, placeholder, text, key.section)


def with_flags(search: Sequence[str] = SEARCH_FLAGS, keys: Sequence[str] = tuple(KEYS)) -> Callable[[Command], Command]:
    """Replace a command's `keys` parameter by these problem flags, and its `search` parameter by these search flags."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command, eval_str=True).parameters
        groups = {
            "keys": [_problem_flag(KEYS[name]) for name in keys],
            "search": [_flag(name, *_SEARCH[name], "Search") for name in search],
        }
        groups = {
            group: [flag for flag in flags if flag.name not in own] for group, flags in groups.items() if group in own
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
