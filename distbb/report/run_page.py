"""The page about one solve: the verdict, the orders, what they change, the portfolio, and last the search."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from distbb.common.markup import Markup, table, tag
from distbb.common.text import counted, percent
from distbb.problem import Result, Status
from distbb.problem.result.batch import passed_limits
from distbb.problem.result.labels import return_label, risk_label
from distbb.problem.result.solve import before_and_after, figures, verdict
from distbb.problem.result.tables import has_own_orders
from distbb.report.layout import Card, bullets, cards, columns, page, part, section, warnings_box
from distbb.report.limit_sections import limits_section, prices_section
from distbb.report.orders_part import costs_section, order_cards, orders_part
from distbb.report.portfolio_part import portfolio_part
from distbb.report.search_part import Event, search_part

_GOALS = {
    "min-risk": "Least risk",
    "max-return": "Highest return",
    "utility": "Best utility",
    "max-sharpe": "Best ratio of return to risk",
    "revision": "Best utility after costs",
    "min-cost": "Least cost and risk",
}


def run_page(result: Result, portfolio: dict[str, Any] | None, trace: list[Event]) -> str:
    """`portfolio` is what `describe_portfolio` gave, if the run saved it."""
    if result.objective is None:
        return _page_without_portfolio(result, trace)
    if portfolio is not None:
        result = _completed(result, portfolio)
    described = portfolio or {}
    is_rebalance = result.before is not None or bool(described.get("holdings"))
    has_orders = is_rebalance or has_own_orders(result.orders)
    passed = [f"The portfolio passes the soft limit on {name}, and pays its penalty." for name in passed_limits(result)]
    limits = limits_section(result, described.get("broken_before", ()))
    standing = columns([_figures(result), None if has_orders else costs_section(result)], [limits])
    holdings = portfolio_part(result, described)
    if result.before is None:
        middle = [holdings, part("Figures and limits", standing)]
    else:
        middle = [part("What the orders change", standing), holdings]
    return page(
        verdict(result),
        _lead(result, described),
        result.status == Status.OPTIMAL,
        warnings_box([*result.warnings, *passed]),
        cards([*(order_cards(result) if has_orders else ()), *_figure_cards(result, has_orders)]),
        orders_part(result) if has_orders else None,
        *middle,
        part("What the limits cost", prices_section(result, described.get("objective"))),
        search_part(result, trace),
    )


def _page_without_portfolio(result: Result, trace: list[Event]) -> str:
    title, _, reason = verdict(result).partition(": ")
    return page(
        title,
        "There is no portfolio, so there are no orders.",
        False,
        warnings_box(result.warnings),
        section("Why", None, tag("p", reason)) if result.message else None,
        section("Rules that conflict", None, bullets(result.conflict)) if result.conflict else None,
        search_part(result, trace),
    )


def _completed(result: Result, portfolio: dict[str, Any]) -> Result:
    """An older result lacks some fields that the description of its portfolio has."""
    has_benchmark = "Benchmark" in (portfolio.get("history") or {}).get("levels", ())
    return replace(
        result,
        risk_measure=portfolio["risk"],
        has_benchmark=result.has_benchmark or has_benchmark,
        risk_shares=result.risk_shares or {name: share for name, share in portfolio["risk_shares"].items() if share},
    )


def _lead(result: Result, portfolio: dict[str, Any]) -> str:
    facts = [] if result.status == Status.OPTIMAL else ["Not proved: a better portfolio may exist"]
    if portfolio:
        goal = _GOALS.get(portfolio["objective"], portfolio["objective"])
        against = " against the benchmark" if result.has_benchmark else ""
        facts.append(f"{goal} ({portfolio['risk']}){against}")
        facts.append(f"{len(result.weights):,} of {counted(portfolio['assets'], 'asset')} held")
    else:
        facts.append(f"{counted(len(result.weights), 'asset')} held")
    return " · ".join([*facts, f"{percent(sum(result.weights.values()))} invested"])


def _figure_cards(result: Result, is_brief: bool) -> Iterator[Card]:
    """The first of the figures, which are the risk and the return in the plainest units that the result has."""
    shown = dict(figures(result))
    earlier = {label: before for label, before, _ in before_and_after(result)[1]}
    own_risk = risk_label(result.risk_measure, result.has_benchmark)
    if result.yearly:
        labels = list(shown)[: min(len(result.yearly), 2 if is_brief else 3)]
        if result.risk_measure not in ("variance", ""):
            labels.append(own_risk)
    else:
        labels = [own_risk, return_label(result.has_benchmark)]
    for label in labels:
        if label in shown:
            yield Card(label, shown[label], f"was {earlier[label]}" if earlier.get(label) else "")


def _figures(result: Result) -> Markup:
    notes = ["Returns are expected ones."]
    if result.has_benchmark:
        notes.append("Active figures and the tracking error are measured against the benchmark.")
    if result.costs:
        notes.append("The new portfolio's returns are net of its costs.")
    if result.costs and result.yearly:
        notes.append("Unless a horizon spreads them, one-off costs count once in a year, and in full in a period.")
    footnote = tag("p", " ".join(notes), class_="note")
    if result.before is None:
        return section("Risk and return", None, table(("Figure", "Value"), figures(result)), footnote)
    return section("Before and after", None, table(*before_and_after(result)), footnote)
