import csv
import pickle
from pathlib import Path

import pandas as pd
import pytest

import distbb
from distbb.api import job_driver
from distbb.api.batch_accounts import book_work
from distbb.api.frontier import Levels
from distbb.api.job_work import submission
from distbb.api.jobs import checked_changes
from distbb.api.solving import Voice
from distbb.data.spec import markets
from distbb.report.batch import read_batch_log
from distbb.runtime.jobs.folder import SITTING, JobFolder
from distbb.runtime.storage.book import restored_book
from distbb.runtime.storage.task import read_task
from tests.command import run

NAMES = tuple(f"AC0000{number}" for number in (1, 2, 3, 4))
KEYS = {"benchmark": "index.csv", "objective": "min-cost", "risk_aversion": 50, "horizon": 52, "buy_cost": 0.001}
BOOK = {"holdings": "book.csv", "accounts": "accounts.csv", "workers": 0} | KEYS
FLAGS = [part for name, value in BOOK.items() for part in (f"--{name.replace('_', '-')}", value)]


@pytest.fixture(autouse=True)
def book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = ("--holdings", "book.csv", "--accounts", "accounts.csv", "--benchmark", "index.csv")
    assert run("generate", "prices.csv", "--assets", 8, "--book", 4, "--lots", 12, "--seed", 1, *files).code == 0


def batch(**keys):
    return distbb.batch("prices.csv", **BOOK | keys)


def alone(name, **keys):
    lots = pd.read_csv("book.csv").query("account == @name").drop(columns="account").reset_index(drop=True)
    own = pd.read_csv("accounts.csv", index_col=0).loc[name, ["cash", "long_term_tax", "short_term_tax"]].to_dict()
    return distbb.solve("prices.csv", **KEYS | own | {"holdings": lots, "workers": 0} | keys)


def edit(path, line, change):
    lines = Path(path).read_text().splitlines()
    lines[line - 1] = change(lines[line - 1])
    Path(path).write_text("\n".join(lines) + "\n")


def add_columns(**columns):
    pd.read_csv("accounts.csv").assign(**columns).to_csv("accounts.csv", index=False)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def test_each_account_gets_the_answer_that_it_would_get_alone_from_one_estimate(monkeypatch):
    pd.read_csv("book.csv").sample(frac=1, random_state=0).to_csv("book.csv", index=False)
    estimates = []
    estimate = markets.estimate_covariance
    monkeypatch.setattr(markets, "estimate_covariance", lambda *given: estimates.append(1) or estimate(*given))
    done = batch(out="out")
    assert len(estimates) == 1 and sorted(done.names) == list(NAMES)
    for name in NAMES:
        expected = alone(name)
        assert (done.results[name].orders, done.results[name].lots) == (expected.orders, expected.lots)
        assert done.to_pandas().loc[name, "tax"] == pytest.approx(sum(lot["tax"] for lot in expected.lots))
    for table, part in (("orders.csv", "orders"), ("lots.csv", "lots")):
        written = [(row["account"], row["asset"], float(row["shares"])) for row in rows_of(f"out/{table}")]
        records = [(name, record) for name in done.names for record in getattr(done.results[name], part)]
        assert written and written == [(name, record["asset"], record["shares"]) for name, record in records]
    assert distbb.Batch.from_dict(done.to_dict()) == done == pickle.loads(pickle.dumps(done))


def test_any_key_may_differ_by_account():
    Path("other.csv").write_text("asset,weight\nS1,0.5\nS2,0.5\n")
    Path("losses.csv").write_text("account,asset,date\n" + "".join(f"AC00003,S{n},2024-12-20\n" for n in range(1, 8)))
    add_columns(benchmark=["other.csv", "", "", ""], max_weight=["", "25%", "", ""], method=["", "", "", "dca"])
    done = batch(recent_losses="losses.csv", wash_days=30)
    own = [{"benchmark": "other.csv"}, {"max_weight": 0.25}, {"recent_losses": "losses.csv"}, {"method": "dca"}]
    for name, keys in zip(NAMES, own, strict=True):
        assert done.results[name].weights == alone(name, wash_days=30, **keys).weights
    assert done.results["AC00003"].weights != alone("AC00003", wash_days=30).weights
    assert done.results["AC00004"].status == "local"


