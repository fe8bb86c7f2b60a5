"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

FORMAT_VERSION = 1


class Status(StrEnum):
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


@dataclass(frozen=True)
class Result:
    """A portfolio and what is proved about it, in the user's units and sense."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    weights: dict[str, float] = field(default_factory=dict)  # non-zero positions only
    risk: float | None = None
    expected_return: float | None = None
    costs: float | None = None
    nodes: int = 0
    solve_seconds: float = 0.0
    wall_seconds: float = 0.0
    workers: int = 0
    engine: str = ""
    dca: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    message: str = ""  # why there is no portfolio, where that is known
