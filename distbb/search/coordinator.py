"""The state machine that lends a ledger's nodes to workers. It has no clock and sends nothing."""

import itertools
import math
from collections.abc import Iterable, Iterator

from distbb.errors import ClusterError
from distbb.search.bundle import Bundle, is_root
from distbb.search.incumbent import Portfolio
from distbb.search.ledger import Best, Ledger
from distbb.search.messages import NO_NODE_LIMIT, Elsewhere, Loan, Recall, Reply
from distbb.search.pace import Pace
from distbb.search.roster import Roster
from distbb.search.scouting import Scouting, Search
from distbb.search.state import SearchState

MOST_STRIKES = 4
PATIENCE = 10.0  # seconds past its time, at least, before a loan is also given to another worker
GIVE_UP = 4  # a worker that is late by this many times the patience counts as hung
RECALL_SECONDS = 0.005  # about what a recall takes to act
FED_BY_A_RECALL = 4  # idle workers; eager recalls bring back only crumbs
# So many workers may finish in the time that one chain of dives takes. Fanning out costs up to a fifth of the work.
CROWD = 64
CROWD_FANS_UNTIL = 1.0  # seconds into the search


class Coordinator(Ledger[Best]):
    """The first reply to a loan settles it. Until then the loan is kept, so a lost worker costs only time."""

    def __init__(self, incumbent: Best, state: SearchState, pool_bytes: float, node_limit: int | None = None) -> None:
        self.elsewhere = Elsewhere()
        self._clear()
        super().__init__(incumbent, state, pool_bytes, node_limit)

    def _clear(self) -> None:
        self.roster = Roster()
        self._loans: dict[int, Loan] = {}
        self._numbers = itertools.count()
        self._overdue: list[int] = []  # loans that want a second worker
        self._suspects: list[Bundle] = []  # lent one at a time, so that the blame for a crash is clear
        self._paused: dict[int, list[Bundle]] = {}  # kept for the worker that can go on with them
        self._scouting = Scouting(self.roster)
        self._pace = Pace()
        self._patience = PATIENCE

    def outside_pool(self) -> Iterator[Bundle]:
        """As `Ledger.outside_pool`: also the suspects, the paused nodes and the unsettled loans."""
        yield from super().outside_pool()
        yield from self._suspects
        for bundles in self._paused.values():
            yield from bundles
        for loan in self._loans.values():
            yield from loan.bundles

    def keep(self, bundles: Iterable[Bundle]) -> None:
        """As `Ledger.keep`, but one that has brought a worker down is set aside."""
        bundles = list(bundles)
        self._suspects += [bundle for bundle in bundles if bundle.strikes]
        super().keep(bundle for bundle in bundles if not bundle.strikes)

    def start_over(self) -> None:
        """As `Ledger.start_over`. The workers go."""
        super().start_over()
        self._clear()

    def join(self, worker: int) -> None:
        """A worker is ready for loans."""
        self.roster.add(worker)
        self.pool_paused()

    def pool_paused(self) -> None:
        """Paused nodes whose worker has stepped aside go back to the pool."""
        for absent in [worker for worker in self._paused if worker not in self.roster]:
            self.keep(self._paused.pop(absent))

    def step_aside(self, worker: int) -> None:
        """An idle worker leaves. Its paused nodes wait for it, until another worker joins."""
        self.roster.remove(worker)
        self._bound = self.bound  # so that it does not depend on when progress was shown

    def assign(self, now: float, time_left: float = math.inf) -> Iterator[tuple[int, Loan]]:
        """Loans for idle workers.

        The worker that replied last is served first, since its engine is warm for the nodes that it handed back.
        """
        roster = self.roster
        yield from self._lend_searches(self._scouting.own_searches(now), now, time_left)
        for worker in [worker for worker in self._paused if worker in roster.idle]:
            if self._scouting.delays(self._paused[worker][-1], now):
                continue
            if loan := self._new_loan(now, time_left, self._paused[worker]):
                yield self._give(worker, loan, now)
            if not self._paused[worker]:
                del self._paused[worker]
        while roster.idle and (loan := self._second_try() or self._new_loan(now, time_left, self._suspects)):
            yield self._give(next(reversed(roster.idle)), loan, now)
        if self._loans:
            yield from self._lend_searches(self._scouting.root_searches(now), now, time_left)

    def is_unsettled(self, number: int) -> bool:
        """Whether a reply to this loan would be the first."""
        return number in self._loans or number in self._scouting.loans

    def settle(self, worker: int, reply: Reply) -> list[Portfolio]:
        """Take a reply, however late or repeated. Returns the portfolios that became the incumbent."""
        self.roster.take(worker, reply.number)
        accepted = [found for found in reply.found if self.offer(found)]
        loan = self._loans.pop(reply.number, None)
        if self._scouting.settle(reply.number):
            self.tally.update(reply.tally)
        if loan is None:
            return accepted
        is_at_root = len(reply.open) == 1 and is_root(reply.open[0])
        self._scouting.learn(worker, reply.point, is_at_root)
        stays = is_at_root and reply.point is not None  # the root may have to wait, and its worker is warm for it
        self.keep(bundle for bundle in reply.open if not (stays or bundle.is_paused))
        if paused := [bundle for bundle in reply.open if stays or bundle.is_paused]:
            self._paused.setdefault(worker, []).extend(paused)
            if worker not in self.roster:
                self.keep(self._paused.pop(worker))
        self.credit(reply.closed_bound, reply.nodes, reply.tally)
        self.retune(reply.tuning)
        gap = self.incumbent.cutoff - loan.bundles[0].bound
        seconds = reply.seconds if reply.counted_seconds is None else reply.counted_seconds
        self._pace.learn(gap, len(loan.bundles), seconds, reply.nodes, not reply.open)
        self._patience = max(self._patience, 2 * reply.seconds)
        return accepted

    def lose(self, worker: int, crash: str | None = None) -> None:
        """Take back a worker's loan. `crash` says how it died, if that loan may be to blame."""
        self.keep(self._paused.pop(worker, ()))
        number = self.roster.remove(worker)
        if number is None or number not in self._loans:
            return
        loan = self._loans[number]
        if crash is not None:
            loan = loan._replace(bundles=[bundle._replace(strikes=bundle.strikes + 1) for bundle in loan.bundles])
            self._loans[number] = loan
        if not self.roster.is_held(number):
            self.keep(self._loans.pop(number).bundles)
        elif number not in self._overdue:
            self._overdue.append(number)
        strikes = loan.bundles[0].strikes
        if crash is not None and strikes >= MOST_STRIKES:
            raise ClusterError(f"one subtree has brought down {strikes} workers in a row. The last: {crash}")

    def recalls(self, now: float) -> list[tuple[int, Recall]]:
        """When workers go hungry, call in the oldest loans: having lasted, they are the likeliest to hold more."""
        hungry = self._hungry
        if self.pool or not hungry:
            return []
        wanted = -(-hungry // FED_BY_A_RECALL)
        due = []
        for worker, seat in self.roster.busy.items():
            loan = self._loans.get(seat.number)
            if loan is not None and seat.is_recalled:
                wanted -= 1
            elif loan is not None and RECALL_SECONDS < now - seat.since < loan.seconds - RECALL_SECONDS:
                due.append((seat.since, worker, Recall(loan.number)))
        chosen = [(worker, recall) for _, worker, recall in sorted(due)[: max(wanted, 0)]]
        for worker, _ in chosen:
            self.roster.busy[worker].is_recalled = True
        return chosen

    def find_hung(self, now: float) -> list[int]:
        """Offer late loans to other workers as well. Returns the workers that are so late that they should be ended."""
        hung = []
        for worker, seat in self.roster.busy.items():
            loan = self._loans.get(seat.number)
            # A node may be slow rather than stuck, so each try gets longer.
            allowed = self._patience if loan is None else loan.seconds + self._patience * 4 ** loan.bundles[0].strikes
            if now - seat.since > GIVE_UP * allowed:
                hung.append(worker)
            elif now - seat.since > allowed and not seat.is_late:
                seat.is_late = True
                if seat.number not in self._overdue:
                    self._overdue.append(seat.number)
        return hung

    @property
    def _all_workers(self) -> int:
        """Here and at the other hubs."""
        return len(self.roster) + self.elsewhere.workers

    @property
    def _hungry(self) -> int:
        """The idle workers, here and at the hubs that wait for nodes from here."""
        return len(self.roster.idle) + self.elsewhere.demand.idle

    def _second_try(self) -> Loan | None:
        while self._overdue:
            if loan := self._loans.get(self._overdue.pop()):
                return loan
        return None

    def _lend_searches(self, searches: list[Search], now: float, time_left: float) -> Iterator[tuple[int, Loan]]:
        """Such a loan holds no node, so it may be lost, and the proof does not wait for it."""
        for worker, point, seconds in searches if time_left > 0 else ():
            number = next(self._numbers)
            self._scouting.loans.add(number)
            self.roster.give(worker, number, now)
            yield worker, Loan(number, [], seconds, local_seconds=seconds, time_left=time_left, point=point)

    def _new_loan(self, now: float, time_left: float, waiting: list[Bundle]) -> Loan | None:
        """One of the `waiting` bundles by itself, or else some from the pool."""
        if not (waiting or self.pool) or time_left <= 0:
            return None
        max_nodes = self._node_allowance()
        if max_nodes <= 0:
            return None
        pooled = len(self.pool)
        is_alone = bool(waiting) or self.pool.is_nearly_full
        first = waiting.pop() if waiting else self.pool.pop()
        gap = self.incumbent.cutoff - first.bound
        hungry = self._hungry
        workers = len(self.roster.busy) + hungry
        terms = self._pace.terms(workers, hungry, pooled, gap, now, is_shared=self.elsewhere.workers > 0)
        # A worker starts on the best of its bundles, so a search that is to go depth-first lends them singly.
        bundles = [first]
        nodes = first.size
        while not is_alone and len(bundles) < terms.bundles and nodes + self.pool.next.size <= terms.nodes:
            bundles.append(self.pool.pop())
            nodes += bundles[-1].size
        fans_out = terms.is_feeding or (self._all_workers >= CROWD and now < CROWD_FANS_UNTIL)
        number = next(self._numbers)
        loan = Loan(number, bundles, terms.seconds, max_nodes, terms.is_feeding, fans_out, time_left=time_left)
        self._loans[number] = loan
        return loan

    def _node_allowance(self) -> int:
        if self.last_node is None:
            return NO_NODE_LIMIT
        unreserved = self.last_node - self.nodes - sum(loan.max_nodes for loan in self._loans.values())
        return -(-unreserved // len(self.roster))

    def _give(self, worker: int, loan: Loan, now: float) -> tuple[int, Loan]:
        self.roster.give(worker, loan.number, now)
        if self._searches_at_once(loan):
            return worker, loan
        # Every worker would begin with a generous ration of local search, so in a crowd only a few get one.
        is_scout = not loan.is_feeding and self.roster.is_scout(worker, self.elsewhere.workers)
        return worker, loan._replace(local_seconds=0.0, wants_point=is_scout or is_root(loan.bundles[0]))

    def _searches_at_once(self, loan: Loan) -> bool:
        """Whether local search is part of this loan: if no other worker could do it, or a portfolio is urgent."""
        lacks_portfolio = self.incumbent.best is None
        if is_root(loan.bundles[0]):  # a node limit may end the search before a scout has begun
            return len(self.roster) == 1 or (lacks_portfolio and self.last_node is not None)
        return self._all_workers == 1 or lacks_portfolio
