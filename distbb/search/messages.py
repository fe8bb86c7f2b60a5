"""What passes between a coordinator and its workers, and between the driver and its hubs."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from distbb.problem import Floats
from distbb.search.bundle import Bundle
from distbb.search.incumbent import Portfolio

NO_NODE_LIMIT = 2**62
# A hub's spare bundles, for each of its workers.
LOW_STOCK = 2  # with fewer, workers are about to go hungry
FULL_STOCK = 6  # up to which it is then filled
MOST_STOCK = 16
LEAST_CAPACITY = 256  # bundles in all, so that a small machine does not report all the time


class Loan(NamedTuple):
    """Subtrees for one worker to search, and for how long."""

    number: int
    bundles: list[Bundle]
    seconds: float  # by the worker's clock
    max_nodes: int = NO_NODE_LIMIT
    is_feeding: bool = False  # other workers are hungry, so it takes short dives, which leave more nodes
    fans_out: bool = False  # as for `Engine.dive`
    local_seconds: float = math.inf  # the longest local search; none if 0
    wants_point: bool = False  # local search is to get a loan of its own, so that no node waits for it
    time_left: float = math.inf  # until the search's time limit, on the wall clock
    starts: Mapping[bytes, bytes] = {}  # each node's `start`, by its code
    point: Floats | None = None  # a loan without bundles is for one local search, from these weights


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
    starts: Mapping[bytes, bytes] = {}  # as in a loan
    point: Floats | None = None  # relaxed weights for a local search, if the loan wants some and one is due


class Recall(NamedTuple):
    """Others are idle: reply now with what is left of this loan."""

    number: int


class News(NamedTuple):
    """What every worker should know. A higher version replaces a lower."""

    version: int
    portfolio: Portfolio | None
    tuning: bytes


class Stock(NamedTuple):
    """How well some workers are provided for."""

    workers: int = 0
    spare: int = 0  # pooled bundles, less idle workers
    load: float = 0.0  # a guess at the work under all their bundles, in no unit

    @staticmethod
    def total(stocks: Iterable["Stock"]) -> "Stock":
        """Of several hubs together."""
        return Stock(*map(sum, zip(*stocks, strict=True)))

    @property
    def idle(self) -> int:
        """The workers for which there is no bundle."""
        return max(-self.spare, 0)

    @property
    def load_a_worker(self) -> float:
        """What the hubs are levelled by."""
        return self.load / max(self.workers, 1)

    @property
    def is_low(self) -> bool:
        """Whether more should be sent for."""
        return self.spare < LOW_STOCK * self.workers

    @property
    def is_full(self) -> bool:
        """Whether it has all that a low stock is filled up to."""
        return self.spare >= FULL_STOCK * self.workers

    @property
    def capacity(self) -> int:
        """With more bundles than this, half go back to the driver, for whichever hub has worse ones."""
        return max(MOST_STOCK * self.workers, LEAST_CAPACITY)

    def plus(self, bundles: int, load: float) -> "Stock":
        """After these have come."""
        return Stock(self.workers, self.spare + bundles, self.load + load)

    def share_for(self, other: "Stock") -> float:
        """The part of this load that would leave the other's workers with as much as these."""
        if not (other.workers and self.load):
            return 0.0
        level = Stock.total([self, other]).load_a_worker
        return max(1 - level / self.load_a_worker, 0.0)


class Elsewhere(NamedTuple):
    """What a hub is told of the other hubs."""

    workers: int = 0
    demand: Stock = Stock()  # of those that this hub should share its nodes with


class Delivery(NamedTuple):
    """Nodes for a hub, if there are any, and the terms on which it goes on."""

    number: int
    bundles: list[Bundle]
    starts: Mapping[bytes, bytes]  # as in a loan
    nodes: int  # more that it may solve, if the search has a node limit
    time_left: float
    elsewhere: Elsewhere


class Work(NamedTuple):
    """What one worker has done."""

    seconds: float = 0.0
    nodes: int = 0


class Report(NamedTuple):
    """A hub's account of its last report's `kept` nodes, and of the deliveries that it has `received` since.

    Every portfolio under those lies under a `kept` or a `given` node, or has a loss of at least `closed_bound`.
    """

    received: list[int]
    kept: list[Bundle]  # copies of the nodes that it goes on with
    given: list[Bundle]
    starts: Mapping[bytes, bytes]  # of the best that are given
    closed_bound: float
    found: list[tuple[int, Portfolio]]  # each with its worker
    tuning: bytes  # empty unless one of its workers changed it
    work: dict[int, Work]
    tally: dict[str, int]
    setup_seconds: float  # as in a reply
    stock: Stock
    allowance: int  # the nodes that it may still solve, if there is a limit
    busy: list[int]  # workers
    hung: list[int]  # workers that should be ended
    failure: str  # why the search cannot go on, or empty
