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
