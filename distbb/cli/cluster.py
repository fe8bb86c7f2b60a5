"""`distbb cluster`."""

import signal
import time
from typing import TYPE_CHECKING, Annotated

import typer

from distbb.cli.flags import Json
from distbb.cli.output import print_json, print_table, say
from distbb.common.text import counted
from distbb.errors import ClusterError, InputError
from distbb.runtime.cluster.addresses import JOBS_PORT, RAY_PORT, parse_address
from distbb.runtime.cluster.environment import LOOPBACK, token_path, untested_ray
from distbb.runtime.cluster.head_api import HeadApi
from distbb.runtime.staffing import count_cores

if TYPE_CHECKING:
    from distbb.runtime.cluster.nodes import ClusterNode

HeadAddress = Annotated[
    str | None,
    typer.Option(
        metavar="HOST[:PORT]", help="The cluster's head, or its http(s) address. Default: the one this machine is in."
    ),
]
Cores = Annotated[
    int | None, typer.Option("--cpus", min=0, metavar="N", help="Cores that this machine gives. Default: all.")
]
Block = Annotated[bool, typer.Option("--block", help="Stay in the foreground, and stop the node on leaving.")]


def connect(address: str | None) -> HeadApi:
    """Reach the head at `address`, by default that of the cluster which this machine is in."""
    from distbb.runtime.cluster.nodes import jobs_address

    return HeadApi(jobs_address(address))


def up(
    host: Annotated[
        str | None, typer.Option(metavar="IP", help="Listen on this address, for other machines. Default: loopback.")
    ] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="For workers and --address.")] = RAY_PORT,
    jobs_port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="For jobs and status.")] = JOBS_PORT,
    cores: Cores = None,
    block: Block = False,
    as_json: Json = False,
) -> None:
    """Start a cluster's head on this machine, with token authentication."""
    from distbb.runtime.cluster.nodes import start_head

    node = start_head(host, port, jobs_port, count_cores() if cores is None else cores)
    lines = [f"The cluster is up at {node.address}.", "Send it a solve with `distbb submit INPUT`."]
    if node.ip == LOOPBACK:
        lines.append("It listens on this machine only. To let others join, start it with --host IP.")
    else:
        lines.append(
            f"To add a machine, give it the token ({token_path()}) and run `distbb cluster join {node.address}`."
        )
    _report(node, "\n".join(lines), block, as_json)


def join(
    head: Annotated[str | None, typer.Argument(metavar="HOST[:PORT]", help="The head's address.")] = None,
    address: Annotated[str | None, typer.Option(metavar="HOST[:PORT]", help="The same, as a flag.")] = None,
    host: Annotated[
        str | None, typer.Option(metavar="IP", help="Listen on this address. Default: the one that reaches the head.")
    ] = None,
    cores: Cores = None,
    block: Block = False,
    as_json: Json = False,
) -> None:
    """Add this machine to a cluster. Running solves take it up at once, and it joins again if it is cut off."""
    from distbb.runtime.cluster.nodes import start_member

    named = head or address
    if not named:
        raise InputError("name the head: distbb cluster join HOST[:PORT]")
    node = start_member(named, host, count_cores() if cores is None else cores)
    _report(node, f"This machine has joined the cluster at {node.address} as {node.ip}.", block, as_json)


def status(address: HeadAddress = None, as_json: Json = False) -> None:
    """Show the cluster's machines and cores."""
    head = connect(address)
    nodes = head.nodes()
    alive = [node for node in nodes if node["is_alive"]]
    cores = sum(node["cores"] for node in alive)
    if as_json:
        print_json({"jobs_address": str(head.address), "ray_version": head.ray_version, "cores": cores, "nodes": nodes})
        return
    rows = [
        (node["ip"], "head" if node["is_head"] else "member", "alive" if node["is_alive"] else "gone", node["cores"])
        for node in nodes
    ]
    print_table(("Machine", "Role", "State", "Cores"), rows)
    print(f"\n{counted(cores, 'core')} on {counted(len(alive), 'node')}, Ray {head.ray_version}.")


def down() -> None:
    """Stop the nodes that `up` and `join` started on this machine, and nothing else. Jobs are checkpointed first."""
    from distbb.runtime.cluster.nodes import our_nodes, stop

    nodes = our_nodes()
    _checkpoint_jobs()
    for node in nodes:
        stop(node)
    say(f"Stopped {counted(len(nodes), 'node')}." if nodes else "distbb has started no node on this machine.")


def _checkpoint_jobs() -> None:
    from distbb.runtime.jobs.client import checkpoint_running_jobs
    from distbb.runtime.jobs.folder import unfinished_jobs

    try:
        for job in checkpoint_running_jobs():
            if job.state == "stopped":
                after = f"After `distbb cluster up`, `distbb jobs resume {job.job}` goes on."
                say(f"Checkpointed and stopped job {job.job} ({job.input}). {after}")
            else:
                say(f"Job {job.job} ({job.input}): {job.error or job.state}.")
    except ClusterError as error:
        for folder in unfinished_jobs():
            say(f"Job {folder.id} could not be stopped ({error}). The next head goes on from its last checkpoint.")


def _report(node: "ClusterNode", text: str, block: bool, as_json: bool) -> None:
    if warning := untested_ray():
        say(f"Warning: {warning}")
    if as_json:
        jobs = str(parse_address(node.address)._replace(port=node.jobs_port)) if node.jobs_port else None
        print_json({"address": node.address, "jobs_address": jobs, "ip": node.ip, "pid": node.pid, "logs": node.folder})
    else:
        print(text, flush=True)
    if block:
        _stay_with(node)


def _stay_with(node: "ClusterNode") -> None:
    from distbb.runtime.cluster.nodes import stop

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while node.is_running:
            time.sleep(0.5)
        raise ClusterError("the node has stopped")
    except KeyboardInterrupt:
        say("Stopping the node.")
        if node.jobs_port:
            _checkpoint_jobs()
    finally:
        stop(node)
