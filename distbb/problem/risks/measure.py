"""What the file of a risk measure holds beside its keys, under the name MEASURE."""

from collections.abc import Callable
from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import RiskTerm
from distbb.problem.statement import RelativeMarket, Statement


class Measure(NamedTuple):
    """What the file of a risk measure holds under the name MEASURE."""

    term: Callable[[Statement, RelativeMarket], RiskTerm]  # against one benchmark
    reads: tuple[str, ...] = ()  # keys that have no effect under other measures. Without "covariance" it gets returns.
    may_be_negative: bool = False


def scenarios(stated: Statement, market: RelativeMarket) -> tuple[Floats, Floats, Floats]:
    """The benchmark, the returns and their probabilities."""
    assert market.returns is not None
    equal = np.full(len(market.returns), 1 / len(market.returns))
    return market.benchmark, market.returns, equal if stated.probabilities is None else stated.probabilities
