"""A private cluster on loopback, for scripts that must leave the user's own alone."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import psutil

from distbb.runtime.cluster.addresses import free_port


@contextmanager
def own_cluster(home: Path, cores: int) -> Iterator[psutil.Process]:
    """Yields its head, which is the cluster at the address "auto" meanwhile."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment.update(DISTBB_HOME=str(home), RAY_AUTH_TOKEN_PATH=str(home / "token"))
    with patch.dict(os.environ, environment, clear=True):
        try:
            yield start_head(cores)
        finally:
            _cluster("down")


def start_head(cores: int) -> psutil.Process:
    """Within `own_cluster`, this replaces a head that was killed."""
    up = _cluster("up", "--port", free_port(), "--jobs-port", free_port(), "--cpus", cores, "--json")
    return psutil.Process(json.loads(up)["pid"])


def _cluster(*words: object) -> str:
    return subprocess.check_output([sys.executable, "-m", "distbb", "cluster", *map(str, words)], text=True)
