"""The child process that holds the connection to Ray, and that takes its Ray with it when the driver goes."""

import logging
import os
import select
import shutil
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from distbb.runtime.cluster.processes import adopt_orphans, end_own_session
from distbb.runtime.fleet import Failed

# Left to itself, Ray would retry for many minutes.
JOIN_SECONDS = 40.0
START_SECONDS = 180.0


def main() -> None:
    """Start or join Ray as the arguments say, and relay until the driver hangs up."""
    descriptor, folder, address, cores = sys.argv[1:]
    adopt_orphans()
    link = Connection(int(descriptor))
    os.set_inheritable(link.fileno(), False)
    is_connected = threading.Event()
    threading.Thread(target=_watch_start, args=(link, folder, address, is_connected), daemon=True).start()
    try:
        _connect(folder, address, cores)
    except Exception as error:
        _fail(link, folder, _explain(address, error))
    is_connected.set()
    # A job manager signals every process of a job. The driver needs us while it stops, and we follow it.
    signal.signal(signal.SIGTERM, lambda *_: None)
    from distbb.runtime.ray.relay import Relay

    Relay(link, on_hang_up=lambda: _leave(folder)).serve()
    _leave(folder)


def _connect(folder: str, address: str, cores: str) -> None:
    import ray

    place: dict[str, Any] = {}
    if address == "local":
        place = dict(num_cpus=int(cores), num_gpus=0, include_dashboard=False, _temp_dir=folder)
    ray.init(address, namespace="distbb", log_to_driver=False, logging_level=logging.ERROR, **place)


def _watch_start(link: Connection, folder: str, address: str, is_connected: threading.Event) -> None:
    """The driver says nothing until we are connected, so a readable link means that it has gone."""
    patience = START_SECONDS if address == "local" else JOIN_SECONDS
    waited = 0.0
    while True:
        is_readable = select.select([link], [], [], 0.2)[0]
        if is_connected.is_set():
            return
        if is_readable:
            _leave(folder)
        waited += 0.2
        if waited > patience:
            _fail(link, folder, _explain(address, TimeoutError("no answer from Ray")))


def _explain(address: str, error: Exception) -> Failed:
    cause = " ".join(str(error).split())[:400]
    if address == "local":
        return Failed(f"Ray could not start ({cause})", may_pass=True)
    if "Version mismatch" in cause:
        return Failed(f"cannot join the cluster at {address}. {cause}")
    if "authenticat" in f"{type(error).__name__} {cause}".lower():
        return Failed(
            f"the cluster at {address} refused our token. Copy the head's ~/.ray/auth_token, or set RAY_AUTH_TOKEN"
        )
    advice = "--address works on a machine that is part of the cluster; from any other, use `distbb submit`"
    return Failed(f"cannot join the cluster at {address} ({cause}). {advice}", isinstance(error, TimeoutError))


def _fail(link: Connection, folder: str, failure: Failed) -> NoReturn:
    try:
        link.send((0, failure))
    finally:
        _leave(folder)


def _leave(folder: str) -> NoReturn:
    end_own_session()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
