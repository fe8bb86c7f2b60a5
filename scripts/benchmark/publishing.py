"""The results as a data file and a plot, for the docs."""

import csv
import io

from distbb.common.charts import Series, line_chart
from scripts.benchmark.comparing import CPLEX, US, Results, charged_time

_COLUMNS = ("case", "solver", "time_limit", "status", "seconds", "objective", "bound", "nodes")


def as_csv(results: Results) -> str:
    """One row a run."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for _, record in sorted(results.records.items()):
        cells = (getattr(record, column) for column in _COLUMNS)
        writer.writerow(f"{cell:.7g}" if isinstance(cell, float) else cell for cell in cells)
    return text.getvalue()


def proved_against_time(results: Results) -> str:
    """On the cases that CPLEX took. It is given the better of its two models on each."""
    cases = [case for case in results.cases if results.get(case, US) and results.fastest(case, CPLEX)]
    lines = []
    for label, solvers in ((US, [US]), ("CPLEX", CPLEX)):
        runs = [run for case in cases if (run := results.fastest(case, solvers))]
        times = sorted(charged_time(run) or 0.0 for run in runs if not run.ran_out)
        end = max(run.time_limit for run in runs)
        proved = range(1, len(times) + 1)
        lines.append(Series(label, [*times, end], [*proved, len(times)], "steps"))
    return line_chart(lines, "Seconds", f"Cases proved, of {len(cases)}", decades=True)
