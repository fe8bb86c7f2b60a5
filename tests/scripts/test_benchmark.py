import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from scripts.benchmark import running
from scripts.benchmark.comparing import Results
from scripts.benchmark.mandate import Group
from scripts.benchmark.positions import CannotStateError
from scripts.benchmark.publishing import as_csv, proved_against_time
from scripts.benchmark.records import Record, read_records
from scripts.benchmark.solvers import SOLVERS, installed_version
from scripts.benchmark.tables import render
from tests.command import write_returns
from tests.enumeration import best_loss
from tests.problems import make_problem, random_returns

HELD = np.array([0.5, 0.3, 0.2, 0, 0])
LINEAR = {
    "cvar": dict(risk="cvar", min_return=0.004, groups=(Group("a", np.arange(3), 0.2, 0.6, max_assets=1),)),
    "costs": dict(risk="mad", objective="utility", holdings=HELD, buy_cost=0.002, max_turnover=0.9),
    "gross": dict(risk="mad", budget="gross", min_short=0.1, max_short=0.5, target_return=0.002),
    "steps": dict(risk="mad", objective="max-return", max_risk=0.022, step_costs=((0.3, 0.001), (1.0, 0.003))),
}
QUADRATIC = {
    "tracking": dict(benchmark=np.full(5, 0.2), ridge=1e-4),
    "cash": dict(risk_free_rate=0.001, min_return=0.003, max_short=0.3, min_short=0.1),
    "sharpe": dict(objective="max-sharpe", risk_free_rate=0.001),
}
FORMS = [("highs", name) for name in LINEAR] + [
    (solver, name) for solver in ("cplex", "cplex-cone", "scip", "scip-cone") for name in QUADRATIC
]


def proved(case, solver, seconds, objective=1.0, **fields):
    return Record(case, solver, 10.0, status="optimal", seconds=seconds, objective=objective, bound=objective, **fields)


def timed_out(case, solver, limit, objective=1.0, bound=0.5):
    return Record(case, solver, limit, status="time-limit", seconds=limit + 3, objective=objective, bound=bound)


@pytest.mark.parametrize(("solver", "name"), FORMS)
def test_a_peers_model_has_the_enumerated_optimum(tmp_path, solver, name):
    if not installed_version(solver):
        pytest.skip(f"{solver} is not installed")
    problem = make_problem(random_returns(1, 5, 30), max_assets=3, min_weight=0.1, **(LINEAR | QUADRATIC)[name])
    record = SOLVERS[solver].solve(problem, Record("case", solver, 60.0), tmp_path, lambda: None)
    assert record.status == "optimal"
    assert [record.objective, record.bound] == pytest.approx([problem.sense * best_loss(problem)] * 2, rel=3e-4)


def test_the_geometric_mean_counts_time_outs_at_their_limit():
    ours = [proved(case, "distbb", 0.5) for case in "abcd"]
    refused = Record("d", "cplex", 10.0, status="too-large")
    results = Results(
        [*ours, proved("a", "cplex", 2.0), timed_out("b", "cplex", 8), proved("c", "cplex", 0.1), refused]
    )
    assert results.compare("abcd", ["cplex"], slower_than=1.0) == (2, pytest.approx((4 * 16) ** 0.5), 1, 0, [], 1)
    assert results.compare("abcd", ["cplex"]) == (3, pytest.approx((4 * 16 * 0.2) ** (1 / 3)), 1, 0, ["c"], 1)


def test_a_time_out_of_ours_is_never_a_win():
    comparison = Results([timed_out("a", "distbb", 1), proved("a", "scip", 9.0)]).compare("a", ["scip"])
    assert (comparison.ratio, comparison.losses) == (1.0, ["a"])


def test_the_fastest_of_several_peers_counts():
    records = [
        proved("a", "distbb", 1),
        proved("a", "scip", 6),
        proved("a", "highs", 3),
        timed_out("a", "scip-cone", 2),
    ]
    assert Results(records).compare("a", ["scip", "scip-cone", "highs"]).ratio == pytest.approx(3)


def test_a_false_optimum_is_a_failure_in_either_sense():
    results = Results([proved("a", "distbb", 1, -2.0, sense=-1), proved("a", "scip", 1, -1.0, sense=-1)], {"a": -1.5})
    assert results.best == {"a": -1.0} and results.loss(results.get("a", "distbb")) == 1.0
    assert (results.get("a", "distbb").status, results.get("a", "scip").status) == ("failed", "optimal")


def test_the_losses_are_listed_and_every_run_is_published():
    peers = [proved("core/a", "cplex", 0.5), timed_out("core/a", "scip", 5, objective=1.25, bound=1.0)]
    results = Results([proved("core/a", "distbb", 2.0, nodes=1200), *peers])
    assert "| core/a | 2 | cplex | 0.5 |" in render(results) and "| core/a | 2 | scip" not in render(results)
    assert as_csv(results).splitlines()[2:] == [
        "core/a,distbb,10,optimal,2,1,1,1200",
        "core/a,scip,5,time-limit,8,1.25,1,",
    ]
    assert "Cases proved, of 1" in proved_against_time(results)


@pytest.mark.parametrize(("behave", "status"), [(lambda: time.sleep(600), "killed"), (lambda: os._exit(9), "failed")])
def test_a_run_that_hangs_or_dies_is_recorded(monkeypatch, behave, status):
    monkeypatch.setattr(running, "run", lambda job, case, folder, on_start: (on_start(), behave()))
    monkeypatch.setattr(running, "GRACE_SECONDS", 0.0 if status == "killed" else 600.0)
    jobs = [(Record("a", "scip", 0.01), Path())]
    assert [record.status for record in running.run_jobs(jobs, running.usable_cores())] == [status]


def test_a_second_invocation_adds_only_what_is_missing(tmp_path):
    write_returns(tmp_path / "returns.csv", random_returns(0, 5))
    (tmp_path / "case.toml").write_text('data = "returns.csv"\nrisk = "mad"\nmax_assets = 2')
    results = tmp_path / "results.jsonl"
    for solvers in ("highs", "highs,highs-engine"):
        command = [sys.executable, "-m", "scripts.benchmark", "run", tmp_path, "--results", results]
        subprocess.run([*command, "--solvers", solvers], cwd=Path(__file__).parents[2], check=True)
    theirs, ours = read_records([results]).values()
    assert len(results.read_text().splitlines()) == 2
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-4)


@pytest.mark.parametrize("keys", [dict(horizon=12), dict(objective="min-cost"), dict(impact_cost=0.01)])
def test_a_peer_is_never_given_a_model_that_lacks_a_part(tmp_path, keys):
    problem = make_problem(random_returns(1, 5, 30), risk="cvar", **keys)
    with pytest.raises(CannotStateError, match="models have no"):
        SOLVERS["highs"].solve(problem, Record("case", "highs", 60.0), tmp_path, lambda: None)
