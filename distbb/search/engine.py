"""All that the search knows of a model."""

from collections import Counter
from typing import NamedTuple, Protocol

from distbb.problem import Floats
from distbb.search.incumbent import Incumbent
from distbb.search.node import Node

MOST_PAUSED = 4  # nodes that one engine can go on with


class Dive(NamedTuple):
    """Every portfolio under the dived node lies under an `open` node or has a loss of at least `closed_bound`."""

    open: list[Node]
    closed_bound: float  # covers what was pruned, fixed away or could not be solved; inf if all that was infeasible
    nodes: int
    point: Floats | None = None  # the relaxed weights at the dived node, for local search to start from
    is_paused: bool = False  # the one open node is half solved, and this engine can go on with it
    solver: str = ""  # names what solved the nodes, where that is not the engine's usual way


class Engine(Protocol):
    """Bounds and branches the nodes of one problem."""

    name: str
    # What the engine learned at the root (the diagonal), for other workers to adopt. Empty if nothing.
    tuning: bytes

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's `tuning`."""

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """Solve `node`, then go depth-first for about `seconds`, offering portfolios to `incumbent`.

        A node that takes longer may be handed back paused, with a better bound. With `fans_out`, many workers wait
        for the open nodes, so those should be of like size, even if that costs some work.
        """


class Heuristic(Protocol):
    """A local search: it finds portfolios, and proves nothing."""

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """Search near the relaxed weights `point` for about `seconds` at most, offering portfolios to `incumbent`.

        Adds to `tally`: "calls" and "improvements" for DCA, "swap_improvements" for the swap search.
        """
