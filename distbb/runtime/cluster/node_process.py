"""Runs `ray start` in a child process."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from distbb.runtime.cluster.environment import LOOPBACK
from distbb.runtime.cluster.nodes import JOBS_PORT_NAME
from distbb.runtime.cluster.processes import end_own_session


def run_node(flags: list[str]) -> None:
    """Run one Ray node until it ends, then end whatever it left behind."""
    program = "from distbb.runtime.cluster.node_process import start_ray; start_ray()"
    try:
        pid = os.posix_spawn(sys.executable, [sys.executable, "-c", program, *flags], os.environ)
        while os.wait()[0] != pid:  # adopted orphans end up here too
            pass
    finally:
        end_own_session()


def start_ray() -> None:
    """`ray start`, which would refuse to join under the setting that keeps Ray from looking for a public address."""
    from ray._private import ray_constants, services
    from ray.scripts import scripts

    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda address=None: LOOPBACK  # asked only to replace "localhost": we name the rest
    scripts.get_ray_client_dependency_error = lambda: ImportError()  # no flag turns Ray Client's port off
    for flag in sys.argv[1:]:
        if flag.startswith("--address="):
            _note_jobs_port(flag.removeprefix("--address="))
    scripts.start.main(sys.argv[1:])


def _note_jobs_port(head: str) -> None:
    """Ask the head at every joining, since a new one may have another port."""
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    with suppress(Exception):  # `ray start` then says what is wrong. A head may also have no Jobs API
        address = GcsClient(address=head).internal_kv_get(b"dashboard", namespace=b"dashboard", timeout=10)
        Path(JOBS_PORT_NAME).write_text(address.decode().rpartition(":")[2])
