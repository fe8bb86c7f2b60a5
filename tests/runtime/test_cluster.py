"""Real Ray: a cluster, its jobs, and its actors, nodes and drivers being killed."""

import json
import os
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

import psutil
import pytest

from distbb.api.sweep import solve_step
from distbb.problem import Status
from distbb.runtime.cluster import nodes
from distbb.runtime.cluster.addresses import free_port
from distbb.runtime.cluster.environment import ray_environment
from distbb.runtime.fanout import map_tasks
from distbb.runtime.fleet import Answered, Joined, Lost
from distbb.runtime.ray.fleet import RayFleet
from distbb.runtime.run import resume_search, run_search
from distbb.runtime.storage.checkpoint import FILE_NAME, read_checkpoint
from tests.command import run, write_returns
from tests.mandates import draw
from tests.problems import random_returns
from tests.runtime.cases import SMALL, endless, options, tracking, tracking_optimum
from tests.runtime.conftest import PATIENCE, descendants, eventually, have_ended, listening_addresses

ROOT = Path(__file__).parents[2]
ACTOR = "ray::Actor"
HUB = "ray::Hub"


class SabotagedFleet(RayFleet):
    """Calls `sabotage` just before the first delivery of nodes to a hub."""

    sabotage, lost = None, 0

    def send(self, worker, request):
        self._before(request)
        super().send(worker, request)

    def tell(self, worker, message):
        self._before(message)
        super().tell(worker, message)

    def _before(self, delivery):
        if self.sabotage and delivery.bundles:
            self.sabotage()
            self.sabotage = None

    def poll(self, seconds):
        events = super().poll(seconds)
        self.lost += sum(isinstance(event, Lost) for event in events)
        return events


@pytest.fixture(scope="module")
def shared_fleet(cluster):
    with SabotagedFleet(cluster.address) as fleet:
        yield fleet


def assert_optimal(result):
    assert result.status == Status.OPTIMAL and result.objective == pytest.approx(tracking_optimum(*SMALL), rel=1e-4)


def kill(processes):
    assert processes
    for process in processes:
        process.kill()


def test_the_cluster_listens_on_loopback_and_wants_its_token(cluster, monkeypatch, tmp_path):
    assert run("cluster", "status", "--json").json()["cores"] == 2
    assert listening_addresses(descendants(cluster.head) + descendants(cluster.member)) == {"127.0.0.1"}
    assert stat.S_IMODE(os.stat(os.environ["RAY_AUTH_TOKEN_PATH"]).st_mode) == 0o600
    assert "already up" in run("cluster", "up").err
    data = write_returns(tmp_path / "returns.csv", random_returns(0, 5))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "wrong")
    for command in (("jobs", "list"), ("solve", data, "--engine", "highs")):
        refused = run(*command, "--address", cluster.address)
        assert refused.code == 1 and "refused our token" in refused.err
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    assert "refused our token" in run("jobs", "list").err


def test_a_member_knows_the_jobs_port_of_its_head(cluster, monkeypatch):
    members = [node for node in nodes.our_nodes() if node.pid == cluster.member.pid]
    monkeypatch.setattr(nodes, "our_nodes", lambda: members)
    assert run("cluster", "status", "--json").json()["jobs_address"] == cluster.jobs_address


def test_a_wrong_address_is_a_clear_error(cluster, tmp_path):
    data = write_returns(tmp_path / "returns.csv", random_returns(0, 5))
    closed = f"127.0.0.1:{free_port()}"
    for command in (("submit", data), ("solve", data, "--engine", "highs"), ("cluster", "status"), ("cluster", "join")):
        outcome = run(*command, "--address", closed)
        assert outcome.code == 1 and f"cannot reach a cluster at {closed}" in outcome.err
    assert "Jobs API" in run("jobs", "list", "--address", f"http://{cluster.address}").err
    assert "not the port" in run("solve", data, "--engine", "highs", "--address", cluster.jobs_address).err
    assert run("jobs", "status", "no/such").code == 2


def test_a_job_shares_the_cluster_and_gives_its_best_when_stopped(cluster, tmp_path):
    data = write_returns(tmp_path / "returns.csv", random_returns(2, 60, 70))
    job = run("submit", data, "--benchmark", "equal", "--max-assets", 20, "--engine", "highs").out.strip()
    data.unlink()

    def is_running_on(workers):
        status = run("jobs", "status", job, "--json").json()
        assert status["state"] in ("pending", "running"), status
        return status["workers"] == workers and status["gap"]

    eventually(lambda: is_running_on(2))
    assert "still running" in run("jobs", "result", job).err
    with RayFleet(cluster.address) as fleet:
        result = run_search(tracking(*SMALL), options(workers="auto", address=cluster.address), fleet=fleet)
        assert_optimal(result)
        assert result.workers == 1
        eventually(lambda: is_running_on(1))
    assert run("jobs", "stop", job, "--json").json()["state"] == "stopped"
    result = run("jobs", "result", job, "--json", "--out", tmp_path / "run").json()
    assert result["status"] == "interrupted" and 0 < len(result["weights"]) <= 20 and result["gap"] > 0
    assert json.loads((tmp_path / "run" / "result.json").read_text()) == result
    assert "gap" in run("jobs", "logs", job).out and job in run("jobs", "list").out


