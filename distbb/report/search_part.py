"""The part of a report about the search, which is folded away."""

from collections import defaultdict
from itertools import cycle
from typing import Any

from distbb.common import charts
from distbb.common.charts import Series
from distbb.common.markup import Markup, table, tag
from distbb.common.text import number, percent
from distbb.problem import Result
from distbb.problem.result import finite
from distbb.problem.result.solve import effort
from distbb.report.layout import columns, long_table, section

Event = dict[str, Any]  # a row of the trace

DRAWN_STATES = 1500
_FINDERS = {"tree": "Tree search", "dca": "DCA", "swap": "Swap search", "start": "Starting portfolio"}


def search_part(result: Result, trace: list[Event]) -> Markup:
    """One line on what the search took, which opens to show how it went."""
    events: dict[str, list[Event]] = defaultdict(list)
    for event in trace:
        events[event["event"]].append(event)
    proof = {"Objective": number(result.objective), "Bound": number(result.bound), "Gap": percent(result.gap)}
    note = "No portfolio that meets the rules has a better objective than the bound."
    proved = None if result.bound is None else section("Proof", note, table(("Figure", "Value"), proof.items()))
    left = [proved, _incumbents(events["incumbent"])]
    right = [_convergence(events["progress"], events["incumbent"]), _activity(events["work"])]
    content = columns(left, right) or tag("p", "The run kept no trace of it.", class_="note")
    summary = tag("summary", tag("h2", "The search"), tag("span", effort(result), class_="note"))
    return tag("details", summary, content, class_="search")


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
    found = long_table(("Found by", "On", "Seconds", "Objective"), rows)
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
