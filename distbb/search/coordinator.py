"""The state machine that owns the pool, the incumbent and the global bound. It has no clock and sends nothing."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator

from distbb.errors import ClusterError
from distbb.search.bundle import Bundle
from distbb.search.incumbent import Incumbent, Portfolio
from distbb.search.messages import NO_NODE_LIMIT, Loan, News, Recall, Reply
from distbb.search.pace import Pace
from distbb.search.pool import Pool
from distbb.search.roster import Roster
from distbb.search.state import SearchState

MOST_STRIKES = 4
PATIENCE = 10.0  # seconds past its time, at least, before a loan is also given to another worker
GIVE_UP = 4  # a worker that is late by this many times the patience counts as hung
RECALL_SECONDS = 0.02  # about what a recall takes to act
FED_BY_A_RECALL = 16  # idle workers; eager recalls swamp the driver with crumbs
ROUNDING = 1e-13


class Coordinator:
    """Every portfolio lies in the pool, in an unsettled loan, or at a loss of at least `closed_bound`.

    The first reply to a loan settles it. Until then the loan is kept, so a lost worker costs only time.
    """

    def __init__(
        self, incumbent: Incumbent, state: SearchState, pool_bytes: float, node_limit: int | None = None
    ) -> None:
        self.incumbent = incumbent
        self.roster = Roster()
        self.closed_bound = state.closed_bound
        self.nodes = state.nodes
        self.tally = Counter(state.tally)
        if state.portfolio is not None:
            incumbent.offer(state.portfolio.weights, state.portfolio.source)
        self.news = News(1, incumbent.best, state.tuning)
        self._last_node = None if node_limit is None else state.nodes + node_limit
        self._bound = state.bound
        self._pool = Pool(pool_bytes)
        self._pool_bytes = pool_bytes
        self._loans: dict[int, Loan] = {}
        self._overdue: list[int] = []  # loans that want a second worker
        self._suspects: list[Bundle] = []  # lent one at a time, so that the blame for a crash is clear
        self._paused: dict[int, list[Bundle]] = {}  # kept for the worker that can go on with them
        self._has_slow_nodes = False  # some below the root were paused
        self._numbers = itertools.count()
        self._pace = Pace()
        self._patience = PATIENCE
        self._keep(state.open)

    @property
    def bound(self) -> float:
        """No portfolio has a smaller loss."""
        least = min(self.closed_bound, self._pool.bound, *(bundle.bound for bundle in self._outside_pool()))
        self._bound = max(self._bound, least)
        return min(self._bound, self.incumbent.loss)

    @property
    def open_nodes(self) -> int:
        """In the pool, paused, or out on loan."""
        return self._pool.nodes + sum(bundle.size for bundle in self._outside_pool())

    @property
    def is_exhausted(self) -> bool:
        """Nothing is left that could beat the cutoff."""
        if self._pool:
            return False
        cutoff = self.incumbent.cutoff
        return all(bundle.bound >= cutoff for bundle in self._outside_pool())

    @property
    def is_proved(self) -> bool:
        """Whether there is a portfolio, and the bound is within the gap of it."""
        cutoff = self.incumbent.cutoff
        return self.incumbent.best is not None and self.bound >= cutoff - ROUNDING * abs(cutoff)

    @property
    def is_out_of_nodes(self) -> bool:
        """Whether the node limit is reached."""
        return self._last_node is not None and self.nodes >= self._last_node

    def state(self, seconds: float) -> SearchState:
        """What a checkpoint keeps. The nodes of unsettled loans are open in it."""
        return SearchState(
            [*self._pool, *self._outside_pool()],
            self.closed_bound,
            self.bound,
            self.incumbent.best,
            self.news.tuning,
            self.nodes,
            dict(self.tally),
            seconds,
        )

    def start_over(self) -> None:
        """From the root, where a new engine must tune itself. The portfolio and the bound stay; the workers go."""
        self._bound = self.bound
        self.closed_bound = math.inf
        self.roster = Roster()
        self.news = News(self.news.version + 1, self.incumbent.best, b"")
        self._pool = Pool(self._pool_bytes)
        self._pace = Pace()
        self._loans = {}
        self._overdue = []
        self._suspects = []
        self._paused = {}
        self._keep(SearchState().open)

    def join(self, worker: int) -> None:
        """A worker is ready for loans. Paused nodes whose worker has left go back to the pool."""
        self.roster.add(worker)
        for absent in self._paused.keys() - self.roster.seats.keys():
            self._keep(self._paused.pop(absent))

    def step_aside(self, worker: int) -> None:
        """An idle worker leaves. Its paused nodes wait for it, until another worker joins."""
        self.roster.remove(worker)
        self._bound = self.bound  # so that it does not depend on when progress was shown

    def assign(self, now: float, time_left: float = math.inf, queue: bool = True) -> Iterator[tuple[int, Loan]]:
        """Loans for idle workers and, if work is plentiful, one to `queue` behind each running loan.

        The worker that replied last is served first, since its engine is warm for the nodes that it handed back.
        """
        roster = self.roster
        for worker in [worker for worker in self._paused if worker in roster.idle]:
            if loan := self._new_loan(now, time_left, self._paused[worker]):
                yield self._give(worker, loan, now)
            if not self._paused[worker]:
                del self._paused[worker]
        while self._hungry(now):
            loan = self._second_try() or self._new_loan(now, time_left, self._suspects)
            if loan is None:
                break
            yield self._give(next(reversed(roster.idle)), loan, now)
        while queue and roster.unqueued and self._can_queue():
            loan = self._new_loan(now, time_left, [])
            if loan is None:
                break
            yield self._give(next(iter(roster.unqueued)), loan, now)

    def settle(self, worker: int, reply: Reply, now: float) -> list[Portfolio]:
        """Take a reply, however late or repeated. Returns the portfolios that became the incumbent."""
        self.roster.take(worker, reply.number, now)
        accepted = [found for found in reply.found if self.incumbent.offer(found.weights, found.source)]
        if accepted:
            self.closed_bound = min(self.closed_bound, self._pool.prune(self.incumbent.cutoff))
        loan = self._loans.pop(reply.number, None)
        tuning = self.news.tuning
        if loan is not None:
            self._keep(bundle for bundle in reply.open if not bundle.is_paused)
            if paused := [bundle for bundle in reply.open if bundle.is_paused]:
                self._paused.setdefault(worker, []).extend(paused)
                self._has_slow_nodes |= bool(self._pool)
                if worker not in self.roster.seats:
                    self._keep(self._paused.pop(worker))
            self.closed_bound = min(self.closed_bound, reply.closed_bound)
            self.nodes += reply.nodes
            self.tally.update(reply.tally)
            gap = self.incumbent.cutoff - loan.bundles[0].bound
            seconds = reply.seconds if reply.counted_seconds is None else reply.counted_seconds
            self._pace.learn(gap, len(loan.bundles), seconds, reply.nodes, not reply.open)
            self._patience = max(self._patience, 2 * reply.seconds)
            tuning = reply.tuning or tuning
        if accepted or tuning is not self.news.tuning:
            self.news = News(self.news.version + 1, self.incumbent.best, tuning)
        return accepted

    def lose(self, worker: int, crash: str | None = None) -> None:
        """Take back a worker's loans. `crash` says how it died, if the loan in hand may be to blame."""
        most_strikes = 0
        self._keep(self._paused.pop(worker, ()))
        for place, number in enumerate(self.roster.remove(worker)):
            if number not in self._loans:
                continue
            loan = self._loans[number]
            if crash is not None and place == 0:
                loan = loan._replace(bundles=[bundle._replace(strikes=bundle.strikes + 1) for bundle in loan.bundles])
                self._loans[number] = loan
                most_strikes = loan.bundles[0].strikes
            if not self.roster.is_held(number):
                self._keep(self._loans.pop(number).bundles)
            elif number not in self._overdue:
                self._overdue.append(number)
        if most_strikes >= MOST_STRIKES:
            raise ClusterError(f"one subtree has brought down {most_strikes} workers in a row. The last: {crash}")

    def recalls(self, now: float) -> list[tuple[int, Recall]]:
        """When workers go hungry, call in the oldest loans: having lasted, they are the likeliest to hold more."""
        hungry = self._hungry(now)
        if self._pool or not hungry:
            return []
        wanted = -(-hungry // FED_BY_A_RECALL)
        due = []
        for worker, seat in self.roster.seats.items():
            loan = self._loans.get(seat.numbers[0]) if seat.numbers else None
            if loan is not None and seat.is_recalled:
                wanted -= 1
            elif loan is not None and RECALL_SECONDS < now - seat.since < loan.seconds - RECALL_SECONDS:
                due.append((seat.since, worker, Recall(loan.number)))
        chosen = [(worker, recall) for _, worker, recall in sorted(due)[: max(wanted, 0)]]
        for worker, _ in chosen:
            self.roster.seats[worker].is_recalled = True
        return chosen

    def find_hung(self, now: float) -> list[int]:
        """Offer late loans to other workers as well. Returns the workers that are so late that they should be ended."""
        hung = []
        for worker, seat in self.roster.seats.items():
            if not seat.numbers:
                continue
            loan = self._loans.get(seat.numbers[0])
            # A node may be slow rather than stuck, so each try gets longer.
            allowed = self._patience if loan is None else loan.seconds + self._patience * 4 ** loan.bundles[0].strikes
            if now - seat.since > GIVE_UP * allowed:
                hung.append(worker)
            elif now - seat.since > allowed and not seat.is_late:
                self.roster.mark_late(worker)
                self._overdue += [number for number in seat.numbers if number not in self._overdue]
        return hung

    def _hungry(self, now: float) -> int:
        """The idle workers that are worth feeding."""
        spare = max(len(self.roster) - self._pace.usable_workers(now), 0)
        return max(len(self.roster.idle) - spare, 0)

    def _outside_pool(self) -> Iterator[Bundle]:
        yield from self._suspects
        for bundles in self._paused.values():
            yield from bundles
        for loan in self._loans.values():
            yield from loan.bundles

    def _keep(self, bundles: Iterable[Bundle]) -> None:
        cutoff = self.incumbent.cutoff
        for bundle in bundles:
            if bundle.bound >= cutoff:
                self.closed_bound = min(self.closed_bound, bundle.bound)
            elif bundle.strikes:
                self._suspects.append(bundle)
            else:
                self._pool.push(bundle)

    def _can_queue(self) -> bool:
        if self._suspects or self._overdue or self._has_slow_nodes:  # these wait for a worker to fall idle
            return False
        return self._pace.has_spare(len(self.roster), len(self._pool), self.incumbent.cutoff - self._pool.bound)

    def _second_try(self) -> Loan | None:
        while self._overdue:
            if loan := self._loans.get(self._overdue.pop()):
                return loan
        return None

    def _new_loan(self, now: float, time_left: float, waiting: list[Bundle]) -> Loan | None:
        """One of the `waiting` bundles by itself, or else some from the pool."""
        if not (waiting or self._pool) or time_left <= 0:
            return None
        max_nodes = self._node_allowance()
        if max_nodes <= 0:
            return None
        pooled = len(self._pool)
        is_alone = bool(waiting) or self._pool.is_nearly_full
        first = waiting.pop() if waiting else self._pool.pop()
        gap = self.incumbent.cutoff - first.bound
        hungry = self._hungry(now)
        busy = len(self.roster) - len(self.roster.idle)
        terms = self._pace.terms(busy + hungry, hungry, pooled, gap, now)
        # A worker starts on the best of its bundles, so a search that is to go depth-first lends them singly.
        bundles = [first, *(self._pool.pop() for _ in range(0 if is_alone else terms.bundles - 1))]
        loan = Loan(next(self._numbers), bundles, terms.seconds, max_nodes, terms.dives, time_left=time_left)
        self._loans[loan.number] = loan
        return loan

    def _node_allowance(self) -> int:
        if self._last_node is None:
            return NO_NODE_LIMIT
        unreserved = self._last_node - self.nodes - sum(loan.max_nodes for loan in self._loans.values())
        return -(-unreserved // len(self.roster))

    def _give(self, worker: int, loan: Loan, now: float) -> tuple[int, Loan]:
        self.roster.give(worker, loan.number, now)
        # Every worker would begin with a generous ration of local search, so in a crowd only a few get one.
        # A loan that others are waiting on has no time for it.
        is_alone = len(self._loans) == 1 or self.incumbent.best is None
        return worker, loan._replace(searches_locally=is_alone or (loan.dives == 1 and self.roster.is_scout(worker)))
