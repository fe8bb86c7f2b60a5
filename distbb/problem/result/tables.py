"""The parts of a result as rows of text, the same in the terminal, a notebook and the report."""

import math
from collections.abc import Sequence

from distbb.common.text import number, percent
from distbb.problem.cost_parts import CostPart
from distbb.problem.orders import Order
from distbb.problem.result.records import ExplainedLimit
from distbb.problem.tax_lots import LotSale

TextTable = tuple[tuple[str, ...], list[tuple[str, ...]]]  # the headers and the rows


def money(amount: float | None) -> str:
    """An amount with two decimals and commas between the thousands; empty if it is unknown."""
    return "" if amount is None else f"{amount:z,.2f}"


def quantity(shares: float | None) -> str:
    """A number of shares, with decimals only if it is not whole."""
    return money(shares).removesuffix(".00")


def largest_first(weights: dict[str, float]) -> list[tuple[str, float]]:
    """Pairs of asset and weight by falling weight, so short positions come last."""
    return sorted(weights.items(), key=lambda position: -position[1])


def weights_table(weights: dict[str, float]) -> TextTable:
    """A row for each position, in percent."""
    return ("Asset", "Weight"), [(name, percent(weight)) for name, weight in largest_first(weights)]


def limits_table(limits: Sequence[ExplainedLimit]) -> TextTable:
    """Where the portfolio stands against each rule. The rules that bind come first."""
    ordered = sorted(limits, key=lambda limit: not limit["binds"])
    columns = {
        "Rule": [limit["name"] for limit in ordered],
        "Before": [limit_cell(limit.get("before"), limit["unit"]) for limit in ordered],
        "At least": [limit_cell(limit["min"], limit["unit"]) for limit in ordered],
        "Portfolio": [limit_cell(limit["level"], limit["unit"]) for limit in ordered],
        "At most": [limit_cell(limit["max"], limit["unit"]) for limit in ordered],
        "": ["binds" if limit["binds"] else "" for limit in ordered],
        "Gain if looser": [_price_cell(limit) for limit in ordered],
    }
    for optional in ("Before", "Gain if looser"):
        if not any(columns[optional]):
            del columns[optional]
    return tuple(columns), list(zip(*columns.values(), strict=True))


def costs_table(parts: Sequence[CostPart]) -> TextTable:
    """A row for each kind of cost, in money too where the capital is known."""
    has_money = any(part["money"] is not None for part in parts)
    headers = ("Cost", "Of the capital", "Money")[: 2 + has_money]
    rows = []
    for part in parts:
        kind = "Borrowing, a period" if part["kind"] == "borrowing" else part["kind"].capitalize()
        rows.append((kind, percent(part["share"]), money(part["money"]))[: len(headers)])
    return headers, rows


def gains_table(lots: Sequence[LotSale]) -> TextTable:
    """What the sales realise, by term."""
    rows: list[tuple[str, ...]] = []
    for term in ("long", "short"):
        if own := [lot for lot in lots if lot["term"] == term]:
            gains = sum(max(lot["gain"], 0.0) for lot in own)
            losses = sum(min(lot["gain"], 0.0) for lot in own)
            amounts = map(money, (gains, losses, sum(lot["tax"] for lot in own)))
            rows.append((f"{term.capitalize()}-term", f"{len(own):,}", *amounts))
    return ("Realised", "Lots", "Gains", "Losses", "Tax"), rows


def lots_table(lots: Sequence[LotSale]) -> TextTable:
    """A row for each lot to sell."""
    rows: list[tuple[str, ...]] = []
    for lot in lots:
        amounts = quantity(lot["shares"]), money(lot["basis"]), money(lot["gain"]), money(lot["tax"])
        rows.append((lot["asset"], lot["acquired"], lot["term"], *amounts))
    return ("Asset", "Acquired", "Term", "Shares", "Basis", "Gain", "Tax"), rows


def largest_shares(shares: dict[str, float], most: int) -> list[tuple[str, float]]:
    """The shares of risk that are largest in size, and then the rest as one."""
    ordered = sorted(shares.items(), key=lambda part: -abs(part[1]))
    if len(ordered) <= most + 1:
        return ordered
    return [*ordered[:most], (f"{len(ordered) - most:,} others", sum(share for _, share in ordered[most:]))]


def has_own_orders(orders: Sequence[Order]) -> bool:
    """Whether they are worth showing. Without holdings or money, the orders would only repeat the weights."""
    return any(order["weight_before"] or order["value"] for order in orders)


def turnover(orders: Sequence[Order]) -> float:
    """The sales plus the purchases, as a share of the capital."""
    return sum((abs(order["weight_after"] - order["weight_before"]) for order in orders), 0.0)


def trading_costs(parts: Sequence[CostPart]) -> list[CostPart]:
    """The costs that the orders themselves cause, without the tax."""
    return [part for part in parts if part["kind"] not in ("tax", "borrowing")]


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
            row += [quantity(order["shares"]), money(order["price"]), money(order["value"])]
        rows.append(tuple(row))
    return tuple(headers), rows


def limit_cell(value: float | None, unit: str) -> str:
    """A level or an end of a limit, in the limit's unit; empty if there is none."""
    if value is None:
        return ""
    return percent(round(value, 9)) if unit == "share" else number(value)


def loosening(limit: ExplainedLimit) -> tuple[float, str]:
    """The step for which a price is shown, and its text: a percentage point, or a power of ten under half the limit."""
    way = {"max": "+", "min": "-"}.get(limit.get("loosen") or "", "")
    if limit["unit"] == "share":
        return 0.01, f"{way}1%"
    end = limit["min"] if way == "-" else limit["max"]
    step = 10.0 ** math.floor(math.log10(abs(end) / 2)) if end else 0.01
    return step, f"{way}{step:g}"


def _price_cell(limit: ExplainedLimit) -> str:
    price = limit.get("price")
    if price is None:
        return ""
    step, text = loosening(limit)
    return f"{price * step:.3g} for {text}" if price else "0"
