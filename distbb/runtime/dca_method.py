"""Local search with no tree: `--method dca`."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from distbb.common import work
from distbb.common.threads import one_blas_thread
from distbb.engines.choice import build_explorer
from distbb.problem import Floats, Problem, Result, SearchOptions, Status
from distbb.runtime.readiness import load_engine
from distbb.search import ROOT

_ROOT_SECONDS = 0.5  # after this, stop waiting for a better relaxation to start from
_LOCAL_SECONDS = 10.0


def solve_locally(
    problem: Problem,
    options: SearchOptions,
    start: Floats | None = None,
    announce: Callable[[str], None] = lambda text: None,
) -> Result:
    """Runs DCA and the swap search from each relaxation of the root. The root's bound is reported too."""
    options, _, warning = load_engine(problem, options, announce)
    with one_blas_thread(), work.limited(np.inf if options.time_limit is None else options.time_limit):
        started = time.perf_counter()
        seconds = _LOCAL_SECONDS if options.time_limit is None else options.time_limit
        explorer = build_explorer(problem, options)
        engine = explorer.engine
        heuristic = explorer.heuristic
        incumbent = explorer.incumbent
        deadline = work.now() + seconds
        assert heuristic is not None
        if start is not None:
            incumbent.offer(start, "start")
        tally = Counter(calls=0, improvements=0, swap_improvements=0)
        status = Status.INTERRUPTED
        bound = -np.inf
        has_searched = False
        with suppress(KeyboardInterrupt):
            point = explorer.open_up()
            if point is not None:
                heuristic.improve(point, incumbent, (deadline - work.now()) / 4, tally)
            while True:
                dive = engine.dive(ROOT, incumbent, 0.0, 1)
                bound = max(bound, min([dive.closed_bound, *(node.bound for node in dive.open)]))
                has_branched = all(node.code for node in dive.open)
                if dive.open and dive.point is not None and not (has_branched and has_searched):
                    heuristic.improve(dive.point, incumbent, max(deadline - work.now(), 0.0), tally)
                    has_searched = True
                if has_branched or work.now() > min(deadline, _ROOT_SECONDS):
                    break
            if incumbent.best is None:  # under tight rules, only branching may find a first portfolio
                explorer.expand(dive.open, deadline - work.now(), between_slices=lambda: not incumbent.best)
            status = Status.INFEASIBLE if bound == np.inf and incumbent.best is None else Status.LOCAL
    bound = min(bound, incumbent.loss)
    seconds = time.perf_counter() - started
    warnings = [warning] if warning else []
    return incumbent.result(
        status, bound, nodes=1, solve_seconds=seconds, engine=engine.name, dca=dict(tally), warnings=warnings
    )