def test_an_account_may_exclude_assets_and_may_be_all_cash():
    with Path("accounts.csv").open("a") as file:
        file.write("new,5000,,\nempty,,,\n")
    add_columns(exclude=["", "", "", "", "S1", ""])
    done = batch(benchmark="equal")
    expected = distbb.solve("prices.csv", **KEYS | {"benchmark": "equal"}, cash=5000, exclude="S1", workers=0)
    assert done.results["new"].orders == expected.orders and "S1" not in expected.weights
    assert "no cash" in done.errors["empty"].message


@pytest.mark.parametrize(
    ("path", "line", "change", "words"),
    [
        ("book.csv", 16, lambda text: text[:-10] + "2031-01-01", "book.csv, line 16, column acquired"),
        ("book.csv", 16, lambda text: "AC00002,S1,many,10,2020-01-03", "book.csv, line 16, column shares"),
        ("book.csv", 16, lambda text: "AC00002,XYZ,1,10,2020-01-03", "book.csv, line 16: 'XYZ'"),
        ("book.csv", 16, lambda text: "AC00002,S1,1,000,10,2020-01-03", "book.csv, line 16 has more cells"),
        ("book.csv", 16, lambda text: "AC00002,S1", "book.csv, line 16"),
        ("accounts.csv", 3, lambda text: "AC00002,lots,0.2,0.4", "accounts.csv, line 3, column cash"),
        ("accounts.csv", 3, lambda text: "AC00002,#N/A,0.2,0.4", "accounts.csv, line 3: cash"),
        ("accounts.csv", 3, lambda text: "AC00002,0,20,0.4", "accounts.csv, line 3: long_term_tax"),
        ("accounts.csv", 3, lambda text: "AC00002,-1e9,0.2,0.4", "Withdraw less"),
        ("accounts.csv", 3, lambda text: f"{text}\n{text}", "accounts.csv, line 4 lists AC00002 a second time"),
    ],
)
def test_a_bad_row_fails_its_own_account_and_no_other(path, line, change, words):
    edit(path, line, change)
    outcome = run("batch", "prices.csv", *FLAGS, "--out", "out")
    assert outcome.code == 2 and words in outcome.err
    assert [row["status"] for row in rows_of("out/results.csv")] == ["optimal", "error", "optimal", "optimal"]
    assert {row["account"] for row in rows_of("out/orders.csv")} == set(NAMES) - {"AC00002"}


@pytest.mark.parametrize(
    ("path", "line", "change", "words"),
    [
        ("book.csv", 16, lambda text: text.removeprefix("AC00002"), "line 16 names no account"),
        ("book.csv", 1, lambda text: text.replace("account", "owner"), "a column named account"),
        ("accounts.csv", 1, lambda text: text.replace("cash", "csh"), "Did you mean 'cash'"),
        ("accounts.csv", 1, lambda text: text.replace("cash", "decimal"), "cannot differ by account"),
        ("index.csv", 2, lambda text: "XYZ,0.1", "'XYZ' is not an asset"),
    ],
)
def test_a_fault_that_is_no_one_accounts_refuses_the_book(path, line, change, words):
    edit(path, line, change)
    with pytest.raises(distbb.InputError, match=words):
        batch(out="out")
    assert not Path("out").exists()


def test_a_second_run_solves_only_the_accounts_that_changed():
    batch(out="out")
    tables = [Path(f"out/{name}.csv").read_text() for name in ("orders", "lots", "results")]
    assert batch(out="out").skipped == 4
    assert [Path(f"out/{name}.csv").read_text() for name in ("orders", "lots", "results")] == tables
    edit("book.csv", 2, lambda text: f"{text}\n{text}")  # this moves the rows of every other account
    edit("accounts.csv", 5, lambda text: "AC00004,99,0.2,0.4")
    done = batch(out="out")
    assert done.skipped == 2 and done.results["AC00004"].orders == alone("AC00004").orders
    assert list(dict.fromkeys(row["account"] for row in rows_of("out/orders.csv"))) == list(NAMES)
    assert batch(out="out", horizon=26).skipped == 0


def test_tables_in_memory_make_a_book_too():
    frames = {key: pd.read_csv(BOOK[key]) for key in ("holdings", "accounts", "benchmark")}
    for key in ("holdings", "accounts"):
        frames[key]["account"] = frames[key]["account"].str[2:].astype(int)
    prices = pd.read_csv("prices.csv", index_col=0)
    done = distbb.batch(prices, **BOOK | frames, out="out")
    assert done.names == ("1", "2", "3", "4")
    assert done.results["2"].objective == pytest.approx(alone("AC00002").objective)
    assert distbb.batch(prices, **BOOK | frames, out="out").skipped == 4


