import csv
import json
import os
import pty
import subprocess
import sys

import pytest

from distbb.cli.progress import Display
from distbb.cli.solve import DEMO_KEYS
from distbb.common.files import sole_use
from distbb.common.text import printable, spreadsheet_text
from distbb.problem import Progress, Result
from tests.command import run, write_returns
from tests.problems import random_returns

RULES = ("--max-assets", 3, "--min-weight", 0.1, "--workers", 0)
ODD_NAMES = ["=1+1", "@SUM(A1)", "0700", "[red]x[/red]", "a\x1b[2Jb", "'quoted", "Société;=1", "NA"]


@pytest.fixture
def data(tmp_path):
    return write_returns(tmp_path / "returns.csv", random_returns(1, 12))


def test_json_is_alone_on_stdout_even_if_a_library_prints(data):
    script = (
        "import os, distbb.cli, distbb.api.solving as solving\n"
        "solve = solving.solve_problem\n"
        "solving.solve_problem = lambda *a, **k: (print('noise'), os.write(1, b'noise'), solve(*a, **k))[-1]\n"
        "distbb.cli.main()"
    )
    command = [sys.executable, "-c", script, "solve", data, *map(str, RULES), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert (result["format_version"], result["status"], len(result["weights"])) == (1, "optimal", 3)
    assert done.stderr.count("noise") == 2


def test_table_shows_the_portfolio(data):
    result, shown = run("solve", data, *RULES, "--json").json(), run("solve", data, *RULES, "--quiet")
    for name, weight in result["weights"].items():
        assert [name, f"{weight:.2%}"] in [line.split() for line in shown.out.splitlines()]
    assert "Proved optimal" in shown.out
    assert (shown.code, shown.err) == (0, "")


def test_the_demo_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run("demo", "--workers", 0, "--time-limit", 1, "--json")
    assert (outcome.code, len(outcome.json()["weights"])) == (0, DEMO_KEYS["max_assets"])
    assert list(tmp_path.iterdir()) == []


def test_flags_override_the_problem_file(data):
    case = data.with_name("case.toml")
    case.write_text('data = "returns.csv"\nmax_assets = 2\nengine = "highs"\ngap = 0.01\nworkers = 0\n')
    result = run("solve", case, "--max-assets", 1, "--gap", 0.001, "--json").json()
    assert (len(result["weights"]), result["engine"], result["gap_tolerance"]) == (1, "highs", 0.001)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (("--workers", "two"), "workers"),
        (("--workers", "-1"), "workers"),
        (("--workers", "0", "--address", "127.0.0.1:1"), "address"),
        (("--gap", "5"), "gap"),
        (("--gap", "nan"), "gap"),
        (("--time-limit", "0"), "time_limit"),
        (("--node-limit", "0"), "node_limit"),
        (("--seed", "-1"), "seed"),
        (("--engine", "high"), "Did you mean 'highs'"),
        (("--method", "x"), "bb-dca"),
        (("--without", "swop"), "swap"),
        (("--max-asset", "3"), "--max-assets"),
        (("--max-assets", "many"), "--max-assets"),
        (("--initial", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_flags_exit_2_and_are_named(data, flags, named):
    outcome = run("solve", data, *flags, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert named in outcome.err
    assert "Traceback" not in outcome.err


def test_infeasible_exits_3_and_says_why(data):
    outcome = run("solve", data, "--max-assets", 2, "--max-weight", 0.3, "--json")
    assert (outcome.code, outcome.json()["status"], outcome.json()["weights"]) == (3, "infeasible", {})
    assert "max_weight" in outcome.err


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt(), 4), (RuntimeError("oops"), 1)])
def test_other_endings_have_their_codes(data, monkeypatch, error, code):
    def fail(*arguments, **keys):
        raise error

    monkeypatch.delenv("DISTBB_DEBUG", raising=False)
    monkeypatch.setattr("distbb.api.solving.load_settings", fail)
    outcome = run("solve", data)
    assert outcome.code == code
    assert outcome.err and "Traceback" not in outcome.err


def test_a_run_folder_is_replaced_only_when_asked_and_the_input_is_good(data, tmp_path):
    out = tmp_path / "run"
    first = run("solve", data, *RULES, "--out", out, "--json").json()
    (out / "notes.txt").write_text("mine")
    assert "--overwrite" in run("solve", data, "--out", out).err
    assert run("solve", data, "--min-weight", -1, "--out", out, "--overwrite").code == 2
    assert run("solve", data, "--holdings", out / "weights.csv", "--out", out, "--overwrite").code == 2
    assert run("solve", data, "--risk", "mad", "--engine", "semidefinite", "--out", out, "--overwrite").code == 2
    with sole_use(out):
        assert "another search" in run("solve", data, "--out", out, "--overwrite").err
    assert json.loads((out / "result.json").read_text()) == first

    assert run("solve", data, "--max-assets", 1, "--out", out, "--overwrite").code == 0
    assert len(json.loads((out / "result.json").read_text())["weights"]) == 1
    assert (out / "notes.txt").read_text() == "mine"


def test_a_failed_save_still_prints_the_answer(data, tmp_path):
    (tmp_path / "run" / "result.json.partial").mkdir(parents=True)
    outcome = run("solve", data, *RULES, "--out", tmp_path / "run", "--json")
    assert outcome.json()["status"] == "optimal"
    assert "not saved" in outcome.err


def test_odd_names_stay_text_and_read_back(tmp_path):
    data = write_returns(tmp_path / "odd.csv", random_returns(2, len(ODD_NAMES)), ODD_NAMES)
    everything = ("--assets", len(ODD_NAMES), "--min-weight", 0.05, "--workers", 0)
    shown = run("solve", data, *everything, "--out", tmp_path / "run")
    assert "[red]x[/red]" in shown.out
    assert "\x1b" not in shown.out + shown.err
    with (tmp_path / "run" / "weights.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = {row["asset"] for row in csv.DictReader(file)}
    assert {"'=1+1", "'@SUM(A1)", "'0700", "NA"} <= cells

    held = ("--holdings", tmp_path / "run" / "weights.csv", "--max-turnover", 0)
    again = run("solve", data, *held, "--workers", 0, "--json").json()
    assert again["weights"] == pytest.approx(json.loads((tmp_path / "run" / "result.json").read_text())["weights"])


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", "\t=1", "0700", "1E5", "3/4", "MAR1", "1-Mar", "TRUE", "'x"])
def test_what_a_spreadsheet_would_change_is_marked_as_text(name):
    assert spreadsheet_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["AAPL", "MAR", "BRK-B", "7203.T", "0700.HK", "3M", "A1", "NA", "DECK"])
def test_ordinary_tickers_are_written_as_they_are(name):
    assert spreadsheet_text(name) == name


def test_control_characters_are_spelt_out():
    assert printable("é\x1b\r\n\x9b\u202e東") == r"é\x1b\r\n\x9b\u202e東"


def test_a_result_survives_being_stored(data):
    stored = run("solve", data, *RULES, "--json").json()
    assert Result.from_dict({**stored, "added_later": 1}).to_dict() == stored


def test_piped_progress_is_plain_lines_that_thin_out(capsys):
    with Display() as display:
        for tick in range(1, 2401):
            display.progress(Progress(tick / 4, 2.0, 1.0, 0.5, 100 * tick, 7, 2))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "1.0 s  incumbent 2  bound 1  gap 50.00%  nodes 400 (400/s)  open 7  workers 2"
    assert 20 < len(lines) < 50


def test_a_terminal_gets_a_live_line_with_no_markup(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with Display() as display:
            display.progress(Progress(0.5, 2.0, 1.0, 0.5, 100, 7, 2))
            display.warn("[bold]name[/bold]")
        print("end", file=stream, flush=True)
        shown = ""
        while "end" not in shown:
            shown += os.read(screen, 65536).decode()
    os.close(screen)
    assert "incumbent 2" in shown
    assert "\x1b[2K" in shown
    assert "Warning: [bold]name[/bold]" in shown
