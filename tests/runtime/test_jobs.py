"""Jobs on real Ray, through the deaths of their drivers and of the head. The tests share one head, in order."""

import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
import pytest

import distbb
from distbb.runtime.cluster.addresses import free_port
from distbb.runtime.jobs import archive, package
from distbb.runtime.jobs.keeper import MOST_RESTARTS
from distbb.runtime.storage.checkpoint import read_checkpoint
from tests.command import run, write_returns
from tests.problems import random_returns
from tests.runtime.conftest import PATIENCE, descendants, eventually, have_ended

SMALL, HARD = random_returns(0, 8), random_returns(2, 60, 70)
ENDLESS = dict(benchmark="equal", max_assets=20, engine="highs", workers=0, checkpoint_seconds=0.2)


class Head:
    """Its port lies in the range that Ray gives its workers."""

    def __init__(self, home):
        self.home, self.port, self.jobs_port = home, 10002 + free_port() % 9000, free_port()

    def up(self):
        started = run("cluster", "up", "--port", self.port, "--jobs-port", self.jobs_port, "--cpus", 1, "--json")
        assert started.code == 0, started.err
        self.process = psutil.Process(started.json()["pid"])

    def kill(self):
        doomed = [self.process, *descendants(self.process)]
        for process in doomed:
            if process.is_running():
                process.kill()
        eventually(lambda: have_ended(doomed))

    def processes(self, job, word):
        return [found for found in descendants(self.process) if found.cmdline()[-2:] == [word, job.id]]


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    home = tmp_path_factory.mktemp("head")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("RAY_AUTH")]:
            patch.delenv(name)
        patch.setenv("DISTBB_HOME", str(home))
        patch.setenv("RAY_AUTH_TOKEN_PATH", str(home / "token"))
        try:
            (head := Head(home)).up()
            yield head
        finally:
            run("cluster", "down")


@pytest.fixture(scope="module")
def proved(head):
    """In several parts, as a large problem travels."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(package, "PART_BYTES", 3000)
        return distbb.submit(SMALL, max_assets=3, workers=0, initial={"A1": 1.0})


@pytest.fixture
def endless(head):
    job = distbb.submit(HARD, **ENDLESS)
    eventually(lambda: checkpointed_nodes(head, job))
    yield job
    job.stop()


def checkpointed_nodes(head, job):
    return read_checkpoint(head.home / "jobs" / job.id).state.nodes


def test_a_program_gets_what_solve_gives(proved):
    assert proved.result(PATIENCE).weights == pytest.approx(distbb.solve(SMALL, max_assets=3, workers=0).weights)
    assert distbb.Job(proved.id).status().status == proved.resume().status == "optimal"


def test_frontiers_and_batches_are_jobs_too(head, tmp_path):
    problems = {"good": {"data": SMALL, "max_assets": 2}, "bad": {"data": SMALL, "max_assets": 0}}
    curve, many = distbb.submit(SMALL, points=3, max_assets=3, workers=0), distbb.submit(problems, out=tmp_path)
    here = distbb.frontier(SMALL, points=3, max_assets=3, workers=0)
    assert [point.risk for point in curve.result().points] == pytest.approx([point.risk for point in here.points])
    assert len(many.result().results["good"].weights) == 2 and "max_assets" in many.result().errors["bad"].message
    assert (curve.status().done, many.status().total) == (3, 2) and "3 proved optimal" in run(
        "jobs", "result", curve.id
    ).out
    solved = (head.home / "jobs" / curve.id / "points.jsonl").read_text()
    assert curve.resume().state != "failed" and len(curve.result().points) == 3
    assert (head.home / "jobs" / curve.id / "points.jsonl").read_text() == solved
    assert distbb.batch(problems, out=tmp_path, workers=0).skipped == 1


def test_a_book_of_accounts_is_a_job_too(head, tmp_path):
    prices, lots, accounts = (tmp_path / f"{name}.csv" for name in ("prices", "held", "accounts"))
    assert run("generate", prices, "--assets", 6, "--book", 3, "--holdings", lots, "--accounts", accounts).code == 0
    with lots.open("a") as file:
        file.write("odd,XYZ,1,1,2020-01-03\n")
    keys = dict(holdings=lots, accounts=accounts, benchmark="equal", objective="min-cost", horizon=52, engine="highs")
    job = distbb.submit(prices, **keys, workers=1)
    there = job.result()
    here = distbb.batch(prices, **keys, workers=0, out=tmp_path / "here")
    assert list(there.errors) == ["odd"] and there.errors == here.errors
    assert [found.lots for found in there.results.values()] == [found.lots for found in here.results.values()]
    assert run("jobs", "result", job.id, "--out", tmp_path / "there").code == 2
    for name in ("orders.csv", "lots.csv"):
        assert (tmp_path / "there" / name).read_text() == (tmp_path / "here" / name).read_text()


def test_a_killed_driver_goes_on_a_few_times_and_then_when_asked(head, endless, tmp_path):
    with pytest.raises(TimeoutError):
        endless.result(0.1)
    nodes = checkpointed_nodes(head, endless)
    for _ in range(MOST_RESTARTS + 1):
        (driver,) = eventually(lambda: head.processes(endless, "drive"))
        driver.kill()
        eventually(lambda driver=driver: have_ended([driver]))
    with pytest.raises(distbb.ClusterError, match=r"cut off 4 times.*SIGKILL.*jobs resume"):
        endless.result(PATIENCE)
    assert "SIGKILL" in run("jobs", "status", endless.id).err
    assert run("jobs", "result", endless.id, "--out", tmp_path).code == 1
    assert read_checkpoint(tmp_path).state.nodes >= nodes
    assert endless.resume(node_limit=3).state == "running"
    assert endless.result(PATIENCE).nodes == read_checkpoint(tmp_path).state.nodes + 3


def test_jobs_outlast_a_head_that_is_killed_and_one_that_is_stopped(head, proved, endless):
    answer = proved.result(PATIENCE)
    head.kill()
    nodes, states = checkpointed_nodes(head, endless), {job["job"]: job for job in listed()}
    assert (states[proved.id]["state"], states[endless.id]["state"]) == ("succeeded", "lost")
    assert "head died" in states[endless.id]["error"]
    head.up()
    assert proved.result() == answer and {job["job"] for job in listed()} == set(states)
    eventually(lambda: checkpointed_nodes(head, endless) > nodes)
    assert "1 of 3" in run("jobs", "logs", endless.id).out
    assert f"Checkpointed and stopped job {endless.id}" in run("cluster", "down").err
    assert endless.result().nodes == checkpointed_nodes(head, endless) and endless.status().state == "stopped"
    head.up()


def listed(*flags):
    return run("jobs", "list", "--json", *flags).json()["jobs"]


@pytest.fixture
def secure_address(head, tmp_path):
    """A proxy that speaks TLS, under a path of its own."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is needed to make a certificate")

    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            link, body = (
                HTTPConnection("127.0.0.1", head.jobs_port),
                self.rfile.read(int(self.headers["Content-Length"] or 0)),
            )
            link.request(self.command, self.path.removeprefix("/ray"), body, dict(self.headers))
            answer = link.getresponse()
            self.send_response(answer.status)
            self.end_headers()
            self.wfile.write(answer.read())

        do_GET = do_POST = do_PUT = do_DELETE = forward

    words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}/ray/"
        server.shutdown()


