"""The arithmetic behind the tables."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from scripts.benchmark.records import Record

US = "distbb"
CPLEX = ("cplex", "cplex-cone")
FREE = ("scip", "scip-cone", "highs")
SHORTEST = 1e-3  # seconds; a shorter time is noise, and would sway a geometric mean
SLACK = 1e-4  # beyond the gap: a peer's tolerances can make its portfolio look this much better than the optimum


class Comparison(NamedTuple):
    """How we fared against some peers on a set of cases."""

    cases: int
    ratio: float  # geometric mean of their time over ours
    their_time_outs: int
    our_time_outs: int
    losses: list[str]
    left_out: int  # cases that one side refused or failed


class Results:
    """The records, with each case's best objective. A claim that a better portfolio disproves is a failure."""

    def __init__(self, records: Iterable[Record], known: Mapping[str, float] | None = None) -> None:
        records = list(records)
        known = known or {}
        self.cases = sorted({record.case for record in records})
        self.best: dict[str, float] = {}
        for record in records:
            if record.objective is not None:
                seen = (record.objective, self.best.get(record.case), known.get(record.case))
                best_of = min if record.sense > 0 else max
                self.best[record.case] = best_of(value for value in seen if value is not None)
        self.records = {(record.case, record.solver): self._judged(record) for record in records}

    def get(self, case: str, solver: str) -> Record | None:
        """The judged run of this solver on this case, if there was one."""
        return self.records.get((case, solver))

    def loss(self, record: Record) -> float | None:
        """How much worse the portfolio is than the best seen, as a share of that."""
        if record.objective is None:
            return None
        best = self.best[record.case]
        return record.sense * (record.objective - best) / (abs(best) or 1.0)

    def beats(self, theirs: Record, ours: Record) -> bool:
        """They proved it sooner or, if neither did, ended with a better portfolio or a smaller gap."""
        their_time = charged_time(theirs)
        our_time = charged_time(ours)
        if theirs.status == "optimal":
            return ours.status != "optimal" or (their_time or 0.0) < (our_time or 0.0)
        if ours.status == "optimal" or theirs.objective is None:
            return False
        our_loss = self.loss(ours)
        their_loss = self.loss(theirs) or 0.0
        if our_loss is None or our_loss > their_loss + ours.tolerance:
            return True
        return theirs.gap is not None and (ours.gap is None or theirs.gap < ours.gap)

    def fastest(self, case: str, solvers: Sequence[str]) -> Record | None:
        """The run that proved the case soonest or, failing that, the one that was given longest."""
        runs = [record for solver in solvers if (record := self.get(case, solver))]
        timed = [record for record in runs if charged_time(record)]
        proofs = [record for record in timed if not record.ran_out]
        if proofs:
            return min(proofs, key=lambda record: charged_time(record) or 0.0)
        return max(timed, key=lambda record: record.time_limit, default=None)

    def compare(self, cases: Iterable[str], solvers: Sequence[str], slower_than: float = 0.0) -> Comparison | None:
        """Us against the fastest of `solvers` on each case that takes it over `slower_than` seconds."""
        pairs = []
        ratios = []
        left_out = 0
        losses = []
        for case in cases:
            ours = self.get(case, US)
            tried = [record for solver in solvers if (record := self.get(case, solver))]
            if ours is None or all(record.status == "not-applicable" for record in tried):
                continue
            theirs = self.fastest(case, solvers)
            our_time = charged_time(ours)
            their_time = charged_time(theirs) if theirs else None
            if theirs and their_time and not theirs.ran_out and their_time <= slower_than:
                continue
            if any(self.beats(record, ours) for record in tried):
                losses.append(case)
            if theirs is None or not their_time or not our_time:
                left_out += 1
                continue
            pairs.append((theirs, ours))
            ratio = their_time / our_time
            if ours.ran_out:
                ratio = min(ratio, 1.0)  # a run of ours that proved nothing is never counted as the faster
            ratios.append(ratio)
        if not ratios:
            return None
        return Comparison(
            cases=len(pairs),
            ratio=statistics.geometric_mean(ratios),
            their_time_outs=sum(theirs.ran_out for theirs, _ in pairs),
            our_time_outs=sum(ours.ran_out for _, ours in pairs),
            losses=losses,
            left_out=left_out,
        )

    def _judged(self, record: Record) -> Record:
        if record.status == "infeasible" and record.case in self.best:
            return replace(record, status="failed", note="called infeasible, but a portfolio exists")
        loss = self.loss(record)
        if record.status == "optimal" and loss is not None and loss > record.tolerance + SLACK:
            return replace(record, status="failed", note=f"called optimal, but {loss:.3%} worse than the best seen")
        return record


def charged_time(record: Record) -> float | None:
    """The time to a proof, the limit for a time-out, and None for a run that has neither."""
    if record.ran_out:
        return record.time_limit
    if record.status in ("optimal", "infeasible"):
        return max(record.seconds or 0.0, SHORTEST)
    return None
