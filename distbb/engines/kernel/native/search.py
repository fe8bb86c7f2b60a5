"""What the compiled search of every backend keeps count of, and how it takes a portfolio or closes a node.

Compiled code reads no clock. Each costly routine adds a rough estimate of its nanoseconds to `work`: a fixed overhead,
plus a rate for each entry that it touches. That decides when a dive pauses, and enters no bound.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.engines.kernel.native.jit import inlined

SEARCH_COUNTERS = [
    ("work", "f8"),
    ("nodes", "i8"),
    ("loss", "f8"),  # of the incumbent
    ("cutoff", "f8"),
    ("gap", "f8"),
    ("absolute_gap", "f8"),
    ("closed_bound", "f8"),
    ("use_fixing", "i8"),
]


class Call(NamedTuple):
    """What Python asks of one call of compiled code, in the model's units."""

    is_cold: bool
    precision: float  # of the first node, relative to its bound
    bound: float = -np.inf  # inherited
    max_nodes: int = 0  # none: only relax the first node
    work: float = 0.0


@inlined
def close(counters: Any, bound: float) -> None:
    """Whatever is pruned or fixed away still counts in the reported bound."""
    counters.closed_bound = min(counters.closed_bound, bound)


@inlined
def accept(counters: Any, loss: float) -> bool:
    """Take a portfolio's loss as the incumbent's, if it is better by more than rounding.

    The cutoff uses just under the whole gap, so that it stays above the one that Python derives from the rechecked
    loss. Otherwise rounding alone would make the dive's pruning untrusted.
    """
    if not loss < counters.loss - 1e-3 * counters.absolute_gap:
        return False
    counters.loss = loss
    counters.cutoff = loss - 0.99 * max(counters.gap * abs(loss), counters.absolute_gap)
    return True
