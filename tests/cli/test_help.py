import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from distbb.cli.app import COMMANDS, app_for
from distbb.cli.examples import EXAMPLES
from tests.command import run


def command_named(name):
    command = get_command(app_for(name.split()))
    for word in name.split():
        command = command.commands[word]
    return command


def test_every_command_and_group_has_an_example():
    assert set(EXAMPLES) == {"", "jobs", "cluster", *COMMANDS}


@pytest.mark.parametrize("name", EXAMPLES)
def test_help_shows_the_examples_unwrapped_and_each_flag_once(name):
    shown = run(*name.split(), "--help")
    command = command_named(name)
    flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
    after_description = shown.out.partition("\nExample")[2]
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", after_description, re.MULTILINE)
    assert shown.code == 0
    assert sorted(listed) == sorted([*flags, "--help"])
    for line in EXAMPLES[name].values():
        assert f"\n    {line}\n" in after_description.partition("\n  -")[0]


def test_the_help_of_solve_begins_with_three_examples_and_a_dozen_flags():
    sections = re.split(r"^([A-Z][\w ]+):\n", run("solve", "--help").out, flags=re.MULTILINE)
    assert sections[1:6:2] == ["Examples", "Arguments", "Most used"]
    assert sections[2].count("distbb solve") == 3
    assert len(re.findall(r"^  --", sections[6], re.MULTILINE)) == 12


def test_the_list_of_commands_cuts_no_sentence_short():
    listed = run("--help").out.partition("Commands:")[2]
    assert set(re.findall(r"^  (\w+)", listed, re.MULTILINE)) == {name.split()[0] for name in COMMANDS}
    assert "..." not in listed


@pytest.mark.parametrize(("typed", "meant"), [("slove", "solve"), ("jobs lst", "list")])
def test_a_misspelt_command_gets_a_suggestion(typed, meant):
    outcome = run(*typed.split())
    assert outcome.code == 2
    assert f"Did you mean '{meant}'" in outcome.err


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_parse(name, monkeypatch):
    invoked = []
    monkeypatch.setattr("distbb.cli.help.CommandWithExamples.invoke", lambda self, ctx: invoked.append(ctx))
    lines = [line for line in EXAMPLES[name].values() if not line.endswith("--help")]
    for line in lines:
        assert line.startswith(f"distbb {name}")
        assert run(*shlex.split(line)[1:]).code == 0
    assert len(invoked) == len(lines)


def test_examples_that_need_no_workers_run(tmp_path, monkeypatch):
    def succeeds(line):
        outcome = run(*shlex.split(line)[1:])
        assert outcome.code == 0, f"{line}\n{outcome.err}"

    monkeypatch.chdir(tmp_path)
    succeeds(*EXAMPLES["generate"].values())
    # A smaller market in its place keeps the searches short.
    succeeds("distbb generate prices.csv --assets 11 --benchmark index.csv --book 2 --holdings book.csv --overwrite")
    assets = Path("prices.csv").read_text().splitlines()[0].split(",")[1:]
    Path("holdings.csv").write_text("asset,shares\n" + "".join(f"{asset},1000\n" for asset in assets))
    for account in ("smith", "jones"):
        Path(f"{account}.toml").write_text('data = "prices.csv"\nmax_assets = 5\n')
    succeeds("distbb solve smith.toml --out smith")

    for name in ("inspect", "solve", "resume", "report", "verify", "frontier", "batch", "scenarios"):
        for line in EXAMPLES[name].values():
            succeeds(line)
    for promised in ("run/orders.csv", "run/report.html", "frontier/report.html", "night/orders.csv"):
        assert Path(promised).is_file()