def test_a_ray_that_the_caller_started_is_used_and_left_running(cluster):
    program = f"""
import ray
from distbb.runtime.run import run_search
from tests.runtime.cases import SMALL, options, tracking
ray.init({cluster.address!r})
result = run_search(tracking(*SMALL), options(workers=1, node_limit=5))
assert (result.workers, result.nodes, ray.get(ray.put(7))) == (1, 5, 7)
"""
    subprocess.run([sys.executable, "-c", program], env=ray_environment(), cwd=ROOT, check=True, timeout=PATIENCE)


class Listener:
    """Busy until it hears news."""

    def __init__(self):
        self.news = SimpleQueue()

    def answer(self, request):
        Path(request).touch()
        return self.news.get(timeout=PATIENCE)

    def hear(self, news):
        self.news.put(news)


def test_news_reaches_an_actor_while_it_is_busy(shared_fleet, tmp_path):
    def next_event(kind):
        return eventually(lambda: [event for event in shared_fleet.poll(0.2) if isinstance(event, kind)])[0]

    shared_fleet.hire(Listener, 1)
    worker = next_event(Joined).worker
    shared_fleet.send(worker, tmp_path / "busy")
    eventually((tmp_path / "busy").exists)
    shared_fleet.publish("a better portfolio")
    shared_fleet.interrupt([worker])
    assert next_event(Answered).answer == "a better portfolio"


def test_a_busy_worker_gives_way_to_another_run_only_once_it_has_answered(cluster, shared_fleet, tmp_path):
    events = []

    def seen(kind):
        events.extend(shared_fleet.poll(0.0))
        return [event.worker for event in events if isinstance(event, kind)]

    shared_fleet.hire(Listener, None)
    eventually(lambda: len(seen(Joined)) == 2)
    for worker in seen(Joined):
        shared_fleet.send(worker, tmp_path / "busy")
    with RayFleet(cluster.address) as newcomer:
        newcomer.hire(Listener, None)
        eventually(lambda: any(isinstance(event, Joined) for event in newcomer.poll(0.2)))
        shared_fleet.publish("done")
        shared_fleet.interrupt(seen(Joined))
        eventually(lambda: seen(Lost))
        eventually(lambda: len(seen(Answered)) == 2)


@pytest.mark.parametrize("model", ["lots holdings costs trades", "cdar-limit required"])
def test_a_mandate_runs_on_actors(shared_fleet, model):
    problem = draw(f"{model} utility all", 1, assets=9)
    result = run_search(problem, options(workers=2, engine="auto"), fleet=shared_fleet)
    assert (result.status, result.workers) == (Status.OPTIMAL, 2)
    assert result.objective == pytest.approx(run_search(problem, options()).objective, rel=2e-4)


def test_address_auto_goes_with_out(cluster, tmp_path):
    data = write_returns(tmp_path / "returns.csv", random_returns(0, 5))
    for command in (("solve",), ("frontier", "--points", 2)):
        outcome = run(*command, data, "--address", "auto", "--workers", 1, "--out", tmp_path / command[0])
        assert outcome.code == 0, outcome.err


def test_a_task_that_kills_its_workers_does_not_stop_the_rest(shared_fleet, monkeypatch):
    monkeypatch.setattr("distbb.runtime.fanout.MOST_STRIKES", 1)
    answers = map_tasks(
        signal.raise_signal,
        [signal.SIGKILL, signal.SIGWINCH],
        options(workers=2),
        fleet=shared_fleet,
        on_crash=lambda *_: "crashed",
    )
    assert dict(answers) == {0: "crashed", 1: None}


def test_tasks_run_on_actors(shared_fleet):
    assert dict(map_tasks(abs, [-1, -2, -3], options(workers=2), fleet=shared_fleet)) == {0: 1, 1: 2, 2: 3}


def suspend_once(mark):
    if not mark.exists():
        mark.write_text(str(os.getpid()))
        signal.raise_signal(signal.SIGSTOP)
    return os.getpid()


