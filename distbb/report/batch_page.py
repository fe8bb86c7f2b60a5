"""The page about a batch, made from its table of results."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import median, quantiles
from typing import Any

from distbb.common import charts
from distbb.common.charts import Series
from distbb.common.markup import Markup, table, tag
from distbb.common.text import counted, number, percent
from distbb.problem import Status
from distbb.problem.result.tables import TextTable, money
from distbb.report.layout import Card, cards, columns, long_table, page, section, warnings_box

Row = dict[str, Any]  # as `Batch.rows` gives it

LISTED = 1000  # rows of a table; results.csv has them all
DRAWN = 2000  # dots of a chart
FAR_OUT = 3.0  # times the median, for a tracking error that needs a look
_RISE = 1e-4  # a yearly tracking error that rises by less has not risen
_UNFINISHED = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.NODE_LIMIT: "Stopped at the node limit",
    Status.INTERRUPTED: "Interrupted",
    Status.LOCAL: "Found by a local method",
}


def _count(value: float) -> str:
    return f"{value:,.0f}"


_SHOWN: dict[str, tuple[str, Callable[[float], str]]] = {
    "objective": ("Objective", number),
    "gap": ("Gap", percent),
    "capital": ("Capital", _count),
    "trades": ("Trades", _count),
    "turnover": ("Turnover", percent),
    "tracking_error_before": ("TE before", percent),
    "tracking_error": ("TE after", percent),
    "risk_before": ("Risk before", number),
    "risk": ("Risk after", number),
    "trading_costs": ("Costs", money),
    "tax": ("Tax", money),
}


def batch_page(rows: Sequence[Row]) -> str:
    """The problems by status, those that need a look, and their risk and tax before and after."""
    label = _label(rows)
    proved = sum(row["status"] == Status.OPTIMAL for row in rows)
    usual = _usual_warnings(rows)
    seconds = sum(_known(rows, "solve_seconds"))
    return page(
        f"{proved:,} of {counted(len(rows), label)} proved optimal",
        f"{_count(sum(_known(rows, 'nodes')))} nodes in {seconds:,.1f} s of search",
        proved == len(rows),
        warnings_box([f"For most {label}s: {usual}"] if usual else []),
        cards(Card(*figure) for figure in batch_figures(rows)),
        _need_a_look(rows, usual),
        _all_rows(rows),
        columns([_before_and_after(rows)], [_statuses(rows)]),
        columns([_risk_chart(rows)], [_tax_chart(rows)]),
    )


def batch_figures(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """The totals and medians as pairs of label and text, as far as the problems have them."""
    figures = [("Orders", _count(sum(_known(rows, "trades"))))]
    if held := _pairs(rows, "tracking_error"):  # both medians are of the same problems
        for name, when in (("tracking_error_before", "before"), ("tracking_error", "after")):
            figures.append((f"Median yearly tracking error {when}", percent(median(_known(held, name)))))
    elif errors := _known(rows, "tracking_error"):
        figures.append(("Median yearly tracking error", percent(median(errors))))
    for name, title in (("trading_costs", "Trading costs"), ("realised_gain", "Realised gain"), ("tax", "Tax")):
        if values := _known(rows, name):
            figures.append((title, money(sum(values))))
    return figures


def problems_table(rows: Sequence[Row]) -> TextTable:
    """A row for each problem, with the columns that any of them fills. TE is the yearly tracking error."""
    names = [name for name in _SHOWN if _known(rows, name)]
    if "tracking_error" in names:
        names = [name for name in names if not name.startswith("risk")]
    label = _label(rows)
    if label == "account":  # its risk, costs and tax say more
        names = [name for name in names if name != "objective"]
    cells: list[tuple[str, ...]] = []
    for row in rows:
        is_solved = row["objective"] is not None
        figures = [_SHOWN[name][1](row[name]) if is_solved and row[name] is not None else "" for name in names]
        cells.append((row[label], row["status"], *figures))
    return (label.capitalize(), "Status", *(_SHOWN[name][0] for name in names)), cells


def _label(rows: Sequence[Row]) -> str:
    return next(iter(rows[0]))


def _known(rows: Sequence[Row], name: str) -> list[float]:
    return [row[name] for row in rows if row[name] is not None]


def _usual_warnings(rows: Sequence[Row]) -> str:
    """Those that most problems have in common, as from their market. They single out no problem."""
    texts = Counter(row["warnings"] or "" for row in rows if row["objective"] is not None)
    text, count = texts.most_common(1)[0] if texts else ("", 0)
    return text if count > max(texts.total() / 2, 1) else ""


def _reasons(row: Row, usual_warnings: str, usual_error: float) -> list[str]:
    if row["objective"] is None:
        return [row["message"] or f"{_UNFINISHED.get(row['status'], 'Ended')} with no portfolio."]
    reasons = []
    if row["status"] != Status.OPTIMAL:
        proof = "no bound" if row["gap"] is None else f"a gap of {percent(row['gap'])}"
        reasons.append(f"{_UNFINISHED.get(row['status'], 'Not proved')}, with {proof}.")
    if row["limits_passed"]:
        reasons.append(f"Passes the soft limit on {row['limits_passed']}.")
    error = row["tracking_error"]
    if error is not None and error > FAR_OUT * usual_error + _RISE:
        reasons.append(f"Its tracking error of {percent(error)} is over {FAR_OUT:g} times the median.")
    if row["warnings"] and row["warnings"] != usual_warnings:
        reasons.append(row["warnings"].replace(usual_warnings, "").strip())
    return reasons


def _need_a_look(rows: Sequence[Row], usual_warnings: str) -> Markup:
    label = _label(rows)
    usual_error = median(_known(rows, "tracking_error") or [0.0])
    worst_first = sorted(rows, key=lambda row: (row["objective"] is not None, row["status"] == Status.OPTIMAL))
    found = [(row[label], row["status"], " ".join(_reasons(row, usual_warnings, usual_error))) for row in worst_first]
    found = [cells for cells in found if cells[-1]]
    if not found:
        return section("Need a look", f"None. Each {label} is proved, and none stands out.")
    listed = tag("div", long_table((label.capitalize(), "Status", "Why"), found[:LISTED]), class_="prose")
    return section("Need a look", f"{counted(len(found), label)}.{_cut_short(len(found))}", listed)


def _cut_short(count: int) -> str:
    return f" These are the first {LISTED:,}; results.csv has them all." if count > LISTED else ""


def _statuses(rows: Sequence[Row]) -> Markup:
    statuses, counts = zip(*Counter(row["status"] for row in rows).most_common(), strict=True)
    bars = charts.bars([count / len(rows) for count in counts], charts.BLUE)
    headers = ("Status", f"{_label(rows).capitalize()}s", "Share")
    return section("By status", None, table(headers, zip(statuses, map(_count, counts), bars, strict=True)))


def _pairs(rows: Sequence[Row], name: str) -> list[Row]:
    """The rows that have this figure both before and after."""
    return [row for row in rows if row[name] is not None and row[f"{name}_before"] is not None]


def _risk_column(rows: Sequence[Row]) -> tuple[str, str, Callable[[float], str]]:
    if _pairs(rows, "tracking_error"):
        return "tracking_error", "Yearly tracking error", percent
    return "risk", "Risk per period", number


def _before_and_after(rows: Sequence[Row]) -> Markup | None:
    name, title, text = _risk_column(rows)
    cells = []
    if held := _pairs(rows, name):
        sides = _known(held, f"{name}_before"), _known(held, name)
        cells.append((f"{title}, median", *(text(median(values)) for values in sides)))
        if len(held) >= 20:
            cells.append(("95th percentile", *(text(quantiles(side, n=20, method="inclusive")[-1]) for side in sides)))
        cells.append(("Largest", *(text(max(values)) for values in sides)))
    note = None
    if taxed := _pairs(rows, "deferred_tax"):
        deferred = (sum(_known(taxed, name)) for name in ("deferred_tax_before", "deferred_tax"))
        cells.append(("Tax on the trades", money(0.0), money(sum(_known(taxed, "tax")))))
        cells.append(("Tax if all were sold", *map(money, deferred)))
        note = "Taxes are summed over the accounts. A loss saves tax today, and leaves more of it to be paid later."
    return section("Before and after", note, table(("Figure", "Before", "After"), cells)) if cells else None


def _thinned(rows: list[Row], name: str) -> list[Row]:
    """At most about DRAWN of them, evenly by rank in this figure, with both extremes."""
    ordered = sorted(rows, key=lambda row: row[name])
    return [*ordered[: -1 : len(ordered) // DRAWN + 1], ordered[-1]]


def _risk_chart(rows: Sequence[Row]) -> Markup | None:
    name, title, text = _risk_column(rows)
    if not (held := _pairs(rows, name)):
        return None
    label = _label(rows)
    held = _thinned(held, name)
    scale, unit = (100, ", %") if name == "tracking_error" else (1, "")
    before = [scale * row[f"{name}_before"] for row in held]
    after = [scale * row[name] for row in held]
    tips = [f"{row[label]}: {text(row[f'{name}_before'])} to {text(row[name])}" for row in held]
    ends = [min(*before, *after), max(*before, *after)]
    drawn = [
        Series("No change", ends, ends, "dashed", charts.GREY),
        Series(label.capitalize(), before, after, "dots", charts.BLUE, tips),
    ]
    chart = charts.line_chart(drawn, f"Before{unit}", f"After{unit}")
    return section(title, "The trades lower it for each dot below the line.", chart)


def _tax_chart(rows: Sequence[Row]) -> Markup | None:
    taxed = [row for row in _pairs(rows, "deferred_tax") if row["capital"] and row["tax"] is not None]
    if not taxed:
        return None
    label = _label(rows)
    taxed = _thinned(taxed, "tax")
    deferred = [100 * row["deferred_tax_before"] / row["capital"] for row in taxed]
    paid = [100 * row["tax"] / row["capital"] for row in taxed]
    tips = [f"{row[label]}: {money(row['tax'])}" for row in taxed]
    dots = Series(label.capitalize(), deferred, paid, "dots", charts.ORANGE, tips)
    chart = charts.line_chart([dots], "Tax if all were sold, before, %", "Tax on the trades, %")
    return section("Tax", "In percent of each account's capital. A negative tax is what its losses save.", chart)


def _all_rows(rows: Sequence[Row]) -> Markup:
    headers, cells = problems_table(rows[:LISTED])
    units = {
        "TE after": "TE is the yearly tracking error.",
        "Risk after": "Risk is per period, and is the active risk where there is a benchmark.",
    }
    note = " ".join(text for header, text in units.items() if header in headers) + _cut_short(len(rows))
    return section(f"All {_label(rows)}s", note.strip() or None, long_table(headers, cells))
