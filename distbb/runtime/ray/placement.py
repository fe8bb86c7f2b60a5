"""How many workers a run keeps on each machine."""

from collections import Counter


def plan_workers(
    cores: dict[str, int], wanted: int | None, rank: int = 0, runs: int = 1, most: int | None = None
) -> Counter[str]:
    """`wanted` workers spread by cores, or else at most `most` of the share of run number `rank` of `runs`.

    Cores are dealt to the runs in turn, so runs that see the same cluster agree without talking.
    """
    seats = sorted(((core + 0.5) / count, node) for node, count in cores.items() for core in range(count))
    nodes = [node for _, node in seats]
    if not nodes:
        return Counter()
    if wanted is None:
        share = nodes[rank::runs][:most]
        return Counter(share or [nodes[rank % len(nodes)]])  # with more runs than cores, each still gets one
    first = rank * len(nodes) // runs
    return Counter(nodes[(first + place) % len(nodes)] for place in range(wanted))


def spare_workers(nodes: dict[int, str], idle: set[int], needed: int) -> list[int]:
    """The idle workers to let go, down to `needed`. `nodes` has each worker's machine.

    Those of the least used machines go first, so that whole machines fall free.
    """
    at_work = Counter(node for worker, node in nodes.items() if worker not in idle)
    in_turn = sorted(idle, key=lambda worker: (at_work[nodes[worker]], nodes[worker], worker))
    return in_turn[: max(len(nodes) - needed, 0)]
