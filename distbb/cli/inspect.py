"""`distbb inspect`."""

from typing import TYPE_CHECKING, Any

import typer

from distbb.cli.flags import Input, Json, with_flags
from distbb.cli.output import print_json, print_table, say
from distbb.common.text import counted, listing, percent, printable
from distbb.data import gather_settings
from distbb.errors import InputError

if TYPE_CHECKING:
    from distbb.data.holdings.understanding import Understanding

_MOST_COLUMNS = 8
_MOST_POSITIONS = 20


@with_flags()
def inspect(source: Input, keys: dict[str, Any], as_json: Json = False) -> None:
    """Show what is understood of the data or of holdings, the rows as read, and each warning. Nothing is solved."""
    from distbb.api.inspection import inspect_data

    found = inspect_data(gather_settings(source, keys))
    if as_json:
        print_json(found._asdict())
    else:
        for note in found.notes:
            print(printable(note))
        if found.rows:
            _print_rows(found.header, found.rows, found.row_count)
        if found.holdings:
            _print_holdings(found.holdings)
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


def _print_holdings(holdings: "Understanding") -> None:
    def amount(value: float | None) -> str:
        if value is None:
            return "not known without prices"
        return f"{value:z,.2f} {holdings['currency'] or ''}".strip() if holdings["in_money"] else percent(value)

    positions = holdings["positions"]
    reading = f"{counted(len(positions), 'position')}, from the column {holdings['column']!r} as {holdings['read_as']}"
    print("\n" + printable(f"{holdings['source']}: {reading}.") + "\n")
    rows = [
        [
            position["asset"],
            _cell_text(position["shares"]),
            _cell_text(position["price"]),
            "" if position["value"] is None else f"{position['value']:,.2f}",
            "" if position["weight"] is None else percent(position["weight"]),
        ]
        for position in positions[:_MOST_POSITIONS]
    ]
    if len(positions) > _MOST_POSITIONS:
        rows.append(["…"] * len(rows[0]))
    print_table(["Asset", "Shares", "Price", "Value", "Weight"], rows)
    print(f"\nCash: {amount(holdings['cash'])}")
    print(f"Total, with the cash: {amount(holdings['total'])}")
    lines_by_reason: dict[str, list[int]] = {}
    for row in holdings["left_out"]:
        lines_by_reason.setdefault(row["reason"], []).append(row["line"])
    for reason, lines in lines_by_reason.items():
        print(printable(f"Left out, {'line' if len(lines) == 1 else 'lines'} {listing(lines, 10)}: {reason}."))
    if not lines_by_reason:
        print("No row was left out.")
    print()
