"""Short searches that ask whether any portfolio meets some rules, or which comes nearest."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from distbb.common import work
from distbb.engines.choice import build_explorer, choose_engine
from distbb.problem import Floats, Problem, SearchOptions, plain_reason
from distbb.runtime.readiness import load_engine
from distbb.search import ROOT

_SLICE_SECONDS = 0.2
_SHARE = 0.3  # of the time that is left, for one search


class Probe(NamedTuple):
    """What one short search found."""

    weights: Floats | None
    is_certain: bool  # that there is none or, where the best was asked for, that this is it


class Prober:
    """All its searches share one allowance of time."""

    def __init__(self, problem: Problem, options: SearchOptions, seconds: float) -> None:
        engine = "highs" if choose_engine(problem, options) == "highs" else "auto"
        self._options = replace(SearchOptions(), engine=engine, gap=1e-6, seed=options.seed)
        self._left = seconds

    @property
    def has_time(self) -> bool:
        """Whether enough is left for another search."""
        return self._left > _SLICE_SECONDS

    def search(self, problem: Problem, wants_best: bool = False) -> Probe:
        """Stop at the first portfolio, unless the caller `wants_best`."""
        if plain_reason(problem) is not None:
            return Probe(None, True)
        if not self.has_time:
            return Probe(None, False)
        options = load_engine(problem, self._options).options
        started = time.perf_counter()
        explorer = build_explorer(problem, options)
        incumbent = explorer.incumbent
        pool = [ROOT]
        closed_bound = math.inf

        def goes_on() -> bool:
            return wants_best or incumbent.best is None

        allowance = _SHARE * self._left
        with work.limited(allowance):
            while pool and goes_on() and time.perf_counter() < started + allowance:
                expansion = explorer.expand(pool, _SLICE_SECONDS, between_slices=goes_on)
                pool = expansion.open
                closed_bound = min(closed_bound, expansion.closed_bound)
        self._left -= time.perf_counter() - started
        return Probe(incumbent.best and incumbent.best.weights, not pool and closed_bound >= incumbent.cutoff)
