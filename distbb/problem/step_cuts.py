"""A rounding cut for step fees, which docs/engines.md derives. It holds at every portfolio."""

from collections.abc import Iterator

from distbb.problem.arrays import np
from distbb.problem.primitives import Charge, Pieces, SelfFinanced, Steps
from distbb.problem.problem import Problem


def step_cuts(problem: Problem, pieces: Pieces) -> Iterator[tuple[Charge, float]]:
    """Those of all the problem's step fees. Each is a charge on the pieces, and the least that it comes to."""
    if isinstance(problem.objective, SelfFinanced):  # its fees come out of the money to invest
        return
    for cost in problem.costs:
        if isinstance(cost.total, Steps):
            yield from _rounding_cuts(problem, pieces, cost.total)


def _rounding_cuts(problem: Problem, pieces: Pieces, steps: Steps) -> Iterator[tuple[Charge, float]]:
    """Whole steps must cover the money to invest: each trade rounded up to a unit, summed, is that money rounded up.
    Envelopes miss this, since they let the last step be paid in part.
    """
    invested = problem.net_range[0]
    trades = pieces.high - steps.origin
    for unit in np.unique([np.diff(steps.ends, prepend=0).min(), steps.ends[0], min(steps.ends[-1], trades.max())]):
        needed = (invested - steps.origin.sum()) / unit if unit > 1e-3 and invested > -np.inf else 0.0
        if 1e-3 < needed % 1 < 1 - 1e-3:
            units = np.where(pieces.side != 0, np.ceil(trades / unit - 1e-9), 0.0)
            yield Charge(np.zeros_like(units), units), float(np.ceil(needed))
