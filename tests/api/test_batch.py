import csv
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import distbb
from distbb.api.batch_ledger import Ledger
from distbb.api.batch_problems import Entry, gather_entries
from distbb.data.spec.shelf import digest
from distbb.problem import SearchOptions
from distbb.problem.result.batch import PackedResult
from distbb.report.batch import LogEntry
from tests.command import run, write_returns
from tests.problems import random_returns


@pytest.fixture
def files(tmp_path):
    """Three accounts, one that is infeasible, and two that are wrong."""
    write_returns(tmp_path / "returns.csv", random_returns(0, 6))
    for number in (1, 2, 3):
        (tmp_path / f"held{number}.csv").write_text(f"asset,weight\nN{number},0.5\nN6,0.5\n")
    texts = {f"=account{n}": f'holdings = "held{n}.csv"\nmax_trades = 3\nend = {50 + n}' for n in (1, 2, 3)}
    texts |= {"typo": "max_asets = 3", "tight": "max_risk = 1e-9", "absent": 'holdings = "none.csv"'}
    for name, text in texts.items():
        (tmp_path / f"{name}.toml").write_text(f'data = "returns.csv"\n{text}\n')
    return [tmp_path / f"{name}.toml" for name in texts]


def test_each_problem_gets_the_answer_that_it_would_get_alone(files, monkeypatch):
    opened, real_open = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: opened.append(path.name) or real_open(path, *a, **k))
    done = distbb.batch(files, workers=0, min_weight=0.02)
    assert opened.count("returns.csv") == 1 and done.names == tuple(file.stem for file in files)
    for file in files[:3]:
        assert done.results[file.stem].weights == pytest.approx(distbb.solve(file, workers=0, min_weight=0.02).weights)
    assert done.results["tight"].conflict == ("max_risk",)
    assert "max_assets" in done.errors["typo"].message and "none.csv" in done.errors["absent"].message
    assert distbb.Batch.from_dict(done.to_dict()) == done


def test_a_second_run_does_only_what_is_not_done(files, tmp_path):
    def batch(*flags):
        return run("batch", *files, "--out", tmp_path / "out", "--workers", 0, "--json", *flags)

    first = batch()
    rows = list(csv.DictReader((tmp_path / "out" / "results.csv").open()))
    assert first.code == 2 and [row["status"] for row in rows] == [*["optimal"] * 3, "error", "infeasible", "error"]
    assert rows[0]["problem"] == "'=account1" and "sell" in (tmp_path / "out" / "results-orders.csv").read_text()
    assert batch().json()["skipped"] == 4 and batch().json()["problems"] == first.json()["problems"]
    (tmp_path / "held2.csv").write_text("asset,weight\nN4,1\n")
    with (tmp_path / "out" / "results.jsonl").open("a") as log:
        log.write('{"problem": "cut sh')
    assert [batch(*flags).json()["skipped"] for flags in ([], [], ["--max-weight", 0.9], ["--overwrite"])] == [
        3,
        4,
        0,
        0,
    ]


def test_problems_may_be_dicts_that_share_a_table():
    returns = random_returns(1, 6)
    done = distbb.batch({end: {"data": returns, "end": end} for end in (40, 60)}, max_assets=2, workers=0)
    assert [row["problem"] for row in done.rows()] == ["40", "60"]
    assert done.results["40"].objective == pytest.approx(distbb.solve(returns[:40], max_assets=2).objective)


def test_an_entry_needs_no_file_where_it_is_solved(files, tmp_path):
    entries, sources = gather_entries({"alone": files[0]}, {})
    travelled = pickle.dumps((next(entries), sources))
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    entry, sources = pickle.loads(travelled)
    assert entry.load(sources).holdings.tolist() == [0.5, 0, 0, 0, 0, 0.5]


