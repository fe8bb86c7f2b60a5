"""Weights, orders and limits as rows of text, the same in the terminal, a notebook and the report."""

from collections.abc import Sequence

from distbb.common.text import number, percent
from distbb.problem.levels import Limit
from distbb.problem.orders import Order

TextTable = tuple[tuple[str, ...], list[tuple[str, ...]]]  # the headers and the rows


def largest_first(weights: dict[str, float]) -> list[tuple[str, float]]:
    """Pairs of asset and weight by falling weight, so short positions come last."""
    return sorted(weights.items(), key=lambda position: -position[1])


def weights_table(weights: dict[str, float]) -> TextTable:
    """A row for each position, in percent."""
    return ("Asset", "Weight"), [(name, percent(weight)) for name, weight in largest_first(weights)]


def limits_table(limits: Sequence[Limit]) -> TextTable:
    """Where the portfolio stands against each rule. The rules that bind come first."""
    rows: list[tuple[str, ...]] = []
    for limit in sorted(limits, key=lambda limit: not limit["binds"]):
        cells = [_limit_cell(value, limit["unit"]) for value in (limit["min"], limit["level"], limit["max"])]
        rows.append((limit["name"], *cells, "binds" if limit["binds"] else ""))
    return ("Rule", "At least", "Portfolio", "At most", ""), rows


def has_own_orders(orders: Sequence[Order]) -> bool:
    """Whether they are worth showing. Without holdings or money, the orders would only repeat the weights."""
    return any(order["weight_before"] or order["value"] for order in orders)


def orders_table(orders: Sequence[Order]) -> TextTable:
    """A row for each order, with shares and money where the capital is known."""
    has_money = any(order["value"] is not None for order in orders)
    headers = ["Asset", "Side", "Before", "After"]
    if has_money:
        headers += ["Shares", "Price", "Value"]
    rows = []
    for order in orders:
        row = [order["asset"], order["side"], percent(order["weight_before"]), percent(order["weight_after"])]
        if has_money:
            shares = _amount_cell(order["shares"]).removesuffix(".00")
            row += [shares, _amount_cell(order["price"]), _amount_cell(order["value"])]
        rows.append(tuple(row))
    return tuple(headers), rows


def _limit_cell(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    return percent(round(value, 9)) if unit == "share" else number(value)


def _amount_cell(amount: float | None) -> str:
    return "" if amount is None else f"{amount:,.2f}"
