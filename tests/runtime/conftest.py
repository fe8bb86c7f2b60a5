"""Ray is slow to start, so the tests share one cluster of two nodes on loopback."""

import os
import time
from contextlib import suppress
from typing import NamedTuple

import psutil
import pytest

from distbb.runtime.cluster.addresses import free_port
from tests.command import run

PATIENCE = 180


class Cluster(NamedTuple):
    address: str
    jobs_address: str
    head: psutil.Process
    member: psutil.Process


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return value


def descendants(process, title=""):
    if have_ended([process]):
        return []
    found = []
    for child in process.children(recursive=True):
        with suppress(psutil.Error):
            if child.status() != psutil.STATUS_ZOMBIE and title in "".join(child.cmdline()[:1]):
                found.append(child)
    return found


def have_ended(processes):
    def has_ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def listening_addresses(processes):
    addresses = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            addresses |= {link.laddr.ip for link in process.net_connections() if link.status == psutil.CONN_LISTEN}
    return {address.removeprefix("::ffff:") for address in addresses}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("cluster")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("RAY_AUTH")]:
            patch.delenv(name)
        patch.setenv("DISTBB_HOME", str(home))
        patch.setenv("RAY_AUTH_TOKEN_PATH", str(home / "token"))
        try:
            up = run("cluster", "up", "--port", free_port(), "--jobs-port", free_port(), "--cpus", 1, "--json")
            assert up.code == 0, up.err
            head = up.json()
            joined = run("cluster", "join", head["address"], "--cpus", 1, "--json")
            assert joined.code == 0, joined.err
            nodes = psutil.Process(head["pid"]), psutil.Process(joined.json()["pid"])
            yield Cluster(head["address"], head["jobs_address"], *nodes)
            started = [*nodes, *descendants(nodes[0]), *descendants(nodes[1])]
        finally:
            run("cluster", "down")
        assert have_ended(started)
