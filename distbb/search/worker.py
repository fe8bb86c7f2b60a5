"""Answers loans, in whichever process it lives."""

import time
from collections.abc import Callable

from distbb.search.bundle import bundle_up, unpack
from distbb.search.explorer import Explorer
from distbb.search.messages import Loan, News, Reply
from distbb.tree.incumbent import Portfolio


class SubtreeWorker:
    def __init__(self, build_explorer: Callable[[], Explorer], keep_going: Callable[[], bool] = lambda: True) -> None:
        started = time.perf_counter()
        self._explorer = build_explorer()
        self._setup_seconds = time.perf_counter() - started
        self._keep_going = keep_going
        self._news = self._read = News(0, None, b"")
        self._known_loss = self._explorer.incumbent.loss

    def hear(self, news: News) -> None:
        """May be called from another thread while `answer` runs, which takes the news up between slices."""
        if news.version > self._news.version:
            self._news = news

    def answer(self, loan: Loan) -> Reply:
        started = time.perf_counter()
        self._adopt_tuning()
        self._adopt_portfolio()
        done = self._explorer.expand(unpack(loan.bundles), loan.seconds, loan.max_nodes, self._between_slices)
        bundles = bundle_up(done.open)
        setup_seconds, self._setup_seconds = self._setup_seconds, 0.0
        seconds = time.perf_counter() - started
        return Reply(
            loan.number,
            bundles,
            done.closed_bound,
            done.nodes,
            done.found or self._unconfirmed(),
            dict(done.tally),
            done.tuning,
            seconds,
            setup_seconds,
        )

    def _unconfirmed(self) -> list[Portfolio]:
        """We prune with our best portfolio, and the reply that reported it may have been lost."""
        best, known = self._explorer.incumbent.best, self._news.portfolio
        return [best] if best is not None and (known is None or best.loss < known.loss) else []

    def _between_slices(self) -> bool:
        """A worker that finds a portfolio replies at once, so that the others can prune with it."""
        has_found = self._explorer.incumbent.loss < self._known_loss
        self._adopt_portfolio()
        return not has_found and self._keep_going()

    def _adopt_tuning(self) -> None:
        news, engine = self._news, self._explorer.engine
        if news.tuning not in (self._read.tuning, engine.tuning):
            engine.adopt(news.tuning)
        self._read = news

    def _adopt_portfolio(self) -> None:
        portfolio, incumbent = self._news.portfolio, self._explorer.incumbent
        if portfolio is not None and portfolio.loss < incumbent.loss:
            incumbent.best = portfolio  # the driver has checked it
        self._known_loss = incumbent.loss
