"""Imports are nearly all of a short command's time. Only a new process shows which it makes."""

import json
import subprocess
import sys
from importlib.util import cache_from_source
from pathlib import Path

from tests.command import run, write_returns
from tests.problems import random_returns

NEVER_NEEDED = {"ray", "pandas", "highspy", "openpyxl", "filelock", "rich.console", "scipy.optimize", "scipy.sparse"}


def imported_by(*arguments):
    """The names of the modules that the command has loaded when it ends."""
    script = "import json, sys, distbb.cli\ntry: distbb.cli.main()\nfinally: print(json.dumps(list(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return set(json.loads(done.stdout.splitlines()[-1]))


def test_help_loads_nothing_heavy():
    heavy = NEVER_NEEDED | {"numpy", "scipy", "numba", "pyarrow", "psutil", "rich"}
    assert imported_by("--help") & heavy == set()
    for_solve = imported_by("solve", "--help")
    assert "distbb.cli.solve" in for_solve
    assert for_solve & {*heavy, "distbb.cli.batch", "distbb.cli.cluster"} == set()


def test_a_small_solve_loads_only_what_it_uses(tmp_path):
    data = write_returns(tmp_path / "returns.csv", random_returns(0, 8))
    imported = imported_by("solve", data, "--max-assets", "3")
    numbas_compiler = {"numba.np.arraymath", "numba.np.linalg", "numba.cpython.unicode"}
    other_backends = {f"distbb.engines.kernel.{name}.backend" for name in ("interior_point", "scenarios")}
    assert "distbb.engines.kernel.active_set.backend" in imported
    assert imported & {*NEVER_NEEDED, *numbas_compiler, *other_backends, "pyarrow.parquet"} == set()


def test_compile_writes_bytecode_where_imports_write_none(tmp_path, monkeypatch):
    source = tmp_path / "module.py"
    source.write_text("ANSWER = 1\n")
    monkeypatch.setattr("distbb.cli.compile._PACKAGE", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert run("compile").code == 0
    assert Path(cache_from_source(source)).is_file()
