"""What Ray can tell of its machines, of other runs, and of a failed call."""

import ray

NAME_PREFIX = "distbb/"


def machine_cores() -> dict[str, int]:
    """By the id of each live machine that has any."""
    counts = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
    return {node: count for node, count in counts.items() if count}


def live_runs() -> set[str]:
    """The distbb runs on this cluster, known by the names of their actors."""
    names = [actor["name"] for actor in ray.util.list_named_actors(all_namespaces=True)]
    return {name.split("/")[1] for name in names if name.startswith(NAME_PREFIX)}


def cause_of(error: BaseException) -> str:
    """One line on why a call failed."""
    if isinstance(error, ray.exceptions.RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"[:400]
    if isinstance(error, ray.exceptions.ActorDiedError) and not error.actor_init_failed:
        return "its process died (it crashed, was killed or ran out of memory)"
    lines = str(error).strip().splitlines()
    return lines[-1][:400] if lines else type(error).__name__
