"""Answers go to standard output; everything else goes to standard error."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import NoReturn

import typer

from distbb.common.text import counted, percent, printable
from distbb.errors import InfeasibleError
from distbb.problem import Result, Status
from distbb.problem.result import tables
from distbb.problem.result.labels import risk_title
from distbb.problem.result.solve import before_and_after, effort, figures, verdict
from distbb.problem.result.tables import TextTable

NO_PORTFOLIO = 4
LISTED_RISKS = 5  # the largest shares of risk; the report and --json have them all


def say(text: str) -> None:
    """Tell the user something on standard error, in a form that cannot control the terminal."""
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def print_json(content: object) -> None:
    """Print one line of strict JSON, which has no NaN."""
    print(json.dumps(content, allow_nan=False), flush=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Align the first column left and the others right. No cell is cut short or read as markup."""
    from rich.cells import cell_len

    cells = [[printable(str(cell)) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        first = row[0] + pads[0]
        others = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
        print("  ".join([first, *others]).rstrip())


def _tables(result: Result) -> Iterator[TextTable]:
    yield tables.weights_table(result.weights)
    if tables.has_own_orders(result.orders):
        yield tables.orders_table(result.orders)
    yield tables.gains_table(result.lots)
    yield tables.costs_table(result.cost_parts)
    yield before_and_after(result)
    if len(result.limits) > 1:
        yield tables.limits_table(result.limits)
    risk = risk_title(result.has_benchmark)
    by_asset = tables.largest_shares(result.risk_shares, LISTED_RISKS)
    yield (f"{risk} from", "Share"), [(name, percent(share)) for name, share in by_asset]
    if result.specific_share is not None:
        by_factor = [*tables.largest_shares(result.factor_shares, LISTED_RISKS), ("Specific", result.specific_share)]
        yield (f"{risk} by factor", "Share"), [(name, percent(share)) for name, share in by_factor]


def print_result(result: Result) -> None:
    """Print the weights, the orders, what explains them and the figures, for a person to read."""
    for headers, rows in _tables(result):
        if rows:
            print_table(headers, rows)
            print()
    shown = {label for label, *_ in before_and_after(result)[1]} - {"Objective"}  # that stays beside its bound
    lines = [(label, value) for label, value in figures(result) if label not in shown]
    lines.append(("Search", effort(result)))
    if result.weights:
        invested = f"{percent(sum(result.weights.values()))} in {counted(len(result.weights), 'asset')}"
        lines.insert(0, ("Invested", invested))
    width = max(16, *(len(label) for label, _ in lines))
    for label, value in lines:
        print(f"{label:<{width}} {value}")
    if result.objective is not None:
        print(f"{verdict(result)}.")


def show_result(result: Result, as_json: bool, has_failed: bool = False) -> NoReturn:
    """Print the result and exit with the code that goes with it."""
    if as_json:
        print_json(result.to_dict())
    elif result.status != Status.INFEASIBLE:
        print_result(result)
    if result.objective is not None:
        raise typer.Exit(int(has_failed))
    say(verdict(result))
    raise typer.Exit(InfeasibleError.exit_code if result.status == Status.INFEASIBLE else NO_PORTFOLIO)


@contextlib.contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send to standard error whatever Python code, compiled libraries or child processes print meanwhile."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
