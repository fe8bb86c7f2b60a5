"""The state machine that lends a ledger's nodes to workers. It has no clock and sends nothing."""

import itertools
import math
from collections.abc import Iterable, Iterator

from distbb.errors import ClusterError
from distbb.problem import Floats
from distbb.search.bundle import Bundle, is_root
from distbb.search.incumbent import Portfolio
from distbb.search.ledger import Best, Ledger
from distbb.search.messages import NO_NODE_LIMIT, Elsewhere, Loan, Recall, Reply
from distbb.search.pace import Pace
from distbb.search.roster import Roster
from distbb.search.state import SearchState

MOST_STRIKES = 4
PATIENCE = 10.0  # seconds past its time, at least, before a loan is also given to another worker
GIVE_UP = 4  # a worker that is late by this many times the patience counts as hung
RECALL_SECONDS = 0.005  # about what a recall takes to act
SCOUTING_SHARE = 0.1  # of the time so far, for one local search: the others may soon be waiting for its nodes
ROOT_SCOUTING_SHARE = 0.25  # likewise, for one that is made while the root is solved
FED_BY_A_RECALL = 4  # idle workers; eager recalls bring back only crumbs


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
        self._root_point: Floats | None = None  # while the root is being solved, and the other workers wait
        self._scouting: int | None = None  # the number of the loan that searches locally from there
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
        for worker in [worker for worker in self._paused if worker in roster.idle]:
            if loan := self._new_loan(now, time_left, self._paused[worker]):
                yield self._give(worker, loan, now)
            if not self._paused[worker]:
                del self._paused[worker]
        while roster.idle and (loan := self._second_try() or self._new_loan(now, time_left, self._suspects)):
            yield self._give(next(reversed(roster.idle)), loan, now)
        if self._root_point is not None and roster.idle and time_left > 0:
            yield from self._scout(now, time_left)

    def is_unsettled(self, number: int) -> bool:
        """Whether a reply to this loan would be the first."""
        return number in self._loans or number == self._scouting

    def settle(self, worker: int, reply: Reply) -> list[Portfolio]:
        """Take a reply, however late or repeated. Returns the portfolios that became the incumbent."""
        self.roster.take(worker, reply.number)
        accepted = [found for found in reply.found if self.offer(found)]
        loan = self._loans.pop(reply.number, None)
        if reply.number == self._scouting:
            self._scouting = None
            self.tally.update(reply.tally)
        if loan is None:
            return accepted
        self._root_point = reply.point
        self.keep(bundle for bundle in reply.open if not bundle.is_paused)
        if paused := [bundle for bundle in reply.open if bundle.is_paused]:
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
    def _hungry(self) -> int:
        """The idle workers, here and at the hubs that wait for nodes from here."""
        return len(self.roster.idle) + self.elsewhere.demand.idle

    def _second_try(self) -> Loan | None:
        while self._overdue:
            if loan := self._loans.get(self._overdue.pop()):
                return loan
        return None

    def _scout(self, now: float, time_left: float) -> Iterator[tuple[int, Loan]]:
        """Local search for one idle worker, which spares the root's worker that. It holds no node, so may be lost."""
        roster = self.roster
        if not self._loans or (self._scouting is not None and roster.is_held(self._scouting)):
            return
        worker = next((idle for idle in roster.idle if roster.is_scout(idle, self.elsewhere.workers)), None)
        if worker is None:
            return
        number = self._scouting = next(self._numbers)
        seconds = ROOT_SCOUTING_SHARE * now
        roster.give(worker, number, now)
        yield worker, Loan(number, [], seconds, local_seconds=seconds, time_left=time_left, point=self._root_point)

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
        bundles = [first, *(self.pool.pop() for _ in range(0 if is_alone else terms.bundles - 1))]
        loan = Loan(next(self._numbers), bundles, terms.seconds, max_nodes, terms.is_feeding, time_left=time_left)
        self._loans[loan.number] = loan
        return loan

    def _node_allowance(self) -> int:
        if self.last_node is None:
            return NO_NODE_LIMIT
        unreserved = self.last_node - self.nodes - sum(loan.max_nodes for loan in self._loans.values())
        return -(-unreserved // len(self.roster))

    def _give(self, worker: int, loan: Loan, now: float) -> tuple[int, Loan]:
        self.roster.give(worker, loan.number, now)
        return worker, loan._replace(local_seconds=self._local_seconds(worker, loan, now))

    def _local_seconds(self, worker: int, loan: Loan, now: float) -> float:
        """Every worker would begin with a generous ration of local search, so in a crowd only a few get one."""
        is_alone = len(self.roster) + self.elsewhere.workers == 1
        if is_alone or self.incumbent.best is None:
            return math.inf
        if is_root(loan.bundles[0]):
            return 0.0 if self._root_point is not None and len(self.roster) > 1 else math.inf
        if loan.is_feeding or not self.roster.is_scout(worker, self.elsewhere.workers):
            return 0.0
        return SCOUTING_SHARE * now
