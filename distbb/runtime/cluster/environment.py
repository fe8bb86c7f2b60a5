"""The environment of Ray's processes. The caller's own is never changed."""

import os
import secrets
import tempfile
from pathlib import Path

from distbb.common.children import python_environment
from distbb.errors import ClusterError

LOOPBACK = "127.0.0.1"
_CLOSED_PORT = f"http://{LOOPBACK}:9"
_NO_PROXY = f"{LOOPBACK},localhost,::1"

# A Ray head asks the cloud metadata addresses who hosts it, even with usage statistics off. It honours these.
_NO_OUTSIDE_CONTACT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    **dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), _CLOSED_PORT),
    **dict.fromkeys(("no_proxy", "NO_PROXY"), _NO_PROXY),
    # Despite its name, on every system: a process that is not told its address takes loopback, and looks for no other.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_SPARE_THE_CORES = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "RAY_enable_metrics_collection": "0",
    "RAY_worker_niceness": "0",
}
_DEFAULTS = {
    "RAY_agent_register_timeout_ms": "120000",  # for a busy machine
    "RAY_max_direct_call_object_size": "8000000",  # bytes; a hub's report costs far more through the object store
}
NEWEST_TESTED_RAY = (2, 61)


def untested_ray() -> str:
    """A warning if the installed Ray is newer than any that was tried, or else an empty string."""
    from importlib.metadata import version

    if tuple(map(int, version("ray").split(".")[:2])) <= NEWEST_TESTED_RAY:
        return ""
    return (
        f"Ray {version('ray')} is newer than {'.'.join(map(str, NEWEST_TESTED_RAY))}, the last that distbb has tried. "
        "Its queries to cloud metadata addresses are blocked in the same way, but that has not been checked."
    )


def ray_environment() -> dict[str, str]:
    """For any process that starts or joins Ray, with this Python and this distbb first on its paths."""
    environment = {**_DEFAULTS, **python_environment(), **_NO_OUTSIDE_CONTACT, **_SPARE_THE_CORES}
    environment.setdefault("RAY_AUTH_MODE", "token")
    if "RAY_AUTH_TOKEN_PATH" in environment:
        environment["RAY_AUTH_TOKEN_PATH"] = str(token_path())
    return environment


def private_environment() -> dict[str, str]:
    """For a Ray that serves one run: a token that is never stored, and no trace of any other cluster."""
    foreign = ("RAY_ADDRESS", "RAY_AUTH_TOKEN_PATH", "RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_REDIS_ADDRESS")
    environment = {name: value for name, value in ray_environment().items() if name not in foreign}
    return {**environment, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}


def make_ray_folder() -> Path:
    """A private place for Ray's logs and sockets, whose paths must fit in about a hundred bytes."""
    parent = tempfile.gettempdir()
    return Path(tempfile.mkdtemp(prefix="distbb-", dir=parent if len(parent) <= 20 else "/tmp"))


def token_path() -> Path:
    """Where Ray itself looks."""
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token").absolute()


def find_token() -> str | None:
    """The cluster's token; None if the user has turned authentication off for a cluster that has none."""
    return None if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled" else require_token()


def require_token() -> str:
    """The cluster's token. Raises ClusterError, with how to get one, if there is none."""
    if token := read_token():
        return token
    raise ClusterError(
        f"there is no token for the cluster. Copy the head's ~/.ray/auth_token to {token_path()}, or set RAY_AUTH_TOKEN"
    )


def ensure_token() -> None:
    """Make a token that only this user can read, unless there is one."""
    if read_token():
        return
    path = token_path()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(secrets.token_hex(32))
    except OSError as error:
        raise ClusterError(f"cannot write a token to {path}: {error.strerror}. Set RAY_AUTH_TOKEN_PATH") from error


def read_token() -> str:
    """The token from the environment or from its file, or an empty string."""
    try:
        return os.environ.get("RAY_AUTH_TOKEN", "").strip() or token_path().read_text().strip()
    except OSError:
        return ""
