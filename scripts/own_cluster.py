"""A private cluster on loopback, for scripts that must leave the user's own alone."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import psutil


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
    up = _cluster("up", "--port", _free_port(), "--jobs-port", _free_port(), "--cpus", cores, "--json")
    return psutil.Process(json.loads(up)["pid"])


def _cluster(*words: object) -> str:
    return subprocess.check_output([sys.executable, "-m", "distbb", "cluster", *map(str, words)], text=True)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