def test_another_machine_reads_old_jobs_over_https(head, proved, secure_address, tmp_path, monkeypatch):
    monkeypatch.setenv("DISTBB_HOME", str(tmp_path))
    assert "not trusted" in run("jobs", "list", "--address", secure_address).err
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert proved.id in [job["job"] for job in listed("--address", secure_address)]
    fetched = run("jobs", "result", proved.id, "--address", secure_address, "--out", tmp_path / "run", "--json")
    assert fetched.json() == json.loads((tmp_path / "run" / "result.json").read_text())
    assert read_checkpoint(tmp_path / "run").problem.size == 8
    assert "distbb-result" in (tmp_path / "run" / "log.txt").read_text()
    logs = list(Path(head.process.cwd()).glob("session_latest/logs/job-driver-distbb-question-*"))
    assert logs and not any('"chunk"' in log.read_text() for log in logs)


def test_files_arrive_whole_in_small_chunks_and_a_job_can_be_removed(head, proved, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "CHUNK_BYTES", 700)
    proved.result(out=tmp_path)
    for name in ("checkpoint.arrow", "result.json", "weights.csv", "trace.parquet"):
        assert (tmp_path / name).read_bytes() == (head.home / "jobs" / proved.id / name).read_bytes()
    assert run("jobs", "remove", proved.id).code == 0 and run("jobs", "status", proved.id).code == 2
    assert run("jobs", "remove", "../nodes").code == 2 and (head.home / "nodes").exists()


@pytest.mark.skipif(shutil.which("curl") is None, reason="needs curl")
def test_the_example_for_other_languages(head, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text(encoding="utf-8")
    (script,) = [block for block in re.findall(r"```sh no-run\n(.*?)```", page, re.DOTALL) if "curl" in block]
    write_returns(tmp_path / "prices.csv", SMALL)
    (tmp_path / "problem.toml").write_text('data = "prices.csv"\nmax_assets = 3\nworkers = 0\n')
    variables = {"HEAD": f"http://127.0.0.1:{head.jobs_port}", "TOKEN": (head.home / "token").read_text()}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shown = subprocess.check_output(["bash", "-ec", script], cwd=tmp_path, env=os.environ | variables, timeout=PATIENCE)
    answer = json.loads(shown.splitlines()[-1])
    assert answer["status"] == "optimal" and distbb.Job(listed()[-1]["job"]).result().to_dict() == answer
