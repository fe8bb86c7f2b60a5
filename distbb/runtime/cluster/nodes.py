"""Starts and stops this machine's nodes of a Ray cluster, and remembers which they are."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path

import psutil

from distbb.common.files import replacing
from distbb.errors import ClusterError, InputError
from distbb.runtime.cluster.addresses import (
    JOBS_PORT,
    RAY_PORT,
    Address,
    Endpoint,
    free_port,
    is_own_name,
    own_ip,
    parse_address,
    parse_url,
    reach,
)
from distbb.runtime.cluster.environment import LOOPBACK, ensure_token, find_token, make_ray_folder, ray_environment
from distbb.runtime.cluster.processes import end_session

START_SECONDS = 120.0
STOP_SECONDS = 3.0
LOG_NAME = "node.log"
JOBS_PORT_NAME = "jobs-port"  # in a member's folder: what its head has told it
MOST_TRIES = 3
_WORKER_PORTS = range(10002, 20000)
_LASTING_CAUSES = ("Version mismatch", "refused our token")
_SUPERVISOR = "from distbb.runtime.supervisor import supervise; supervise()"
_READY = "will now block"  # what `ray start --block` prints once the node is up


@dataclass(frozen=True)
class ClusterNode:
    """The record of a Ray node that distbb started on this machine."""

    address: str  # of the head
    ip: str
    jobs_port: int | None = None  # on a head only
    pid: int = 0
    created: float = 0.0  # tells our process from a later one with its id
    folder: str = ""

    @property
    def is_running(self) -> bool:
        """Whether its supervisor is still alive."""
        try:
            process = psutil.Process(self.pid)
            return abs(_seconds_from_boot(process) - self.created) < 0.1 and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False


def home() -> Path:
    """The folder that keeps the records of nodes and the jobs."""
    return Path(os.environ.get("DISTBB_HOME") or Path.home() / ".distbb").absolute()


def start_head(host: str | None, port: int, jobs_port: int, cores: int) -> ClusterNode:
    """Listens on loopback only, unless `host` names an address of this machine."""
    if head := our_head():
        raise ClusterError(f"a cluster is already up at {head.address}; `distbb cluster down` stops it")
    ip = own_ip(host or LOOPBACK)
    if port == jobs_port:
        raise InputError(f"--port and --jobs-port must differ; both are {port}")
    for flag, number in (("--port", port), ("--jobs-port", jobs_port)):
        _check_free(Address(ip, number), flag)
    ensure_token()
    flags = ["--head", f"--port={port}", "--include-dashboard=true", f"--dashboard-host={ip}"]
    flags += [f"--dashboard-port={jobs_port}", "--no-monitor", *_worker_ports(port, jobs_port)]
    return start_node(ClusterNode(str(Address(ip, port)), ip, jobs_port), cores, flags)


def start_member(address: str, host: str | None, cores: int) -> ClusterNode:
    """By default it listens on the address by which this machine reaches the head."""
    head = _as_listened_on(parse_address(address))
    seen_as = reach(head, expect_ray=True)
    node = ClusterNode(str(head), own_ip(host) if host else seen_as)
    return start_node(node, cores, [f"--address={head}"], has_token=find_token() is not None)


def our_nodes() -> list[ClusterNode]:
    """Every node on record for this machine, running or not."""
    nodes = []
    for path in sorted(_records().glob("*.json")):
        try:
            nodes.append(ClusterNode(**json.loads(path.read_bytes())["node"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(f"cannot read {path}, the record of a node ({error}); remove it") from error
    return nodes


def stop(node: ClusterNode) -> None:
    """End the node's processes, and remove its folder and its record."""
    if node.is_running:
        os.kill(node.pid, signal.SIGTERM)
        deadline = time.monotonic() + STOP_SECONDS
        while node.is_running and time.monotonic() < deadline:
            time.sleep(0.02)
    # While any process of its session lives, no new process can take its id.
    if node.is_running or not psutil.pid_exists(node.pid):
        end_session(node.pid)
    shutil.rmtree(node.folder, ignore_errors=True)
    (_records() / f"{node.pid}.json").unlink(missing_ok=True)


def head_address(text: str) -> str:
    """What to tell Ray. "auto" is the cluster that this machine is in, whoever started it."""
    if text == "auto":
        return next((node.address for node in our_nodes() if node.is_running), text)
    address = _as_listened_on(parse_address(text))
    reach(address, expect_ray=True)
    return str(address)


def jobs_address(text: str | None) -> Endpoint:
    """Where the Jobs API of a cluster listens, given its own address or the cluster's. Default: the one we are in."""
    nodes = sorted((node for node in our_nodes() if node.is_running), key=lambda node: node.jobs_port is None)
    text = None if text == "auto" else text
    if text is None and not nodes:
        raise ClusterError("no cluster is up on this machine: start one with `distbb cluster up`, or give --address")
    if text is not None and "://" in text:
        return parse_url(text)
    address = _as_listened_on(parse_address(text or nodes[0].address))
    spellings = {str(address)}
    if address.host == "localhost":
        spellings.add(str(address._replace(host=LOOPBACK)))
    for node in nodes:
        if node.address in spellings:
            return Endpoint(address._replace(port=node.jobs_port or _heads_jobs_port(node)))
    return Endpoint(address._replace(port=JOBS_PORT) if address.port == RAY_PORT else address)


