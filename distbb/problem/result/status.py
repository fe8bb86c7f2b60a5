"""How a search ended, and how it stands while it runs."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Only `OPTIMAL` and `INFEASIBLE` are proofs."""

    OPTIMAL = "optimal"
    TIME_LIMIT = "time-limit"
    NODE_LIMIT = "node-limit"
    INTERRUPTED = "interrupted"
    LOCAL = "local"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True)
class Progress:
    """A snapshot of a running search, in the user's units and sense."""

    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None
    nodes: int
    open_nodes: int
    workers: int
