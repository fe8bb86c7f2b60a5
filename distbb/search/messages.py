"""What passes between the coordinator and its workers."""

import math
from typing import NamedTuple

from distbb.search.bundle import Bundle
from distbb.search.incumbent import Portfolio

NO_NODE_LIMIT = 2**62


class Loan(NamedTuple):
    """Subtrees for one worker to search, and for how long."""

    number: int
    bundles: list[Bundle]
    seconds: float  # by the worker's clock
    max_nodes: int = NO_NODE_LIMIT
    dives: int = 1
    searches_locally: bool = True
    time_left: float = math.inf  # until the search's time limit, on the wall clock


class Reply(NamedTuple):
    """Every portfolio under the loan lies under an `open` node or has a loss of at least `closed_bound`."""

    number: int
    open: list[Bundle]
    closed_bound: float
    nodes: int
    found: list[Portfolio]
    tally: dict[str, int]
    tuning: bytes  # empty unless the worker's engine changed it
    seconds: float  # on the wall clock
    setup_seconds: float = 0.0  # spent building the engine; in a worker's first reply only
    counted_seconds: float | None = None  # of work, from a worker that goes by that clock


class Recall(NamedTuple):
    """Others are idle: reply now with what is left of this loan."""

    number: int


class News(NamedTuple):
    """What every worker should know. A higher version replaces a lower."""

    version: int
    portfolio: Portfolio | None
    tuning: bytes
