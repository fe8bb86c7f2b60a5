"""The parts of a result as rows of text, the same in the terminal, a notebook and the report."""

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
        "Before": [_limit_cell(limit.get("before"), limit["unit"]) for limit in ordered],
        "At least": [_limit_cell(limit["min"], limit["unit"]) for limit in ordered],
        "Portfolio": [_limit_cell(limit["level"], limit["unit"]) for limit in ordered],
        "At most": [_limit_cell(limit["max"], limit["unit"]) for limit in ordered],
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
        amounts = money(lot["shares"]).removesuffix(".00"), money(lot["basis"]), money(lot["gain"]), money(lot["tax"])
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
            shares = money(order["shares"]).removesuffix(".00")
            row += [shares, money(order["price"]), money(order["value"])]
        rows.append(tuple(row))
    return tuple(headers), rows


def _limit_cell(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    return percent(round(value, 9)) if unit == "share" else number(value)


def _price_cell(limit: ExplainedLimit) -> str:
    """A limit in percent is loosened by a point, and any other by one. The sign says which way."""
    price = limit.get("price")
    if price is None:
        return ""
    if not price:
        return "0"
    way = {"max": "+", "min": "-"}.get(limit.get("loosen") or "", "")
    return f"{price / 100:.3g} for {way}1%" if limit["unit"] == "share" else f"{price:.3g} for {way}1"
