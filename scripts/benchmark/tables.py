"""The results as Markdown."""

import statistics
from collections.abc import Iterable, Iterator, Sequence

from scripts.benchmark.comparing import CPLEX, FREE, US, Comparison, Results, charged_time
from scripts.benchmark.records import Record

PEERS = (*CPLEX, *FREE)
LOCAL = ("dca", "dca-no-swap")
_WORDS = {"too-large": "too large", "not-applicable": "n/a", "failed": "failed", "infeasible": "infeasible"}
_COMPARED = ("Cases", "Their time / ours", "Their time-outs", "Our time-outs", "Left out", "We lose on")

MEANS_NOTE = """\
Ratios are geometric means. A time-out counts at its limit, so where a peer timed out the true ratio is higher.
A time-out of ours never counts as a win. "Left out" are cases that one side refused for their size or failed."""
CASES_NOTE = """\
A time alone is a proof, in seconds. ">" is a time-out, followed by the gap and, if above 0.01%, by how much the
portfolio is worse than the best seen. "n/a" is a model that the solver cannot take."""
LOSSES_NOTE = """\
A time alone is a proof, in seconds. ">60" is a time-out at that limit, followed by the gap and, if above 0.01%, by how
much the portfolio is worse than the best seen."""


def render(results: Results) -> str:
    """The comparison of any runs: means by set, and the cases that we lose."""
    sections = {
        "Setting": _setting(results),
        "Summary": _with_note(MEANS_NOTE, _summary(results)),
        "Losses": _with_note(LOSSES_NOTE, _losses(results)),
        "What each technique contributes": _ablations(results),
        "Local search alone": _local_search(results),
        "Failures": _failures(results),
    }
    return _page(sections)


def render_suite(results: Results) -> str:
    """The comparison of one run of the suite: every case, and means by family."""
    sections = {
        "Setting": _setting(results),
        "Cases": _with_note(CASES_NOTE, _every_case(results)),
        "Summary": _with_note(MEANS_NOTE, _family_summary(results)),
        "Failures": _failures(results),
    }
    return _page(sections)


def _page(sections: dict[str, str]) -> str:
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in sections.items() if text) + "\n"


def _with_note(note: str, text: str) -> str:
    return text and f"{note}\n\n{text}"


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = [[_escaped(value) for value in row] for row in rows]
    if not body:
        return ""
    rule = ["---"] * len(headers)
    return "\n".join(f"| {' | '.join(row)} |" for row in (headers, rule, *body))


def _escaped(value: object) -> str:
    """On one line, and with no bar that would end the cell."""
    text = str(value).replace("|", r"\|")
    return " ".join(text.split())


def _folders(results: Results) -> dict[str, list[str]]:
    folders: dict[str, list[str]] = {}
    for case in sorted(results.cases, key=lambda case: (case.rstrip("0123456789"), len(case), case)):
        folders.setdefault(case.split("/")[0], []).append(case)
    return folders


