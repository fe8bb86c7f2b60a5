"""The Ray that a solve starts for itself."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest

from distbb.problem import Status
from distbb.runtime.cluster.environment import private_environment
from distbb.runtime.run import run_search
from tests.command import run, write_returns
from tests.problems import random_returns
from tests.runtime.cases import endless, options
from tests.runtime.conftest import descendants, eventually, have_ended, listening_addresses

LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")


def test_ray_cannot_reach_a_metadata_address_whatever_the_user_has_set(monkeypatch):
    requests = pytest.importorskip("requests")
    url = "http://169.254.169.254/"  # only looked up in the proxy settings; nothing is sent
    monkeypatch.setenv("no_proxy", "169.254.169.254")
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    for name, value in private_environment().items():
        monkeypatch.setenv(name, value)
    assert requests.utils.get_environ_proxies(url)["http"].startswith("http://127.0.0.1:")
    assert os.environ["RAY_AUTH_MODE"] == "token"


def test_no_python_process_of_ray_tries_an_outside_address(monkeypatch, tmp_path):
    """A hook in each process notes where it connects, and refuses all but loopback before anything is sent."""
    (tmp_path / "sitecustomize.py").write_text(f"""
import sys
def note(event, details):
    host = details[1][0] if event == "socket.connect" else details[0] if event == "socket.getaddrinfo" else None
    if isinstance(host, str) and len(host) > 1:
        print(host, file=open({str(tmp_path / "hosts")!r}, "a"))
        if host not in {LOOPBACK_NAMES}:
            raise OSError("refused by the test")
sys.addaudithook(note)
""")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    for name in ("http_proxy", "no_proxy", "RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        monkeypatch.delenv(name, raising=False)
    assert run_search(endless(), options(workers=1, node_limit=30)).workers == 1
    assert set((tmp_path / "hosts").read_text().split()) <= set(LOOPBACK_NAMES)


def test_ctrl_c_while_ray_starts_gives_a_portfolio_and_leaves_nothing(monkeypatch):
    monkeypatch.setattr("distbb.runtime.driver.LAST_RESORT_SECONDS", 60)
    before, others, started = dict(os.environ), set(descendants(psutil.Process())), set()

    def interrupt(text):
        eventually(lambda: descendants(psutil.Process(), "gcs_server"))
        started.update(set(descendants(psutil.Process())) - others)
        os.kill(os.getpid(), signal.SIGINT)

    result = run_search(endless(), options(workers=2), announce=interrupt)
    assert result.status == Status.INTERRUPTED and result.weights
    assert started and have_ended(started) and dict(os.environ) == before


def test_a_killed_driver_takes_its_ray_with_it():
    program = """
from distbb.runtime.run import run_search
from tests.runtime.cases import endless, options
run_search(endless(), options(workers=1), progress=lambda progress: progress.nodes and print(flush=True))
"""
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", program], cwd=root, stdout=subprocess.PIPE) as driver:
        try:
            assert driver.stdout.readline()
            started = descendants(psutil.Process(driver.pid))
            folder = Path(started[0].cwd())
            assert len(descendants(psutil.Process(driver.pid), "ray::Actor")) == 1
            assert len(descendants(psutil.Process(driver.pid), "ray::Hub")) == 1
            assert listening_addresses(started) == {"127.0.0.1"}
        finally:
            driver.kill()
    eventually(lambda: have_ended(started) and not folder.exists())


def test_speedup_keeps_measurements_and_projections_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("distbb.runtime.speedup.study.count_cores", lambda: 1)
    data = write_returns(tmp_path / "returns.csv", random_returns(1, 12))
    flags = ("--benchmark", "equal", "--max-assets", 3, "--engine", "highs", "--repeats", 1, "--out", tmp_path)
    outcome = run("speedup", data, *flags, "--workers", "0,2", "--simulate", "8", "--replay", "2")
    assert outcome.code == 0 and "not a measurement" in outcome.out and "outnumber" in outcome.err
    assert {"measured", "replayed", "simulated"} <= set(outcome.out.split())
    rows = pq.read_table(tmp_path / "speedup.parquet").to_pylist()
    kinds = [("measured", 0), ("measured", 1), ("measured", 2), ("replayed", 1), ("replayed", 2)]
    kinds += [("projected", 1), ("projected", 8)]
    assert [(row["kind"], row["workers"]) for row in rows] == kinds
    assert all(row["objective"] == pytest.approx(rows[0]["objective"], rel=1e-4) for row in rows)
    assert "simulated" in (tmp_path / "speedup.svg").read_text()
    assert run("speedup", data, *flags).code == run("speedup", data, "--workers", "1,two").code == 2
