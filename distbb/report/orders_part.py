"""The part of a report about the orders: what to sell, what to buy, and what that costs."""

from collections.abc import Iterator

from distbb.common.markup import Markup, table
from distbb.common.text import counted, percent
from distbb.problem import Result
from distbb.problem.orders import Order
from distbb.problem.result.tables import costs_table, gains_table, lots_table, money, quantity, trading_costs, turnover
from distbb.report.layout import Card, columns, long_table, part, section


def order_cards(result: Result) -> Iterator[Card]:
    """How much is traded, and what is paid for it."""
    sells = len(_of_side(result, "sell"))
    sides = f"{counted(sells, 'sell')}, {counted(len(result.orders) - sells, 'buy')}"
    yield Card("Orders", f"{len(result.orders):,}", sides)
    yield Card("Turnover", percent(turnover(result.orders)), "sells plus buys")
    taxes = [cost for cost in result.cost_parts if cost["kind"] == "tax"]
    for label, costs in (("Trading costs", trading_costs(result.cost_parts)), ("Tax", taxes)):
        share = percent(sum(cost["share"] for cost in costs))
        if any(cost["money"] is not None for cost in costs):
            yield Card(label, money(sum(cost["money"] or 0.0 for cost in costs)), f"{share} of the capital")
        elif costs:
            yield Card(label, share, "of the capital")


def orders_part(result: Result) -> Markup | None:
    """The sells beside the buys, and then their costs, tax and lots."""
    if not result.orders:
        return part("Orders", section("No orders", "The portfolio is the one that is held now."))
    sells = _side("Sell", _of_side(result, "sell"))
    buys = _side("Buy", _of_side(result, "buy"))
    return part("Orders", columns([sells], [buys]), columns([costs_section(result)], [_lots(result)]))


def _of_side(result: Result, side: str) -> list[Order]:
    return [order for order in result.orders if order["side"] == side]


def _side(title: str, orders: list[Order]) -> Markup | None:
    if not orders:
        return None
    cells = {
        "Asset": [order["asset"] for order in orders],
        "Shares": [quantity(order["shares"]) for order in orders],
        "Price": [money(order["price"]) for order in orders],
        "Value": [money(order["value"]) for order in orders],
        "Weight before": [percent(order["weight_before"]) for order in orders],
        "Weight after": [percent(order["weight_after"]) for order in orders],
    }
    totals = {"Asset": f"All {len(orders):,}", "Value": money(sum(order["value"] or 0.0 for order in orders))}
    if not any(cells["Value"]):
        cells["Trade"] = [percent(order["weight_after"] - order["weight_before"]) for order in orders]
        totals["Trade"] = percent(sum(order["weight_after"] - order["weight_before"] for order in orders))
    headers = [header for header in cells if any(cells[header])]
    rows = list(zip(*(cells[header] for header in headers), strict=True))
    total = [totals.get(header) for header in headers]
    return section(title, None, long_table(headers, rows, total, prints_whole=True))


def _lots(result: Result) -> Markup | None:
    if not result.lots:
        return None
    note = f"{counted(len(result.lots), 'lot')}, in whole or in part. The basis is the cost of one share."
    return section("Lots to sell", note, long_table(*lots_table(result.lots), prints_whole=True))


def costs_section(result: Result) -> Markup | None:
    """Each kind of cost and the gains that are realised, or None if there are none."""
    if not result.cost_parts and not result.lots:
        return None
    shown = [table(*found) for found in (costs_table(result.cost_parts), gains_table(result.lots)) if found[1]]
    note = "In full, before they are spread over any horizon."
    if result.capital:
        note += f" The capital is {money(result.capital)}."
    if result.lots:
        note += " A negative tax is what the losses save."
    return section("Costs and tax" if result.lots else "Costs", note, *shown)
