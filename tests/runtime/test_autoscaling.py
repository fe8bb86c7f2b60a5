"""A cluster that scales from zero, on Ray's fake multi-node provider, and without authentication."""

import json
from unittest.mock import Mock

import pytest

from distbb.runtime.cluster.addresses import Address, Endpoint, free_port
from distbb.runtime.cluster.head_api import HeadApi
from distbb.runtime.cluster.nodes import ClusterNode, start_node
from distbb.runtime.ray import relay, reservations
from distbb.runtime.run import run_search
from distbb.runtime.staffing import useful_cores
from tests.command import run
from tests.runtime.cases import endless, options
from tests.runtime.conftest import eventually

CONFIG = {
    "cluster_name": "fake",
    "max_workers": 5,
    "provider": {
        "type": "fake_multinode",
        **dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True),
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "small": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 5,
        },
    },
    "head_node_type": "ray.head.default",
    "idle_timeout_minutes": 0.02,
    "upscaling_speed": 5.0,
    **{name: {} for name in ("auth", "file_mounts")},
    **{f"{name}_commands": [] for name in ("initialization", "setup", "head_setup", "worker_setup")},
    **{name: [] for name in ("head_start_ray_commands", "worker_start_ray_commands", "cluster_synced_files")},
}


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """Ray's own AutoscalingCluster would end every Ray on the machine, so this starts the same head itself."""
    home, port, jobs_port = tmp_path_factory.mktemp("scaling"), free_port(), free_port()
    provider = CONFIG["provider"] | {"gcs_address": f"127.0.0.1:{port}"}
    (home / "config.json").write_text(json.dumps(CONFIG | {"provider": provider}))
    flags = ["--head", f"--port={port}", "--dashboard-host=127.0.0.1", f"--dashboard-port={jobs_port}"]
    variables = {"DISTBB_HOME": str(home), "RAY_AUTH_MODE": "disabled", "RAY_AUTH_TOKEN_PATH": str(home / "none")}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (
            variables | {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_enable_autoscaler_v2": "0"}
        ).items():
            patch.setenv(name, value)
        try:
            node = ClusterNode(f"127.0.0.1:{port}", "127.0.0.1")
            start_node(node, 0, [*flags, f"--autoscaling-config={home / 'config.json'}"], has_token=False)
            patch.delenv("RAY_FAKE_CLUSTER")
            yield node.address, HeadApi(Endpoint(Address("127.0.0.1", jobs_port)))
        finally:
            run("cluster", "down")


def cores(api):
    return sum(node["cores"] for node in api.nodes() if node["is_alive"])


def test_a_run_asks_for_machines_up_to_its_limit_and_gives_them_back(head):
    (address, api), seen = head, []

    def watch(progress):
        seen.append(cores(api))
        if progress.workers == 2:
            raise KeyboardInterrupt

    chosen = options(workers="auto", address=address, max_workers=2, time_limit=90)
    result = run_search(endless(), chosen, progress=watch)
    assert (seen[0], max(seen), result.workers) == (0, 2, 2) and result.weights
    eventually(lambda: cores(api) == 0)


def test_a_machine_joins_a_cluster_that_has_no_authentication(head):
    joined = run("cluster", "join", head[0], "--cpus", 3)
    assert joined.code == 0, joined.err
    eventually(lambda: cores(head[1]) == 3)


def test_the_need_follows_the_open_work():
    assert [useful_cores(nodes, 100.0) for nodes in (0, 40, 10**6)] == [1, 10, 101]


def test_idle_workers_go_when_the_work_shrinks_and_come_back_when_it_grows(monkeypatch):
    """With stand-ins for Ray, and no wait."""
    for name in ("ray", "RemoteActor", "NodeAffinitySchedulingStrategy"):
        monkeypatch.setattr(relay, name, Mock())
    for name in ("placement_group", "remove_placement_group"):
        monkeypatch.setattr(reservations, name, Mock())
    for module in (relay, reservations):
        monkeypatch.setattr(module, "RELEASE_SECONDS", -1.0)
    monkeypatch.setattr(relay, "machine_cores", lambda: {"a": 2, "b": 2})
    monkeypatch.setattr(relay, "live_runs", set)
    serving = relay.Relay(Mock())
    serving._on_hire(1, b"", None, 4, None)
    for worker in list(serving._members):
        serving._loaded(worker, Mock(exception=lambda: None))
    serving._on_send(max(serving._members), b"a long task")

    def machines_for(cores):
        serving._on_want(cores, [])
        serving._review()
        return sorted(member.node for member in serving._members.values())

    assert [machines_for(cores) for cores in (4, 2, 2, 1, 4)] == [[*"aabb"], [*"bb"], [*"bb"], ["b"], [*"aabb"]]
