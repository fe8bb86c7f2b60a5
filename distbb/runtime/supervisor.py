"""The background process that keeps one Ray node running. Its working folder is the node's."""

import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from distbb.errors import ClusterError, DistbbError
from distbb.runtime.cluster.addresses import Endpoint, parse_address, reach
from distbb.runtime.cluster.head_api import HeadApi
from distbb.runtime.cluster.node_process import run_node
from distbb.runtime.cluster.nodes import has_started
from distbb.runtime.cluster.processes import adopt_orphans
from distbb.runtime.jobs.client import Jobs
from distbb.runtime.jobs.folder import lost_jobs

RETRY_SECONDS = 3.0


def supervise() -> None:
    """Ray expels a node that was cut off for long, so a member joins again whenever the head is back in reach."""
    address, *flags = sys.argv[1:]
    adopt_orphans()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    port = next((flag.partition("=")[2] for flag in flags if flag.startswith("--dashboard-port=")), None)
    if port:  # only a head has one
        jobs_api = Endpoint(parse_address(address)._replace(port=int(port)))
        threading.Thread(target=_revive_jobs, args=(jobs_api,), daemon=True).start()
    while True:
        run_node(flags)
        if "--head" in flags or not has_started(Path.cwd()):
            sys.exit(1)
        _wait_for_head(address)


def _revive_jobs(jobs_api: Endpoint) -> None:
    """Those that an earlier head left unfinished, and those whose processes were all killed."""
    while True:
        time.sleep(RETRY_SECONDS)
        with suppress(DistbbError, OSError):
            if has_started(Path.cwd()) and lost_jobs():
                Jobs(HeadApi(jobs_api), is_here=True).revive()


def _wait_for_head(address: str) -> None:
    while True:
        time.sleep(RETRY_SECONDS)
        try:
            reach(parse_address(address))
        except ClusterError:
            continue
        return
