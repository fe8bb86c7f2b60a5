"""The background process that keeps one Ray node running. Its working folder is the node's."""

import os
import subprocess
import sys
import time
from pathlib import Path

from distbb.errors import ClusterError
from distbb.runtime.addresses import parse_address, reach
from distbb.runtime.cluster import has_started
from distbb.runtime.processes import end_session
from distbb.runtime.ray_env import LOOPBACK

RETRY_SECONDS = 3.0


def keep() -> None:
    """Ray expels a node that was cut off for long, so a member joins again whenever the head is back in reach."""
    address, *flags = sys.argv[1:]
    while True:
        program = "from distbb.runtime.node_process import start_ray; start_ray()"
        subprocess.run([sys.executable, "-c", program, *flags], check=False)
        end_session(os.getpid())
        if "--head" in flags or not has_started(Path.cwd()):
            sys.exit(1)
        _wait_for_head(address)


def _wait_for_head(address: str) -> None:
    while True:
        time.sleep(RETRY_SECONDS)
        try:
            reach(parse_address(address))
        except ClusterError:
            continue
        return


def start_ray() -> None:
    """`ray start`, which would refuse to join under the setting that keeps Ray from looking for a public address."""
    from ray._private import ray_constants, services
    from ray.scripts.scripts import start

    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda address=None: LOOPBACK  # asked only to replace "localhost": we name the rest
    start.main(sys.argv[1:])
