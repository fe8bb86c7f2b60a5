"""The part of a report about the portfolio: what it holds, where its risk is, and its history."""

import calendar
from collections.abc import Iterator, Sequence
from typing import Any

from distbb.common import charts
from distbb.common.charts import Series
from distbb.common.markup import Markup, tag
from distbb.common.text import counted, percent
from distbb.problem import Result
from distbb.problem.result.labels import risk_title
from distbb.report.layout import Cells, column_table, columns, part, section


def portfolio_part(result: Result, portfolio: dict[str, Any]) -> Markup | None:
    """`portfolio` is what `describe_portfolio` gave. It may be empty, and an older one lacks some entries."""
    by_asset = columns([_weights(result, portfolio)], [_risk_by_asset(result, portfolio)])
    others = columns(_groups(portfolio), [_risk_by_factor(result), _history(portfolio)])
    return part("The portfolio and its risk", by_asset, others)


def _against(weights: Sequence[float], benchmark: Sequence[float]) -> Cells:
    active = [f"{own - theirs:+z.2%}" for own, theirs in zip(weights, benchmark, strict=True)]
    return {"Benchmark": list(map(percent, benchmark)), "Active": active}


def _weights(result: Result, portfolio: dict[str, Any]) -> Markup:
    if not result.weights:
        return section("Weights", "The portfolio is all cash.")
    # By size, so that a large short position is not folded away.
    names = sorted(result.weights, key=lambda name: -abs(result.weights[name]))
    weights = [result.weights[name] for name in names]
    cells: Cells = {"Asset": names, "Weight": charts.bars(weights, charts.BLUE)}
    if benchmark := portfolio.get("benchmark"):
        cells |= _against(weights, [benchmark.get(name, 0.0) for name in names])
    note = f"{percent(sum(weights))} invested in {counted(len(names), 'asset')}, the largest first."
    if short := -sum(weight for weight in weights if weight < 0):
        note += f" {percent(sum(weights) + short)} is long and {percent(short)} short."
    return section("Weights", note, column_table(cells))


def _risk_by_asset(result: Result, portfolio: dict[str, Any]) -> Markup | None:
    if not result.risk_shares:
        return None
    names = sorted(result.risk_shares, key=lambda name: -abs(result.risk_shares[name]))
    held = [percent(result.weights[name]) if name in result.weights else "not held" for name in names]
    cells: Cells = {"Asset": names, "Weight": held}
    if benchmark := portfolio.get("benchmark"):
        weights = [result.weights.get(name, 0.0) for name in names]
        cells["Active"] = _against(weights, [benchmark.get(name, 0.0) for name in names])["Active"]
    cells["Share of risk"] = charts.bars([result.risk_shares[name] for name in names], charts.ORANGE)
    notes = ["The largest first."]
    if min(result.risk_shares.values()) < 0:
        notes.append("A negative share offsets the risk of others.")
    if absent := [share for name, share in result.risk_shares.items() if name not in result.weights]:
        notes.append(f"In all, {percent(sum(absent))} comes from not holding {counted(len(absent), 'asset')}.")
    elif abs(rest := portfolio.get("other_risk_share", 0.0)) > 1e-9:
        notes.append(f"Other assets have {percent(rest)}. This run did not store their names; solve it again for them.")
    if result.has_benchmark and benchmark == {}:
        notes.append("The index is a series without weights, so each asset counts by its return over the index.")
    if portfolio.get("benchmarks", 1) > 1:
        notes.append("Of the benchmarks, the one that gives the highest risk counts.")
    return section(f"{risk_title(result.has_benchmark)} by asset", " ".join(notes), column_table(cells))


def _risk_by_factor(result: Result) -> Markup | None:
    if result.specific_share is None:
        return None
    names = sorted(result.factor_shares, key=lambda name: -abs(result.factor_shares[name]))
    shares = [result.specific_share, *(result.factor_shares[name] for name in names)]
    cells: Cells = {"Factor": [tag("i", "Specific"), *names], "Share of risk": charts.bars(shares, charts.ORANGE)}
    return section(
        f"{risk_title(result.has_benchmark)} by factor",
        "Specific risk is what no factor explains.",
        column_table(cells),
    )


def _groups(portfolio: dict[str, Any]) -> Iterator[Markup]:
    note = "Against the first benchmark." if portfolio.get("benchmarks", 1) > 1 else None
    for column, after in portfolio.get("groups", {}).items():
        before = portfolio.get("groups_before", {}).get(column, {})
        pairs = dict.fromkeys(before, (0.0, 0.0)) | after  # a group that is sold out is still listed
        groups = sorted(pairs, key=lambda group: -pairs[group][0])
        own = [pairs[group][0] for group in groups]
        theirs = [pairs[group][1] for group in groups]
        cells: Cells = {"Group": [group or "(none)" for group in groups]}
        if before:
            cells["Before"] = [percent(before.get(group, [0.0])[0]) for group in groups]
        cells["Weight"] = charts.bars(own, charts.BLUE)
        if any(theirs):
            cells |= _against(own, theirs)
        yield section(f"Weights by {column}", note, tag("div", column_table(cells), class_="groups"))


def _history(portfolio: dict[str, Any]) -> Markup | None:
    history = portfolio.get("history")
    if not history:
        return None
    colours = charts.BLUE, charts.GREY
    lines = [
        Series(name, history["times"], levels, "line", colour)
        for (name, levels), colour in zip(history["levels"].items(), colours, strict=False)
    ]
    if history["is_dated"]:
        chart = charts.line_chart(lines, "Date", "Growth of 100", x_text=_date_text)
    else:
        chart = charts.line_chart(lines, "Period", "Growth of 100")
    note = "The weights were chosen with this very history in hand, so it flatters them."
    return section("History, in-sample", f"{note} Constant weights, before costs.", chart)


def _date_text(years: float) -> str:
    """2016 stays a year, and 2016.5 is "Jul 2016"."""
    year, month = divmod(int(12 * years + 1e-6), 12)
    return f"{calendar.month_abbr[month + 1]} {year}" if month else str(year)
