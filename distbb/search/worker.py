"""Answers loans, in whichever process it lives."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator

from distbb.common import work
from distbb.search.bundle import bundle_up, unpack
from distbb.search.explorer import SLICE_SECONDS, Expansion, Explorer
from distbb.search.incumbent import Portfolio
from distbb.search.messages import Loan, News, Recall, Reply

FEEDING_SECONDS = 0.003  # the shortest dive, since one is dear to start; idle workers wait for its open nodes
LONE_SECONDS = 0.05  # a reply of one node feeds nobody, so it is put off this long


class SubtreeWorker:
    """With `counts_work`, a loan's seconds are counted work, so that its answer does not depend on the load."""

    def __init__(
        self,
        build_explorer: Callable[[], Explorer],
        keep_going: Callable[[], bool] = lambda: True,
        counts_work: bool = False,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._counts_work = counts_work
        self._clock = clock
        started = clock()
        self._explorer = build_explorer()
        self._setup_seconds = clock() - started
        self._keep_going = keep_going
        self._known_cutoff = math.inf
        self._has_found = False
        self.change_hubs()

    def change_hubs(self) -> None:
        """A new hub numbers its news and its loans afresh, and may not know of our best portfolio."""
        self._news = News(0, None, b"")
        self._read = self._news
        self._in_hand = -1  # the number of a loan
        self._recalled = -1  # likewise

    def hear(self, message: News | Recall) -> None:
        """While `answer` runs, `keep_going` may call this. The message is taken up between dives."""
        if isinstance(message, Recall):
            self._recalled = message.number
        elif message.version > self._news.version:
            self._news = message

    def answer(self, loan: Loan) -> Reply:
        """Search the loan's subtrees until they are done, its time is up, or it is recalled."""
        return next(reply for reply in self.turns(loan) if reply is not None)

    def turns(self, loan: Loan) -> Iterator[Reply | None]:
        """Yields None between turns, where a simulation may run other workers, and the reply at the end."""
        self._take_up(loan)
        turn = FEEDING_SECONDS if loan.is_feeding else min(max(loan.seconds, FEEDING_SECONDS), SLICE_SECONDS)
        nodes = unpack(loan.bundles)
        if loan.starts:
            nodes = [node._replace(start=loan.starts.get(node.code, b"")) for node in nodes]
        done = Expansion(nodes, math.inf, 0, [], Counter(), b"")
        wall_seconds = 0.0
        counted_seconds = 0.0
        spent = 0.0
        while True:
            wall_start = self._clock()
            counted_start = work.now()
            with work.limited(loan.time_left - wall_seconds, self._keep_going):
                if loan.point is None:
                    expansion = self._explorer.expand(done.open, turn, loan.max_nodes - done.nodes, self._goes_on)
                else:
                    expansion = self._explorer.scout(loan.point)
            done = _merge(done, expansion)
            wall_seconds += self._clock() - wall_start
            counted_seconds += work.now() - counted_start
            spent = counted_seconds if self._counts_work else wall_seconds
            if not done.open or done.nodes >= loan.max_nodes or wall_seconds >= loan.time_left:
                break
            if self._explorer.has_root_point(done.open):
                break
            is_lone = loan.is_feeding and len(done.open) == 1 and spent < LONE_SECONDS
            if spent >= loan.seconds and not is_lone:
                break
            yield None
            if not self._goes_on() and not is_lone:
                break
        setup_seconds = self._setup_seconds
        self._setup_seconds = 0.0
        yield Reply(
            number=loan.number,
            open=bundle_up(done.open, self._explorer.paused),
            closed_bound=done.closed_bound,
            nodes=done.nodes,
            found=done.found or self._unconfirmed(),
            tally=dict(done.tally),
            tuning=done.tuning,
            seconds=wall_seconds,
            setup_seconds=setup_seconds,
            counted_seconds=counted_seconds if self._counts_work else None,
            starts={node.code: node.start for node in done.open if node.start},
            point=self._explorer.point,
        )

    def _take_up(self, loan: Loan) -> None:
        news = self._news
        engine = self._explorer.engine
        if news.tuning not in (self._read.tuning, engine.tuning):
            engine.adopt(news.tuning)
        self._read = news
        self._in_hand = loan.number
        self._has_found = False
        self._explorer.local_seconds = loan.local_seconds
        self._explorer.fans_out = loan.fans_out
        self._explorer.wants_point = loan.wants_point
        self._explorer.point = None
        self._adopt_portfolio()

    def _goes_on(self) -> bool:
        """A worker that finds a clearly better portfolio replies at once, so that the others can prune with it."""
        may_go_on = self._keep_going()
        self._has_found |= self._explorer.incumbent.loss < self._known_cutoff
        self._adopt_portfolio()
        return may_go_on and not self._has_found and self._recalled != self._in_hand

    def _adopt_portfolio(self) -> None:
        portfolio = self._news.portfolio
        incumbent = self._explorer.incumbent
        if portfolio is not None and portfolio.loss < incumbent.loss:
            incumbent.best = portfolio  # it was checked where it was found
        self._known_cutoff = incumbent.cutoff

    def _unconfirmed(self) -> list[Portfolio]:
        """We prune with our best portfolio, and the reply that reported it may have been lost."""
        best = self._explorer.incumbent.best
        known = self._news.portfolio
        return [best] if best is not None and (known is None or best.loss < known.loss) else []


def _merge(first: Expansion, then: Expansion) -> Expansion:
    return Expansion(
        then.open,
        min(first.closed_bound, then.closed_bound),
        first.nodes + then.nodes,
        first.found + then.found,
        first.tally + then.tally,
        then.tuning or first.tuning,
    )
