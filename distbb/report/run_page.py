"""The page about one solve."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

from distbb.common import charts
from distbb.common.charts import Series
from distbb.common.markup import Markup, table, tag
from distbb.common.text import counted, number, percent
from distbb.problem import Result
from distbb.problem.result import finite
from distbb.problem.result.solve import before_and_after, effort, figures, verdict
from distbb.problem.result.tables import (
    costs_table,
    gains_table,
    largest_first,
    largest_shares,
    limits_table,
    lots_table,
    orders_table,
)
from distbb.report.layout import column, page, section, warnings_section

Event = dict[str, Any]  # a row of the trace

SMALLEST_TRADE = 1e-7
DRAWN_STATES = 1500
DRAWN_FACTORS = 20
_FINDERS = {"tree": "Tree search", "dca": "DCA", "swap": "Swap search", "start": "Starting portfolio"}


def run_page(result: Result, portfolio: dict[str, Any] | None, trace: list[Event]) -> str:
    """`portfolio` is what `describe_portfolio` gave, if the run saved it."""
    events: dict[str, list[Event]] = defaultdict(list)
    for event in trace:
        events[event["event"]].append(event)
    lead = effort(result)
    if portfolio is not None:
        held = f"{len(result.weights):,} of {counted(portfolio['assets'], 'asset')} held"
        lead = f"{portfolio['objective']}, {portfolio['risk']} · {held} · {lead}"
    sections = [
        warnings_section(result.warnings),
        _limits(result),
        column(_positions(result, portfolio), *_groups(portfolio or {}), _trades(result, portfolio), _lots(result)),
        column(
            _before_and_after(result),
            _costs(result),
            _factors(result),
            _history(portfolio or {}),
            _convergence(events["progress"], events["incumbent"]),
            _activity(events["work"]),
            _incumbents(events["incumbent"]),
        ),
    ]
    return page(verdict(result), lead, figures(result), sections)


def _positions(result: Result, portfolio: dict[str, Any] | None) -> Markup | None:
    if not result.weights:
        return None
    names, weights = map(list, zip(*largest_first(result.weights), strict=True))
    invested = f"{percent(sum(weights))} invested."
    if portfolio is None:
        rows = zip(names, charts.bars(weights, charts.BLUE), strict=True)
        return section("Weights", invested, table(("Asset", "Weight"), rows))
    itemised = [name for name in names if name in portfolio["risk_shares"]]
    risk_shares = [portfolio["risk_shares"][name] for name in itemised]
    *share_bars, rest = charts.bars([*risk_shares, portfolio["other_risk_share"]], charts.ORANGE)
    shares = dict(zip(itemised, share_bars, strict=True))
    cells: list[tuple[object, ...]] = [
        (name, bar, shares.get(name)) for name, bar in zip(names, charts.bars(weights, charts.BLUE), strict=True)
    ]
    if abs(portfolio["other_risk_share"]) > 1e-9:
        cells.append((tag("i", "Not held" if len(itemised) == len(names) else "All others"), None, rest))
    return section("Weights and risk contributions", invested, table(("Asset", "Weight", "Share of risk"), cells))


def _history(portfolio: dict[str, Any]) -> Markup | None:
    history = portfolio.get("history")
    if not history:
        return None
    colours = charts.BLUE, charts.GREY
    lines = [
        Series(name, history["times"], levels, "line", colour)
        for (name, levels), colour in zip(history["levels"].items(), colours, strict=False)
    ]
    note = (
        "The weights were chosen with this very history in hand, so it flatters them. Constant weights, before costs."
    )
    return section(
        "History, in-sample",
        note,
        charts.line_chart(lines, "Year" if history["is_dated"] else "Period", "Growth of 100"),
    )


def _groups(portfolio: dict[str, Any]) -> Iterator[Markup]:
    for name, groups in portfolio.get("groups", {}).items():
        ordered = sorted(groups, key=lambda group: -groups[group][0])
        own = [groups[group][0] for group in ordered]
        theirs = [groups[group][1] for group in ordered]
        columns: list[Sequence[object]] = [[group or "(none)" for group in ordered], charts.bars(own, charts.BLUE)]
        if any(theirs):
            columns += [list(map(percent, theirs)), [f"{a - b:+z.2%}" for a, b in zip(own, theirs, strict=True)]]
        headers = (name, "Weight", "Benchmark", "Active")[: len(columns)]
        yield section(f"Weights by {name}", None, table(headers, zip(*columns, strict=True)))


def _trades(result: Result, portfolio: dict[str, Any] | None) -> Markup | None:
    if any(order["value"] for order in result.orders):
        turnover = percent(sum(abs(order["weight_after"] - order["weight_before"]) for order in result.orders))
        note = f"{counted(len(result.orders), 'order')}, with a turnover of {turnover}."
        return section("Orders", note, table(*orders_table(result.orders)))
    if portfolio is None:
        return None
    before = portfolio["holdings"]
    after = result.weights
    changes = {name: after.get(name, 0.0) - before.get(name, 0.0) for name in {**before, **after}}
    trades = largest_first({name: size for name, size in changes.items() if abs(size) > SMALLEST_TRADE})
    sizes = [size for _, size in trades]
    rows = [
        (name, percent(before.get(name, 0.0)), percent(after.get(name, 0.0)), bar)
        for (name, _), bar in zip(trades, charts.bars(sizes, charts.GREEN), strict=True)
    ]
    origin = "" if before else " No holdings were given, so all start from cash."
    note = f"{counted(len(trades), 'trade')}, with a turnover of {percent(sum(map(abs, sizes)))}.{origin}"
    return section("Trades", note, table(("Asset", "Before", "After", "Trade"), rows))


def _lots(result: Result) -> Markup | None:
    if not result.lots:
        return None
    return section(
        "Lots to sell", f"{counted(len(result.lots), 'lot')}, in whole or in part.", table(*lots_table(result.lots))
    )


def _before_and_after(result: Result) -> Markup | None:
    if result.before is None:
        return None
    return section(
        "Before and after", "The holdings, and the portfolio net of its costs.", table(*before_and_after(result))
    )


def _costs(result: Result) -> Markup | None:
    if not result.cost_parts and not result.lots:
        return None
    shown = [table(*found) for found in (costs_table(result.cost_parts), gains_table(result.lots)) if found[1]]
    note = "In full, before they are spread over any horizon."
    if result.lots:
        note += " A negative tax is what the losses save."
    return section("Costs and tax" if result.lots else "Costs", note, *shown)


def _factors(result: Result) -> Markup | None:
    if result.specific_share is None:
        return None
    names, shares = zip(*largest_shares(result.factor_shares, DRAWN_FACTORS), strict=True)
    rows = zip(
        (tag("i", "Specific"), *names), charts.bars((result.specific_share, *shares), charts.ORANGE), strict=True
    )
    return section(
        "Risk by factor", "Specific risk is what no factor explains.", table(("Factor", "Share of risk"), rows)
    )


def _limits(result: Result) -> Markup | None:
    if not result.limits:
        return None
    note = "A rule binds where the portfolio is at its limit. Of a limit on each asset, the nearest one is shown."
    if any(limit.get("price") is not None for limit in result.limits):
        note += " The gain is the rate at which the objective improves as the limit is loosened, with the same assets."
    return section("Limits", note, tag("div", table(*limits_table(result.limits)), class_="rules"), wide=True)


def _convergence(states: list[Event], incumbents: list[Event]) -> Markup | None:
    if not states:
        return None
    stride = len(states) // DRAWN_STATES + 1
    states = [*states[:-1:stride], states[-1]]
    drawn = [
        _steps("Incumbent", [*incumbents, *states], "objective", charts.BLUE),
        _steps("Bound", states, "bound", charts.ORANGE),
    ]
    finders = dict.fromkeys(event["source"] for event in incumbents)
    for source, colour in zip(finders, cycle((charts.GREEN, charts.PURPLE, charts.RED, charts.GREY))):
        found = [event for event in incumbents if event["source"] == source]
        dots = _steps(_FINDERS.get(source, source), found, "objective", colour)
        drawn.append(dots._replace(style="dots", tips=[number(value) for value in dots.y]))
    chart = charts.line_chart(drawn, "Seconds", "Objective")
    return section("Incumbent and bound", "The optimum lies between the two lines. Dots mark new incumbents.", chart)


def _steps(label: str, events: list[Event], field: str, colour: str) -> Series:
    known = sorted((event for event in events if finite(event[field]) is not None), key=lambda event: event["seconds"])
    style: charts.Style = "steps" if len(known) > 1 else "rings"
    return Series(label, [event["seconds"] for event in known], [event[field] for event in known], style, colour)


def _worker_name(worker: int | None) -> str:
    return f"Worker {worker}" if worker else "Driver"


def _incumbents(incumbents: list[Event]) -> Markup | None:
    if not incumbents:
        return None
    rows = []
    for event in reversed(incumbents):
        finder = _FINDERS.get(event["source"], event["source"])
        rows.append((finder, _worker_name(event["worker"]), f"{event['seconds']:.3f}", number(event["objective"])))
    found = table(("Found by", "On", "Seconds", "Objective"), rows)
    return section("Who found each incumbent", "The best comes first.", found)


def _activity(work: list[Event]) -> Markup | None:
    if not work:
        return None
    by_worker: dict[str, list[Event]] = defaultdict(list)
    for event in sorted(work, key=lambda event: event["worker"] or 0):
        by_worker[_worker_name(event["worker"])].append(event)
    end = max(event["seconds"] for event in work)
    lanes = {
        name: [(max(e["seconds"] - e["duration"], 0.0), e["seconds"]) for e in spans]
        for name, spans in by_worker.items()
    }
    rows = []
    for name, spans in by_worker.items():
        busy = sum(event["busy"] for event in spans)
        rows.append((name, f"{sum(event['nodes'] for event in spans):,}", f"{busy:.2f}", percent(busy / (end or 1.0))))
    totals = table(("Process", "Nodes", "Busy seconds", "Share of the run"), rows)
    return section(
        "Worker activity", "A bar shows when a process held work.", charts.timeline(lanes, end, "Seconds"), totals
    )