def test_a_job_carries_the_book_and_a_worker_needs_no_file(tmp_path):
    add_columns(benchmark=["equal", "", "", ""])
    risks = [result.before["risk"] for result in batch().results.values()]
    asked = submission("prices.csv", BOOK, None, Levels(None, None, None, False), None)
    task = asked.store(tmp_path, Voice())
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    work = book_work(restored_book(read_task(task).details["book"]), Voice())
    load, entries = pickle.loads(pickle.dumps((work.load, list(work.entries))))
    assert asked.kind == "batch" and len({entry.fingerprint for entry in entries}) == len(NAMES)
    assert [problem.risk.value(problem.holdings) for problem in map(load, entries)] == risks


def test_the_flags_of_resume_reach_every_account_of_a_job(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTBB_HOME", str(tmp_path))
    monkeypatch.delenv("RAY_ADDRESS", raising=False)  # the workers that were first asked for would need it
    folder = JobFolder("night")
    folder.path.mkdir(parents=True)
    keys = BOOK | {"workers": 2, "time_limit": 1e-3}
    submission("prices.csv", keys, None, Levels(None, None, None, False), None).store(folder.path, Voice())
    folder.write(SITTING, {"changes": checked_changes({"workers": 0, "time_limit": 77})})
    assert [row["status"] for row in job_driver._batch(folder)["accounts"]] == ["optimal"] * len(NAMES)
    assert all(77 in entry.effort for entry in read_batch_log(folder.path).values())


def test_a_book_replaces_no_file_of_the_users_own():
    Path("book.csv").rename("lots.csv")
    before = Path("lots.csv").read_text()
    with pytest.raises(distbb.InputError, match="a file of yours"):
        batch(holdings="lots.csv", out=".", overwrite=True)
    Path("out").mkdir()
    Path("out/orders.csv").write_text("mine")
    with pytest.raises(distbb.InputError, match="of no batch"):
        batch(holdings="lots.csv", out="out")
    assert (Path("lots.csv").read_text(), Path("out/orders.csv").read_text()) == (before, "mine")


def test_one_solve_warns_of_several_accounts_and_refuses_a_table_of_them():
    merged = distbb.solve("prices.csv", **BOOK | {"accounts": None, "long_term_tax": 0.2})
    assert any("several accounts" in warning for warning in merged.warnings)
    with pytest.raises(distbb.InputError, match="distbb batch"):
        distbb.solve("prices.csv", **BOOK)


def test_the_page_names_the_accounts_that_need_a_look_and_keeps_names_as_text():
    for path in (Path("book.csv"), Path("accounts.csv")):
        path.write_text(path.read_text().replace("AC00002", "=<b>é"))
    soft = '{by = "group", only = "all", max = 0.5, penalty = 1e-6}'
    pd.DataFrame({"asset": [f"S{n}" for n in range(1, 9)], "group": "all"}).to_csv("assets.csv", index=False)
    add_columns(max_weight=["", "0.01", "", ""], limits=["", "", soft, ""])
    done = batch(out="out", asset_table="assets.csv")
    page = Path("out/report.html").read_text()
    needy = page.partition("Need a look")[2].partition("</section>")[0]
    assert "=&lt;b&gt;é" in needy and "<b>" not in page
    assert "AC00003" in needy and "soft limit on group all" in needy and "AC00001" not in needy
    assert f"{done.to_pandas().tax.sum():,.2f}" in page
    assert rows_of("out/results.csv")[1]["account"] == "'=<b>é"
    assert run("report", "out", "--out", "again.html").code == 0 and Path("again.html").read_text() == page


def test_generated_lots_were_bought_at_the_generated_prices():
    lots = pd.read_csv("book.csv")
    prices = pd.read_csv("prices.csv", index_col=0)
    paid = [prices.loc[lot.acquired, lot.asset] for lot in lots.itertuples()]
    assert lots.basis.tolist() == pytest.approx(paid, abs=0.0051) and set(lots.account.value_counts()) == {12}
    run("generate", "again.csv", "--assets", 8, "--book", 2, "--lots", 12, "--seed", 1, "--holdings", "two.csv")
    assert pd.read_csv("two.csv").equals(lots[:24])
    assert run("generate", "other.csv", "--book", 2).code == 2