def test_ctrl_c_keeps_what_is_done(files, tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    cut = distbb.batch(files[:3], out=tmp_path / "out", progress=interrupt, workers=0)
    assert [row["status"] for row in cut.rows()] == ["optimal", "interrupted", "interrupted"]
    assert distbb.batch(files[:3], out=tmp_path / "out", workers=0).skipped == 1


def test_a_stopped_search_replaces_an_earlier_portfolio_only_with_a_better_one():
    def stopped(objective):
        cells = {"status": "interrupted", "objective": objective, "bound": 0.0}
        return LogEntry("a", "same", [], PackedResult(cells, (), b""))

    for earlier, new, kept in ((2, 3, 2), (2, 1, 1), (-2, -3, -2), (-2, -1, -1), (2, None, 2), (None, 3, 3)):
        ledger = Ledger(None, [stopped(earlier)], is_book=True)
        assert ledger.is_to_do(Entry("a", "same", SearchOptions(), None))
        ledger.add(stopped(new), ())
        assert ledger.answers()["a"].cells["objective"] == kept


def test_a_results_file_of_the_users_own_is_not_replaced(files, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    assert run("batch", *files, "--out", tmp_path).code == 2
    assert run("solve", files[0], "--out", tmp_path, "--overwrite").code == 0
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_rerun_that_is_ended_keeps_every_earlier_answer(files, tmp_path, ending):
    out = tmp_path / "out"
    distbb.batch(files[1:3], out=out, workers=0)
    before = {name: (out / name).read_text().splitlines() for name in ("results.csv", "results-orders.csv")}
    program = f"""
import distbb, signal
end = lambda done, total: signal.raise_signal({int(ending)})
distbb.batch({list(map(str, files[:3]))}, out={str(out)!r}, workers=0, progress=end)
"""
    ended = subprocess.run([sys.executable, "-c", program], check=False)
    assert ended.returncode == (0 if ending == signal.SIGTERM else -ending)
    for name, lines in before.items():
        after = (out / name).read_text()
        assert set(lines) <= set(after.splitlines()) and ("account1" in after) == (ending == signal.SIGTERM)


def test_an_unproved_answer_stands_until_a_rerun_has_another(tmp_path):
    hard = {"data": random_returns(2, 30, 40), "benchmark": "equal", "max_assets": 10, "engine": "highs"}
    easy = {"data": random_returns(0, 4)}
    first = distbb.batch([hard], out=tmp_path, workers=0, node_limit=1).results["1"]
    cut = distbb.batch(
        [easy, hard], out=tmp_path, workers=0, node_limit=2, progress=lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert first.status == "node-limit" and cut.results["2"] == first


def test_files_of_one_name_are_known_again_from_another_folder(files, tmp_path, monkeypatch):
    for count in (2, 3):
        (tmp_path / str(count)).mkdir()
        (tmp_path / str(count) / "p.toml").write_text(f'data = "../returns.csv"\nmax_assets = {count}\n')
    monkeypatch.chdir(tmp_path)
    first = distbb.batch(["2/p.toml", "3/p.toml"], out=tmp_path / "out", workers=0)
    monkeypatch.chdir(tmp_path / "2")
    again = distbb.batch(["p.toml", "../3/p.toml"], out=tmp_path / "out", workers=0)
    assert again.skipped == 2 and list(again.results.values()) == list(first.results.values())


@pytest.mark.parametrize("counts", [(1, 2), (2, 1)])
def test_a_problem_is_not_solved_again_when_its_data_comes_to_be_shared(files, tmp_path, counts):
    runs = [distbb.batch(files[:count], workers=0, out=tmp_path / "out") for count in counts]
    assert runs[1].skipped == 1


def test_a_result_under_the_fingerprint_of_an_earlier_release_still_counts(files, tmp_path):
    data = tmp_path / "returns.csv"
    (entry,), _ = gather_entries({"one": {"data": data, "max_assets": 2}}, {})
    outcome = PackedResult.of(distbb.solve(data, max_assets=2, workers=0))
    earlier = LogEntry("one", digest((data.read_bytes(), [("max_assets", 2)])), [], outcome)
    assert not Ledger(None, [earlier], False).is_to_do(entry)