def test_the_task_of_a_suspended_worker_goes_to_another(shared_fleet, tmp_path, monkeypatch):
    monkeypatch.setattr("distbb.runtime.fanout.SILENCE_SECONDS", 2.0)
    answers = dict(map_tasks(suspend_once, [tmp_path / "pid"], options(workers=2), fleet=shared_fleet))
    suspended = int((tmp_path / "pid").read_text())
    with suppress(ProcessLookupError):
        os.kill(suspended, signal.SIGCONT)
    assert answers[0] != suspended


def search_and_interrupt(driver):
    """Presses Ctrl-C for the driver, once there is a portfolio to lose."""
    pressed = []

    def press(progress):
        if progress.objective is not None and not pressed:
            pressed.append(os.kill(driver, signal.SIGINT))

    return solve_step(endless(), options(time_limit=PATIENCE), progress=press)[0]


def test_a_task_that_is_stopped_gives_its_best_portfolio(shared_fleet, monkeypatch):
    monkeypatch.setattr("distbb.runtime.fanout.LAST_ANSWERS_SECONDS", PATIENCE)
    answers = map_tasks(search_and_interrupt, [os.getpid()], options(workers=2), fleet=shared_fleet)
    found = []
    with pytest.raises(KeyboardInterrupt):
        found.extend(answers)
    assert [(result.status, bool(result.weights)) for _, result in found] == [(Status.INTERRUPTED, True)]


def test_a_killed_driver_is_resumed_on_other_workers(cluster, shared_fleet, tmp_path):
    program = f"""
import pathlib
from distbb.runtime.run import run_search
from tests.runtime.cases import SMALL, options, tracking
from tests.runtime.test_cluster import RationedFleet
chosen = options(workers=1, out=pathlib.Path({str(tmp_path)!r}), checkpoint_seconds=1e-9, method="bb", node_limit=9)
run_search(tracking(*SMALL), chosen, fleet=RationedFleet({cluster.address!r}))
"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT) as driver:
        try:
            eventually(lambda: (tmp_path / FILE_NAME).exists() and read_checkpoint(tmp_path).state.nodes)
            helpers = descendants(psutil.Process(driver.pid))
        finally:
            driver.kill()
    eventually(lambda: have_ended(helpers))
    assert_optimal(resume_search(read_checkpoint(tmp_path), options(workers=2, out=tmp_path), fleet=shared_fleet))


class RationedFleet(RayFleet):
    """Lets a hub solve only three nodes, so that the driver is killed with work out at that hub.

    Every delivery still arrives: a hub reports once for each, and on a slow machine before its first node.
    """

    nodes_left = 3

    def send(self, worker, request):
        super().send(worker, self._rationed(request))

    def tell(self, worker, message):
        super().tell(worker, self._rationed(message))

    def _rationed(self, delivery):
        nodes = min(delivery.nodes, self.nodes_left)
        self.nodes_left -= nodes
        return delivery._replace(nodes=nodes)


def test_killed_actors_are_replaced(cluster, shared_fleet):
    shared_fleet.lost = 0
    shared_fleet.sabotage = lambda: kill(descendants(cluster.head, ACTOR) + descendants(cluster.member, ACTOR))
    assert_optimal(run_search(tracking(*SMALL), options(workers=2), fleet=shared_fleet))
    assert shared_fleet.lost > 0


@pytest.mark.parametrize("harm", [psutil.Process.kill, psutil.Process.suspend])
def test_lost_hubs_are_replaced_and_their_workers_go_on(cluster, shared_fleet, monkeypatch, harm):
    def everywhere(title):
        return set(descendants(cluster.head, title) + descendants(cluster.member, title))

    def sabotage():
        workers.update(everywhere(ACTOR))
        hubs.update(everywhere(HUB))
        for hub in hubs:
            harm(hub)

    monkeypatch.setattr("distbb.runtime.driver.PATIENCE", 2.0)
    workers, hubs, said = set(), set(), []
    shared_fleet.sabotage = sabotage
    assert_optimal(run_search(tracking(*SMALL), options(workers=2), fleet=shared_fleet, announce=said.append))
    assert len(hubs) == 2 and workers <= everywhere(ACTOR) and any("hub of a machine was lost" in text for text in said)
    eventually(lambda: have_ended(hubs))


def test_the_work_of_a_killed_node_is_done_again(cluster, shared_fleet):
    shared_fleet.lost = 0
    shared_fleet.sabotage = lambda: kill([cluster.member, *descendants(cluster.member)])
    assert_optimal(run_search(tracking(*SMALL), options(workers=2), fleet=shared_fleet))
    assert shared_fleet.sabotage is None
    eventually(lambda: run("cluster", "status", "--json").json()["cores"] == 1)
