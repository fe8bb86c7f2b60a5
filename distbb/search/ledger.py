"""The account of a search: what is still open, where it is, and the bound that follows."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from distbb.search.bundle import Bundle
from distbb.search.incumbent import BestKnown, Portfolio
from distbb.search.messages import News
from distbb.search.pool import Pool
from distbb.search.state import SearchState

ROUNDING = 1e-13
LOAD_POWER = 4  # a subtree grows roughly as this power of its gap
_WIDEST_GAP = 1e50  # stands for an infinite one

Best = TypeVar("Best", bound=BestKnown)


class Ledger(Generic[Best]):
    """Every portfolio lies under a node in the pool, under one outside it, or at a loss of at least `closed_bound`."""

    def __init__(self, incumbent: Best, state: SearchState, pool_bytes: float, node_limit: int | None = None) -> None:
        self.incumbent = incumbent
        self.closed_bound = state.closed_bound
        self.nodes = state.nodes
        self.tally = Counter(state.tally)
        if state.portfolio is not None:
            incumbent.take(state.portfolio)
        self.news = News(1, incumbent.best, state.tuning)
        self.last_node = None if node_limit is None else state.nodes + node_limit
        self.pool = Pool(pool_bytes)
        self.at_hubs: dict[int, list[Bundle]] = {}  # copies, so that a lost hub costs only time
        self._bound = state.bound
        self.keep(state.open)

    @property
    def bound(self) -> float:
        """No portfolio has a smaller loss."""
        least = min(self.closed_bound, self.pool.bound, *(bundle.bound for bundle in self.outside_pool()))
        self._bound = max(self._bound, least)
        return min(self._bound, self.incumbent.loss)

    @property
    def open_nodes(self) -> int:
        """In the pool and outside it."""
        return self.pool.nodes + sum(bundle.size for bundle in self.outside_pool())

    @property
    def is_exhausted(self) -> bool:
        """Nothing is left that could beat the cutoff."""
        if self.pool:
            return False
        cutoff = self.incumbent.cutoff
        return all(bundle.bound >= cutoff for bundle in self.outside_pool())

    @property
    def is_proved(self) -> bool:
        """Whether there is a portfolio, and the bound is within the gap of it."""
        cutoff = self.incumbent.cutoff
        return self.incumbent.best is not None and self.bound >= cutoff - ROUNDING * abs(cutoff)

    @property
    def is_out_of_nodes(self) -> bool:
        """Whether the node limit is reached."""
        return self.last_node is not None and self.nodes >= self.last_node

    def state(self, seconds: float) -> SearchState:
        """What a checkpoint keeps. The nodes that others are working on are open in it."""
        return SearchState(
            [*self.pool, *self.outside_pool()],
            self.closed_bound,
            self.bound,
            self.incumbent.best,
            self.news.tuning,
            self.nodes,
            dict(self.tally),
            seconds,
        )

    def load(self, bundles: Iterable[Bundle]) -> float:
        """A guess at the work under these, by which hubs are compared."""
        cutoff = self.incumbent.cutoff
        gaps = (max(0.0, cutoff - bundle.bound) / self.incumbent.absolute_gap for bundle in bundles)
        return sum(min(gap, _WIDEST_GAP) ** LOAD_POWER for gap in gaps)

    def outside_pool(self) -> Iterator[Bundle]:
        """The open nodes that are set aside, or that others are working on."""
        for bundles in self.at_hubs.values():
            yield from bundles

    def keep(self, bundles: Iterable[Bundle]) -> None:
        """Pool these, or close those whose bound reaches the cutoff."""
        cutoff = self.incumbent.cutoff
        for bundle in bundles:
            if bundle.bound >= cutoff:
                self.closed_bound = min(self.closed_bound, bundle.bound)
            else:
                self.pool.push(bundle)

    def offer(self, portfolio: Portfolio) -> bool:
        """Returns whether it became the incumbent, which prunes the pool and makes news."""
        if not self.incumbent.take(portfolio):
            return False
        self.closed_bound = min(self.closed_bound, self.pool.prune(self.incumbent.cutoff))
        self.news = News(self.news.version + 1, self.incumbent.best, self.news.tuning)
        return True

    def retune(self, tuning: bytes) -> None:
        """Make news of an engine's tuning, unless it is empty."""
        if tuning:
            self.news = News(self.news.version + 1, self.incumbent.best, tuning)

    def credit(self, closed_bound: float, nodes: int, tally: dict[str, int]) -> None:
        """Enter work that was done."""
        self.closed_bound = min(self.closed_bound, closed_bound)
        self.nodes += nodes
        self.tally.update(tally)

    def start_over(self) -> None:
        """From the root, where a new engine must tune itself. The portfolio and the bound stay."""
        self._bound = self.bound
        self.closed_bound = math.inf
        self.news = News(self.news.version + 1, self.incumbent.best, b"")
        self.pool.drain()
        self.at_hubs = {}
        self.keep(SearchState().open)