def _number(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def _percent(share: float) -> str:
    return f"{_number(100 * share)}%" if share >= 1e-5 else "0%"


def _setting(results: Results) -> str:
    def listed(values: Iterable[str]) -> str:
        return "; ".join(sorted(set(filter(None, values))))

    records = results.records.values()
    return (
        f"Hardware: {listed(record.hardware for record in records)}. One core a run.\n"
        f"Versions: {listed(record.version for record in records)}.\n"
        f"Relative gap: {listed(f'{record.tolerance:g}' for record in records)}."
    )


def _compared(comparison: Comparison) -> list[object]:
    cases, ratio, their_time_outs, our_time_outs, losses, left_out = comparison
    return [cases, _number(ratio), their_time_outs, our_time_outs, left_out, ", ".join(losses) or "none"]


def _opponents(results: Results, cases: list[str], peers: Sequence[str]) -> str:
    ran = _that_ran(results, cases, peers)
    return ("best of " if len(ran) > 1 else "") + ", ".join(ran)


def _that_ran(results: Results, cases: list[str], peers: Sequence[str]) -> list[str]:
    runs = {peer: [results.get(case, peer) for case in cases] for peer in peers}
    return [peer for peer in peers if any(run and run.status != "not-applicable" for run in runs[peer])]


def _summary(results: Results) -> str:
    folders = _folders(results)
    core = folders.get("core", [])
    mandates = folders.get("mandates", [])
    models = folders.get("models", []) + folders.get("practice", [])
    rows = [
        *_summary_row(results, "core, over 1 s for the peer", core, CPLEX[:1], slower_than=1.0),
        *_summary_row(results, "core, over 1 s for the peer", core, CPLEX, slower_than=1.0),
        *_summary_row(results, "mandates, over 1 s for the peer", mandates, CPLEX, slower_than=1.0),
        *_summary_rows(results, {"models and practice": models}),
        *_summary_rows(results, folders),
    ]
    return _table(("Set", "Against", *_COMPARED), rows)


def _family_summary(results: Results) -> str:
    families = _folders(results) | {"all": results.cases}
    return _table(("Family", "Against", *_COMPARED), _summary_rows(results, families))


def _summary_rows(results: Results, sets: dict[str, list[str]]) -> Iterator[list[object]]:
    for label, cases in sets.items():
        for peers in (CPLEX, FREE):
            yield from _summary_row(results, label, cases, peers)


def _summary_row(
    results: Results, label: str, cases: list[str], peers: Sequence[str], slower_than: float = 0.0
) -> Iterator[list[object]]:
    """One row, or none if these peers have no time on these cases."""
    if comparison := results.compare(cases, peers, slower_than):
        yield [label, _opponents(results, cases, peers), *_compared(comparison)]


def _every_case(results: Results) -> str:
    ran = dict.fromkeys(solver for _, solver in results.records)
    solvers = sorted(ran, key=lambda solver: (solver != US, solver))
    rows = []
    for case in results.cases:
        best = f"{results.best[case]:.6g}" if case in results.best else ""
        times = [cell(results, results.get(case, solver)) for solver in solvers]
        rows.append([case, best, *times])
    return _table(("Case", "Best objective", *solvers), rows)


def _ablations(results: Results) -> str:
    variants = dict.fromkeys(solver for _, solver in results.records if solver not in (US, *PEERS, *LOCAL))
    rows = []
    for name in sorted(variants):
        for folder, cases in _folders(results).items():
            if found := results.compare(cases, [name]):
                nodes = _node_ratio(results, cases, name)
                rows.append([name, folder, found.cases, _number(found.ratio), nodes, found.their_time_outs])
    note = "Geometric means against the default. A time-out counts at its limit; nodes count only where both proved."
    return _with_note(note, _table(("Variant", "Set", "Cases", "Time / default", "Nodes / default", "Time-outs"), rows))


def _node_ratio(results: Results, cases: list[str], variant: str) -> str:
    ratios = []
    for case in cases:
        varied = results.get(case, variant)
        default = results.get(case, US)
        if varied and default and varied.status == default.status == "optimal":
            ratios.append((varied.nodes or 1) / (default.nodes or 1))
    return _number(statistics.geometric_mean(ratios)) if ratios else ""


def _local_search(results: Results) -> str:
    rows = []
    for folder, cases in _folders(results).items():
        for name in LOCAL:
            runs = [record for case in cases if (record := results.get(case, name))]
            if losses := [loss for record in runs if (loss := results.loss(record)) is not None]:
                slowest = max(record.seconds or record.time_limit for record in runs)
                figures = [_percent(statistics.median(losses)), _percent(max(losses)), _number(slowest)]
                rows.append([folder, name, len(runs), len(runs) - len(losses), *figures])
    headers = ("Set", "Method", "Cases", "No portfolio", "Median loss", "Worst loss", "Slowest (s)")
    return _with_note("Loss is against the best portfolio seen.", _table(headers, rows))


def cell(results: Results, record: Record | None) -> str:
    """One run in a few words: its seconds to a proof, or how it ended without one."""
    if record is None:
        return ""
    if record.status in _WORDS:
        return _WORDS[record.status]
    if not record.ran_out:
        return _number(charged_time(record) or record.seconds or 0.0)
    loss = results.loss(record)
    if record.status == "killed":
        ending = "killed"
    elif loss is None:
        ending = "no portfolio"
    elif record.gap is None:
        ending = "no bound"
    else:
        ending = f"gap {_percent(record.gap)}"
    worse = f", {_percent(loss)} worse" if loss and loss > 1e-4 else ""
    return f">{record.time_limit:g}, {ending}{worse}"


def _losses(results: Results) -> str:
    rows = []
    for case in results.cases:
        ours = results.get(case, US)
        for peer in PEERS:
            theirs = results.get(case, peer)
            if ours and theirs and results.beats(theirs, ours):
                rows.append([case, cell(results, ours), peer, cell(results, theirs)])
    return _table(("Case", US, "Peer", "Its time"), rows)


def _failures(results: Results) -> str:
    failed = sorted((r.case, r.solver, r.note) for r in results.records.values() if r.status == "failed")
    return _table(("Case", "Solver", "What happened"), failed)