def _heads_jobs_port(member: ClusterNode) -> int:
    try:
        return int(Path(member.folder, JOBS_PORT_NAME).read_text())
    except (OSError, ValueError):
        return JOBS_PORT


def our_head() -> ClusterNode | None:
    """The running head that distbb started on this machine, if there is one."""
    return next((node for node in our_nodes() if node.jobs_port and node.is_running), None)


def _as_listened_on(address: Address) -> Address:
    """This machine's own name stands for the address of its head."""
    head = our_head() if is_own_name(address.host) else None
    return address if head is None else address._replace(host=head.ip)


def _worker_ports(*taken: int) -> list[str]:
    """The widest part of Ray's usual range that has none of these."""
    ends = [_WORKER_PORTS[0] - 1, *sorted(port for port in taken if port in _WORKER_PORTS), _WORKER_PORTS[-1] + 1]
    below, above = max(pairwise(ends), key=lambda pair: pair[1] - pair[0])
    return [f"--min-worker-port={below + 1}", f"--max-worker-port={above - 1}"]


def _records() -> Path:
    """Machines may share a home folder."""
    return home() / "nodes" / socket.gethostname()


def _seconds_from_boot(process: psutil.Process) -> float:
    """Unlike its date of birth, this survives a change of the system's clock."""
    return process.create_time() - psutil.boot_time()


def _check_free(address: Address, flag: str) -> None:
    try:
        socket.create_server(address).close()
    except OSError as error:
        raise ClusterError(f"cannot listen on {address}: {os.strerror(error.errno or 0)}. Change {flag}") from None


def start_node(node: ClusterNode, cores: int, flags: list[str], has_token: bool = True) -> ClusterNode:
    """On a busy machine, Ray may give up on its own processes."""
    for _ in range(MOST_TRIES - 1):
        try:
            return _start(node, cores, flags, has_token)
        except ClusterError as error:
            if any(cause in str(error) for cause in _LASTING_CAUSES):
                raise
    return _start(node, cores, flags, has_token)


def _start(node: ClusterNode, cores: int, flags: list[str], has_token: bool) -> ClusterNode:
    folder = make_ray_folder()
    flags = [*flags, f"--node-ip-address={node.ip}", f"--num-cpus={cores}", "--num-gpus=0", f"--temp-dir={folder}"]
    flags += [
        f"--dashboard-agent-listen-port={free_port(node.ip)}",  # older Ray loses track of one that it chose
        "--include-log-monitor=false",
        "--log-style=record",
        "--block",
    ]
    with (folder / LOG_NAME).open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-u", "-c", _SUPERVISOR, node.address, *flags],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=folder,
            env={
                **ray_environment(),
                "DISTBB_HOME": str(home()),
                "RAY_AUTH_MODE": "token" if has_token else "disabled",
                "PYTHONUNBUFFERED": "1",
            },
            start_new_session=True,
        )
    node = replace(node, pid=process.pid, created=_seconds_from_boot(psutil.Process(process.pid)), folder=str(folder))
    try:
        _record(node)
        _wait_until_up(node, process)
    except BaseException:
        stop(node)
        raise
    return node


def _record(node: ClusterNode) -> None:
    try:
        _records().mkdir(parents=True, exist_ok=True)
        with replacing(_records() / f"{node.pid}.json") as file:
            file.write(json.dumps({"format_version": 1, "node": asdict(node)}).encode())
    except OSError as error:
        raise ClusterError(f"cannot write to {_records()}: {error.strerror}. Set DISTBB_HOME to a folder") from error


def has_started(folder: Path) -> bool:
    """Whether the log in this node's folder says that Ray has come up."""
    return _READY in (folder / LOG_NAME).read_text(errors="replace")


def _wait_until_up(node: ClusterNode, process: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + START_SECONDS
    while not has_started(Path(node.folder)):
        if process.poll() is not None or time.monotonic() > deadline:
            raise ClusterError(f"the node did not start: {_cause(Path(node.folder, LOG_NAME))}")
        time.sleep(0.1)


def _cause(log: Path) -> str:
    text = log.read_text(errors="replace").strip()
    if "Version mismatch" in text:
        return " ".join(text[text.rindex("Version mismatch") :].split())[:400]
    if "authenticat" in text[-1500:].lower():
        return "the head refused our token. Copy its ~/.ray/auth_token to this machine, or set RAY_AUTH_TOKEN"
    return text.splitlines()[-1][:400] if text else "Ray said nothing"
