"""The state machine that keeps the workers of one machine busy. It has no clock and sends nothing."""

import math
from collections import Counter
from collections.abc import Iterator

from distbb.errors import ClusterError
from distbb.search.bundle import Bundle, coarsened, joined
from distbb.search.coordinator import RECALL_SECONDS, Coordinator
from distbb.search.incumbent import BestKnown, Portfolio
from distbb.search.messages import Delivery, Loan, News, Recall, Reply, Report, Stock, Work
from distbb.search.state import SearchState
from distbb.search.warm_starts import WarmStarts

STARTS_FOR_A_WORKER = 2  # that go along to a hungry hub; they are large
ROLL_CALL_SECONDS = 1.0
# Between reports when nothing is urgent: a share of the time so far, within these limits.
_REPORT_SHARE = 0.1
_SOONEST_REPORT = 0.05
_LATEST_REPORT = 0.25


class Hub:
    """Lends the nodes that the driver delivers. Each report accounts for all of them, so the hub may be lost."""

    def __init__(self, incumbent: BestKnown, pool_bytes: float, has_node_limit: bool) -> None:
        self._search = Coordinator(incumbent, SearchState(open=[]), pool_bytes, 0 if has_node_limit else None)
        self._starts = WarmStarts()
        self._began: float | None = None  # at the first delivery of nodes
        self._end = math.inf  # of the time limit
        self._tunings = {b""}  # all that were seen: the driver's news may bring back one that is outdated
        self._heard: dict[int, int] = {}  # the version of the news that each worker has
        self._next_roll_call = 0.0
        self._next_report = 0.0
        self._believed = Stock()  # by the driver
        self._owes_account = False  # the driver believes that it has open nodes
        self._failure = ""
        self._begin_report()

    def _begin_report(self) -> None:
        self._received: list[int] = []
        self._found: list[tuple[int, Portfolio]] = []
        self._tuning = b""
        self._work: dict[int, Work] = {}
        self._hung: list[int] = []
        self._setup_seconds = 0.0
        self._search.tally = Counter()

    @property
    def patience(self) -> float:
        """Seconds after which `messages` and `is_due` should be asked again, even if nothing has happened."""
        roster = self._search.roster
        may_recall = roster.busy and (roster.idle or self._search.elsewhere.demand.idle)
        return RECALL_SECONDS if may_recall else _SOONEST_REPORT

    def join(self, worker: int) -> None:
        """A worker has connected. If it was here before, it has forgotten its loan."""
        self.lose(worker, None)
        self._heard[worker] = 0
        self._search.join(worker)

    def lose(self, worker: int, crash: str | None) -> None:
        """As `Coordinator.lose`. A subtree that keeps bringing workers down is reported as a failure."""
        self._heard.pop(worker, None)
        try:
            self._search.lose(worker, crash)
        except ClusterError as error:
            self._failure = str(error)

    def settle(self, worker: int, reply: Reply) -> None:
        """Take a worker's reply."""
        if self._search.is_unsettled(reply.number):
            seconds, nodes = self._work.get(worker, Work())
            self._work[worker] = Work(seconds + reply.seconds, nodes + reply.nodes)
            self._setup_seconds = max(self._setup_seconds, reply.setup_seconds)
            self._tuning = reply.tuning or self._tuning
            self._tunings.add(reply.tuning)
            self._starts.keep(reply.starts)
        self._found += [(worker, found) for found in self._search.settle(worker, reply)]

    def hear(self, message: Delivery | News, now: float) -> None:
        """Take a message from the driver. They may come in any order."""
        if isinstance(message, Delivery):
            self._take_in(message, now)
            return
        if message.portfolio is not None:
            self._search.offer(message.portfolio)
        if message.tuning not in self._tunings:
            self._tunings.add(message.tuning)
            self._search.retune(message.tuning)

    def _take_in(self, delivery: Delivery, now: float) -> None:
        search = self._search
        self._received.append(delivery.number)
        self._end = min(self._end, now + delivery.time_left)
        search.elsewhere = delivery.elsewhere
        search.keep(delivery.bundles)
        self._starts.keep(delivery.starts)
        self._believed = self._believed.plus(len(delivery.bundles), search.load(delivery.bundles))
        if search.last_node is not None:
            search.last_node += delivery.nodes
        if delivery.bundles or delivery.nodes:
            self._owes_account = True
            self._began = now if self._began is None else self._began

    def messages(self, now: float) -> Iterator[tuple[int, News | Loan | Recall]]:
        """What is now to be sent, and to which worker."""
        search = self._search
        for worker, version in self._heard.items():
            if version < search.news.version:
                self._heard[worker] = search.news.version
                yield worker, search.news
        elapsed = self._elapsed(now)
        if now >= self._next_roll_call:
            self._next_roll_call = now + ROLL_CALL_SECONDS
            for worker in search.find_hung(elapsed):
                self._hung.append(worker)
                self.lose(worker, "it stopped answering")
        if now >= self._end or self._failure:
            yield from self._recall_all()
            return
        for worker, loan in search.assign(elapsed, self._end - now):
            starts = self._starts.take(loan.bundles)
            yield worker, loan._replace(starts=starts) if starts else loan
        yield from search.recalls(elapsed)

    def is_due(self, now: float) -> bool:
        """Whether the driver should hear from this hub now."""
        search = self._search
        if now >= self._next_report or self._found or self._tuning or self._hung or self._failure:
            return True
        if self._owes_account and (search.is_exhausted or search.is_out_of_nodes or self._has_stopped(now)):
            return True
        stock = self._stock
        believed = self._believed
        is_short = stock.is_low or believed.is_low
        has_changed = stock.workers != believed.workers or 2 * abs(stock.spare - believed.spare) > stock.workers
        return (is_short and has_changed) or self._surplus(stock) > 0

    def report(self, now: float) -> Report:
        """Account for all that has happened since the last report, and hand over what others need more."""
        search = self._search
        demand = search.elsewhere.demand
        given = self._give(self._surplus(self._stock))
        if not demand.idle:  # then they only wait at the driver, which pays for each bundle
            given = coarsened(given)
        bundles = [*search.pool, *search.outside_pool()]
        kept = joined(bundles)
        if search.last_node is not None and not (kept and search.roster):
            search.last_node = search.nodes
        is_halted = search.is_exhausted or search.is_out_of_nodes or self._has_stopped(now)
        self._owes_account = not is_halted
        self._believed = self._stock._replace(load=search.load(bundles))
        interval = min(max(_REPORT_SHARE * self._elapsed(now), _SOONEST_REPORT), _LATEST_REPORT)
        self._next_report = now + (interval if kept else _LATEST_REPORT)
        report = Report(
            received=self._received,
            kept=kept,
            given=given,
            starts=self._starts.take(given[: STARTS_FOR_A_WORKER * demand.workers]),
            closed_bound=search.closed_bound,
            found=self._found,
            tuning=self._tuning,
            work=self._work,
            tally=dict(search.tally),
            setup_seconds=self._setup_seconds,
            stock=self._believed,
            allowance=0 if search.last_node is None else search.last_node - search.nodes,
            busy=list(search.roster.busy),
            hung=self._hung,
            failure=self._failure,
        )
        self._begin_report()
        return report

    def _elapsed(self, now: float) -> float:
        return 0.0 if self._began is None else now - self._began

    def _has_stopped(self, now: float) -> bool:
        return now >= self._end and not self._search.roster.busy

    def _recall_all(self) -> Iterator[tuple[int, Recall]]:
        for worker, seat in self._search.roster.busy.items():
            if not seat.is_recalled:
                seat.is_recalled = True
                yield worker, Recall(seat.number)

    @property
    def _stock(self) -> Stock:
        roster = self._search.roster
        working = len(roster) - sum(seat.is_late for seat in roster.busy.values())
        return Stock(working, len(self._search.pool) - len(roster.idle), self._believed.load)

    def _surplus(self, stock: Stock) -> int:
        """How many of the pool's bundles to give away."""
        pooled = len(self._search.pool)
        if not stock.workers:
            return pooled
        overflow = pooled // 2 if pooled > stock.capacity else 0
        demand = self._search.elsewhere.demand
        return max(overflow, round(stock.share_for(demand) * pooled), min(demand.idle, pooled))

    def _give(self, count: int) -> list[Bundle]:
        """Evenly through the order of their bounds: the sizes of subtrees are unknown, but they follow that order."""
        search = self._search
        if not count:
            return []
        pooled = sorted(search.pool.drain())
        places = {(2 * step + 1) * len(pooled) // (2 * count) for step in range(count)}
        search.keep(bundle for place, bundle in enumerate(pooled) if place not in places)
        search.elsewhere = search.elsewhere._replace(demand=Stock())
        return [pooled[place] for place in sorted(places)]
