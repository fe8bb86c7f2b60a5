"""The state machine that shares the driver's nodes among the hubs. It has no clock and sends nothing."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from distbb.errors import ClusterError
from distbb.search.bundle import Bundle, bundle_up, unpack
from distbb.search.coordinator import MOST_STRIKES
from distbb.search.incumbent import Incumbent, Portfolio
from distbb.search.ledger import Ledger
from distbb.search.messages import Delivery, Elsewhere, Report, Stock
from distbb.search.warm_starts import WarmStarts

# Of the average load: a hub with less is sent some, even before its workers go idle.
NEEDY = 0.6
NEEDY_AT_LAST = 0.95  # once its stock runs down. Levelling so closely all along would double the messages.


@dataclass
class _Account:
    """What the driver knows of one hub: its last report, and what was sent since."""

    stock: Stock = field(default_factory=Stock)
    allowance: int = 0  # of the node limit
    busy: list[int] = field(default_factory=list)
    on_the_way: dict[int, Delivery] = field(default_factory=dict)
    is_asked: bool = False  # for nodes, on behalf of other hubs
    has_reported: bool = True  # and reports again only after the next delivery
    has_stopped: bool = False  # it has heard that no time is left


class Balancer:
    """Keeps the hubs' loads level, so that all finish together: from the pool, and by asking the fullest to share."""

    def __init__(self, ledger: Ledger[Incumbent]) -> None:
        self._ledger = ledger
        self._accounts: dict[int, _Account] = {}
        self._numbers = itertools.count()
        self._starts = WarmStarts()
        self._crashes = 0  # of hubs, since any work was reported
        self._most_hubs = 0

    @property
    def hubs(self) -> list[int]:
        """Those that have joined and are not lost."""
        return list(self._accounts)

    @property
    def workers(self) -> int:
        """At all hubs, by their last reports."""
        return sum(account.stock.workers for account in self._accounts.values())

    @property
    def busy(self) -> list[int]:
        """The workers that had a loan then."""
        return [worker for account in self._accounts.values() for worker in account.busy]

    @property
    def is_quiet(self) -> bool:
        """Whether every hub that has nodes has reported since it was stopped, with no worker busy."""
        holders = (account for hub, account in self._accounts.items() if self._ledger.at_hubs[hub])
        return all(account.has_stopped and not account.busy for account in holders)

    def join(self, hub: int) -> None:
        """A hub is ready for its first delivery."""
        self._accounts[hub] = _Account()
        self._ledger.at_hubs[hub] = []
        self._most_hubs = max(self._most_hubs, len(self._accounts))

    def lose(self, hub: int, crash: str | None) -> None:
        """Take back the nodes of its last report, and those that were sent since."""
        del self._accounts[hub]
        self._ledger.keep(bundle_up(unpack(self._ledger.at_hubs.pop(hub))))
        self._crashes += crash is not None
        if self._crashes >= MOST_STRIKES * self._most_hubs:
            raise ClusterError(f"{self._crashes} hubs were lost before any work was done. The last: {crash}")

    def settle(self, hub: int, report: Report) -> list[tuple[int, Portfolio]]:
        """Take a hub's report. Returns the portfolios that became the incumbent, each with its worker."""
        ledger = self._ledger
        account = self._accounts[hub]
        accepted = [(worker, found) for worker, found in report.found if ledger.offer(found)]
        for number in report.received:
            account.has_stopped |= account.on_the_way.pop(number).time_left <= 0
        unseen = [bundle for delivery in account.on_the_way.values() for bundle in delivery.bundles]
        ledger.at_hubs[hub] = report.kept + unseen
        ledger.keep(report.given)
        ledger.credit(report.closed_bound, sum(work.nodes for work in report.work.values()), report.tally)
        ledger.retune(report.tuning)
        self._starts.keep(report.starts)
        account.stock = report.stock.plus(len(unseen), ledger.load(unseen))
        account.allowance = report.allowance + sum(delivery.nodes for delivery in account.on_the_way.values())
        account.busy = report.busy
        account.has_reported = True
        if report.work:
            self._crashes = 0
        if report.failure:
            raise ClusterError(report.failure)
        return accepted

    def deliveries(self, time_left: float) -> Iterator[tuple[int, Delivery, bool]]:
        """What is now to be sent to which hub, and whether that hub owes a report for it.

        Each hub always owes one report, and gives it when it sees fit. So a busy driver is never swamped.
        """
        dealt = self._deal() if time_left > 0 else {}
        demands = self._demands() if time_left > 0 else {}
        workers = self.workers
        for hub, account in self._accounts.items():
            nodes = self._grant(account) if self._ledger.at_hubs[hub] else 0
            is_newly_asked = hub in demands and not account.is_asked
            if not (account.has_reported or hub in dealt or nodes or is_newly_asked):
                continue
            bundles = dealt.get(hub, [])
            elsewhere = Elsewhere(workers - account.stock.workers, demands.get(hub, Stock()))
            delivery = Delivery(next(self._numbers), bundles, self._starts.take(bundles), nodes, time_left, elsewhere)
            account.is_asked = hub in demands
            yield self._send(hub, delivery)

    def stops(self) -> Iterator[tuple[int, Delivery, bool]]:
        """As `deliveries`, but every hub is told to call in its loans and lend no more."""
        for hub in self._accounts:
            yield self._send(hub, Delivery(next(self._numbers), [], {}, 0, 0.0, Elsewhere()))

    def _send(self, hub: int, delivery: Delivery) -> tuple[int, Delivery, bool]:
        account = self._accounts[hub]
        account.on_the_way[delivery.number] = delivery
        wants_report = account.has_reported
        account.has_reported = False
        return hub, delivery, wants_report

    def _deal(self) -> dict[int, list[Bundle]]:
        """The best bundle goes to the hub with the least load, and so on, while any hub has a use for the next."""
        ledger = self._ledger
        dealt: dict[int, list[Bundle]] = {}
        if not ledger.pool:
            return dealt
        before = {hub: account.stock for hub, account in self._accounts.items() if account.stock.workers}
        takers = sorted((stock.load_a_worker, hub) for hub, stock in before.items())
        while takers and ledger.pool:
            _, hub = heapq.heappop(takers)
            account = self._accounts[hub]
            load = ledger.load([ledger.pool.next])
            if self._has_use(account, before[hub], load):
                bundle = ledger.pool.pop()
                dealt.setdefault(hub, []).append(bundle)
                ledger.at_hubs[hub].append(bundle)
                account.stock = account.stock.plus(1, load)
                heapq.heappush(takers, (account.stock.load_a_worker, hub))
        return dealt

    def _has_use(self, account: _Account, before: Stock, load: float) -> bool:
        """A hub that was not low still takes bundles that are better than its own, which keeps the bound rising."""
        stock = account.stock
        if before.is_low and not stock.is_full:
            return True
        if not account.has_reported or self._ledger.pool.is_nearly_full:  # then the search must go depth-first
            return False
        is_better = load * (before.spare + before.workers) > before.load
        return is_better and stock.spare - before.spare < stock.capacity // 4

    def _demands(self) -> dict[int, Stock]:
        """For each hub that should share: its part of the hubs that are in need."""
        stocks = {hub: account.stock for hub, account in self._accounts.items() if account.stock.workers}
        average = Stock.total(stocks.values()).load_a_worker
        by_load = sorted(stocks, key=lambda hub: stocks[hub].load_a_worker)
        needy = [hub for hub in by_load if _is_needy(stocks[hub], average)]
        givers = [hub for hub in reversed(by_load) if stocks[hub].load_a_worker >= average][: len(needy)]
        wants = [stocks[hub] for hub in needy]
        return {hub: Stock.total(wants[place :: len(givers)]) for place, hub in enumerate(givers)}

    def _grant(self, account: _Account) -> int:
        """Reserve a share of the node limit for a hub that has none left."""
        ledger = self._ledger
        if ledger.last_node is None or account.allowance > 0 or not account.stock.workers:
            return 0
        unreserved = ledger.last_node - ledger.nodes - sum(other.allowance for other in self._accounts.values())
        account.allowance = max(-(-unreserved // len(self._accounts)), 0)
        return account.allowance


def _is_needy(stock: Stock, average_load: float) -> bool:
    return stock.load_a_worker < (NEEDY if stock.is_full else NEEDY_AT_LAST) * average_load
