"""The first solve on a machine, and machines on which the kernel cannot be kept or compiled."""

import json
import os
import subprocess
import sys

import highspy
import pytest

import distbb
from distbb.engines.kernel.native import cache as kernel_cache
from distbb.engines.kernel.native import compiling
from distbb.problem import Status
from distbb.runtime import driver
from distbb.runtime.run import run_search
from tests.command import write_returns
from tests.problems import random_returns
from tests.runtime.cases import SMALL, options, tracking, tracking_optimum
from tests.runtime.conftest import eventually


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """An empty cache. Gives its folder."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(compiling, "_loaded", set())
    monkeypatch.setattr(compiling, "_started", {})
    return tmp_path / "distbb"


def solve_elsewhere(tmp_path, *flags, prelude="", **variables):
    data = write_returns(tmp_path / "returns.csv", random_returns(0, 8))
    words = ["solve", str(data), "--max-assets", "3", "--json", *map(str, flags)]
    program = f"{prelude}\nfrom distbb.cli import main; main({words!r})"
    done = subprocess.run([sys.executable, "-c", program], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_highs_answers_while_the_kernel_is_compiled(cold, monkeypatch):
    started, said = [], []
    monkeypatch.setattr(compiling, "_start", lambda kernels, folder: started.append(kernels))
    result = run_search(tracking(6, 3), options(engine="auto"), announce=said.append)
    assert (result.status, result.engine, started[0]) == (Status.OPTIMAL, "highs", ("active_set",))
    assert "background" in said[0]


def test_the_kernel_takes_over_once_it_is_compiled(monkeypatch):
    answers, said = iter([False, False]), []
    monkeypatch.setattr(compiling, "are_compiled", lambda kernels: next(answers, True))
    monkeypatch.setattr(driver, "REVIEW_SECONDS", 0.0)
    monkeypatch.setattr("distbb.search.pace.USUAL", 1e-3)
    result = run_search(tracking(*SMALL), options(engine="auto", method="bb"), announce=said.append)
    assert (result.status, result.engine) == (Status.OPTIMAL, "compiled") and "takes over" in said[-1]
    assert result.objective == pytest.approx(tracking_optimum(*SMALL), rel=1e-4)


def test_a_damaged_kernel_is_compiled_again_by_one_process(cold):
    """The smallest kernel stands for them all."""
    kernel_cache.write_kernel("semidefinite", b"some code")
    (file,) = cold.glob("*.kernel")
    file.write_bytes(file.read_bytes()[:-1])
    assert not compiling.are_compiled(["semidefinite"])
    eventually(lambda: compiling._is_busy(cold))
    first = compiling._started.pop(("semidefinite",))[0]
    compiling.are_compiled(["semidefinite"])  # as another worker would
    assert not compiling._started and first.wait() == 0 and compiling.are_compiled(["semidefinite"])


def test_a_kernel_that_cannot_be_compiled_leaves_the_search_to_highs(tmp_path):
    result = solve_elsewhere(
        tmp_path, "--engine", "compiled", NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="1", TMPDIR=str(tmp_path)
    )
    assert (result["status"], result["engine"]) == ("optimal", "highs")
    assert "could not be compiled" in result["warnings"][0]


def test_a_fault_of_ours_in_loading_a_kernel_is_not_hidden(monkeypatch):
    monkeypatch.setattr(compiling, "load", lambda kernel: [][0])
    with pytest.warns(RuntimeWarning, match="(?s)fault in distbb.*Traceback"):
        result = run_search(tracking(6, 3), options(engine="auto"))
    assert result.engine == "highs" and "IndexError" in result.warnings[0]


def test_a_warm_cache_serves_where_nothing_can_be_written(tmp_path):
    refuse = "import tempfile\ndef refuse(*a, **k): raise PermissionError\ntempfile.TemporaryFile = refuse"
    result = solve_elsewhere(tmp_path, prelude=refuse, HOME="/proc/none")
    assert (result["engine"], result["warnings"]) == ("compiled", [])


def test_a_kernel_that_others_could_have_written_is_not_used(cold, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "/proc/none")
    kernel_cache.write_kernel("semidefinite", b"some code")
    assert kernel_cache.read_kernel("semidefinite") == b"some code"
    kernel_cache.writable_folder().chmod(0o777)
    assert kernel_cache.read_kernel("semidefinite") is None is kernel_cache.writable_folder()


@pytest.mark.parametrize("engine", ["compiled", "highs"])
def test_solving_needs_no_unix_module(tmp_path, engine):
    """psutil and the standard library choose their own by the system."""
    hidden = ("fcntl", "termios", "resource", "pwd", "grp")
    prelude = f"import os, select, sys, psutil; sys.modules.update(dict.fromkeys({hidden})); del select.poll, os.getsid"
    result = solve_elsewhere(tmp_path, "--engine", engine, "--workers", 2, "--out", tmp_path / "run", prelude=prelude)
    assert (result["status"], result["engine"], result["workers"]) == ("optimal", engine, 0)
    assert "only on Unix" in result["warnings"][0]


def test_the_callers_own_highs_keeps_its_threads():
    def solves_on(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run() == highspy.HighsStatus.kOk

    highspy.Highs.resetGlobalScheduler(True)
    for _ in range(2):  # before and after the caller has started its threads
        assert distbb.solve(random_returns(0, 6), max_assets=3, engine="highs", workers=0).status == "optimal"
        assert solves_on(2)
    highspy.Highs.resetGlobalScheduler(True)


def test_each_kernel_has_the_one_signature_that_is_kept():
    from distbb.engines.kernel.active_set.core import dive as active_set
    from distbb.engines.kernel.interior_point.core import dive as interior_point

    distbb.solve(random_returns(0, 9), max_assets=3, workers=0)
    distbb.solve(random_returns(0, 9), large_position=0.2, max_large_total=0.3, workers=0)
    assert len(active_set.run.signatures) == len(interior_point.run.signatures) == 1
