import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from distbb.data.spec.load import load_problem
from scripts.benchmark import __main__ as command_line
from scripts.benchmark.records import append_record, read_records
from scripts.benchmark.suite import MARKETS, chosen_cases, write_suite

ROOT = Path(__file__).parents[2]
LINEAR_CASE = "scenario-risks/max-drawdown-5-of-40"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    write_suite(folder, chosen_cases([]))
    return folder


@pytest.fixture
def invoke(monkeypatch):
    """Runs `suite` in this process, whose environment it must not change."""
    monkeypatch.setattr("os.environ", dict(command_line.os.environ))
    return lambda *words: CliRunner().invoke(command_line.app, ["suite", *map(str, words)])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_same_seeds_give_the_same_files(written, tmp_path):
    write_suite(tmp_path, chosen_cases([]))
    assert len(contents(tmp_path)) == len(chosen_cases([])) + 3 * len(MARKETS)
    assert contents(tmp_path) == contents(written)


def test_another_seed_gives_another_market(written, tmp_path, monkeypatch):
    monkeypatch.setitem(MARKETS["stocks-40"], "seed", 99)
    write_suite(tmp_path, [])
    market = "markets/stocks-40.csv"
    assert (tmp_path / market).read_bytes() != (written / market).read_bytes()


@pytest.mark.parametrize("case", chosen_cases([]))
def test_each_case_loads_as_many_assets_as_its_name_says(written, case):
    problem = load_problem(written / f"{case}.toml")
    assert case.replace("/", "-").endswith(f"-{len(problem.names)}")


def test_the_docs_count_each_family():
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    for family in {case.partition("/")[0] for case in chosen_cases([])}:
        assert f"| `{family}` | {len(chosen_cases([family]))} |" in page


def test_one_command_generates_solves_and_prints(tmp_path):
    command = [sys.executable, "-m", "scripts.benchmark", "suite", LINEAR_CASE, "--solvers", "distbb,highs"]
    command += ["--time-limit", "120", "--out", tmp_path / "kept"]
    printed = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    ours, theirs = read_records([tmp_path / "kept" / "runs.jsonl"]).values()
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-4)
    assert printed.startswith("## Setting")
    assert f"| {LINEAR_CASE} | {min(ours.objective, theirs.objective):.6g} |" in printed
    assert "| all | highs | 1 |" in printed


@pytest.mark.parametrize(("wrong", "code"), [("distbb", 1), ("highs", 0)])
def test_only_a_false_optimum_of_ours_fails_the_command(invoke, monkeypatch, wrong, code):
    def carry_out(work, cores, results):
        for job, _ in work:
            objective = 2.0 if job.solver == wrong else 1.0
            append_record(results, replace(job, status="optimal", seconds=1.0, objective=objective))

    monkeypatch.setattr(command_line, "_compile_kernels", lambda: None)
    monkeypatch.setattr(command_line, "_carry_out", carry_out)
    outcome = invoke(LINEAR_CASE, "--solvers", "distbb,highs")
    assert outcome.exit_code == code
    assert f"| {LINEAR_CASE} | {wrong} | called optimal, but 100.000% worse" in outcome.output


def test_an_unknown_name_is_refused_with_the_families(invoke):
    outcome = invoke("rebalance")
    assert outcome.exit_code == 2
    assert "rebalancing" in outcome.output


def test_a_folder_in_use_is_left_alone(invoke, tmp_path):
    (tmp_path / "runs.jsonl").write_text("mine")
    outcome = invoke("--out", tmp_path)
    assert outcome.exit_code == 2
    assert "is not empty" in outcome.output
    assert contents(tmp_path) == {Path("runs.jsonl"): b"mine"}
