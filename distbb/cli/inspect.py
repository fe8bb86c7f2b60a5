"""`distbb inspect`."""

from typing import Any

import typer

from distbb.cli.flags import Input, Json, with_flags
from distbb.cli.output import print_json, print_table, say
from distbb.common.text import counted, printable
from distbb.data import gather_settings
from distbb.errors import InputError

_MOST_COLUMNS = 8


@with_flags()
def inspect(source: Input, keys: dict[str, Any], as_json: Json = False) -> None:
    """Show what is understood of a file, its first and last rows as read, and each warning. Nothing is solved."""
    from distbb.api.inspection import inspect_data

    found = inspect_data(gather_settings(source, keys))
    if as_json:
        print_json(found._asdict())
    else:
        for note in found.notes:
            print(printable(note))
        if found.rows:
            _print_rows(found.header, found.rows, found.row_count)
        for warning in found.warnings:
            print(printable(f"Warning: {warning}"))
        if not found.warnings and not found.error:
            print("No warnings.")
    if found.error:
        say(f"Error: {found.error}")
        raise typer.Exit(InputError.exit_code)


def _cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    return f"{cell:.10g}" if isinstance(cell, float) else cell


def _print_rows(header: list[str], rows: list[list[Any]], count: int) -> None:
    def shortened(row: list[Any]) -> list[str]:
        cells = [_cell_text(cell) for cell in row]
        return cells if len(cells) <= _MOST_COLUMNS else [*cells[: _MOST_COLUMNS - 2], "…", cells[-1]]

    shown = list(map(shortened, rows))
    if count > len(rows):
        shown.insert(len(rows) // 2, ["…"] * len(shown[0]))
    print(f"\nAs read, before any period or asset is left out ({counted(count, 'row')}):\n")
    print_table(shortened(header), shown)
    print()
