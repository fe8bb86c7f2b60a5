"""The rounds in which every engine looks for the diagonals that bound its root best."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distbb.engines.perspective.diagonal import Diagonal
from distbb.problem import Floats

STIFFNESS = 3.0  # times a typical variance, on the square of each equation's miss
ROUNDS = 6
_MANY_ASSETS = 700  # with more, a round takes one Newton step in place of three

Choice = TypeVar("Choice")


class Trial(NamedTuple, Generic[Choice]):
    """The root's relaxation under some diagonals."""

    bound: float
    gains: Floats  # what a unit of each asset's diagonal adds to that bound
    choice: Choice  # whatever the engine needs to go on with them


def perspective_gains(amounts: Floats, shares: Floats) -> Floats:
    """x²(1/z - 1) for each asset, from arrays over its pieces."""
    return (amounts**2 / np.maximum(shares, 1e-12)).sum(axis=0) - amounts.sum(axis=0) ** 2


def tuning_rounds(
    finders: Sequence[Diagonal], try_out: Callable[[list[Floats]], Trial[Choice]], best: Trial[Choice]
) -> Iterator[Trial[Choice]]:
    """Yields the best trial so far after each round. Each round leans towards the gains of the last."""
    if all(finder.is_singular for finder in finders):
        return
    gains = None
    for _ in range(ROUNDS):
        trial = try_out([finder.improve(gains, 3 if finder.size < _MANY_ASSETS else 1) for finder in finders])
        gains = trial.gains
        if trial.bound > best.bound:
            best = trial
        yield best
