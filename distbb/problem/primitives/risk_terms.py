"""The convex forms that risk measures take. Below, y is the series of returns of x - benchmark, and E its mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.covariance import Covariance

_BLOCK = 2048  # scenarios that are gathered at a time, so that they stay in the cache
_FEW = 0.5  # of the assets: gathering more of them costs as much as a product with all


@dataclass(frozen=True, eq=False)
class Quadratic:
    """(x - benchmark)'Q(x - benchmark) + ridge·x'x, for the worst Q of the covariances."""

    benchmark: Floats
    covariances: tuple[Covariance, ...]
    ridge: float
    degree = 2

    def value(self, x: Floats) -> float:
        """The variance of these weights."""
        return max(cov.quadratic(x - self.benchmark) for cov in self.covariances) + self.ridge * float(x @ x)

    def variances(self) -> Floats:
        """Of each asset by itself, under the first covariance."""
        return self.covariances[0].variances() + self.ridge


@dataclass(frozen=True, eq=False)
class OverScenarios:
    """What the risks that are measured on return scenarios share."""

    benchmark: Floats
    returns: Floats  # scenarios by assets
    chances: Floats

    @cached_property
    def by_asset(self) -> Floats:
        """The returns transposed, so that a few assets are quick to gather."""
        return np.ascontiguousarray(self.returns.T)

    def times(self, x: Floats) -> Floats:
        """Each scenario's return on these weights."""
        held = np.flatnonzero(x)
        if len(held) > _FEW * len(x):
            return self.returns @ x
        starts = range(0, len(self.returns), _BLOCK)
        return np.concatenate([x[held] @ self.by_asset[held, start : start + _BLOCK] for start in starts])

    def series(self, x: Floats) -> Floats:
        """Each scenario's return over the benchmark: y."""
        return self.times(x - self.benchmark)

    def variances(self) -> Floats:
        """Of each asset by itself, with the scenarios weighed alike."""
        return self.returns.var(axis=0)


@dataclass(frozen=True, eq=False)
class SquaredShortfall(OverScenarios):
    """E max(target - y, 0)²."""

    target: float
    degree = 2

    def value(self, x: Floats) -> float:
        """The semivariance of these weights."""
        return float(self.chances @ np.minimum(0, self.series(x) - self.target) ** 2)


@dataclass(frozen=True, eq=False)
class Shortfall(OverScenarios):
    """If it is centred, weight·E max(E y - y, 0).

    Otherwise the least, over a level, of level + weight·E max(-y - level, 0), which is the mean of the worst 1/weight
    share of the losses.
    """

    weight: float
    is_centred: bool
    degree = 1

    def value(self, x: Floats) -> float:
        """The MAD or the CVaR of these weights."""
        series = self.series(x)
        if self.is_centred:
            return self.weight * float(self.chances @ np.maximum(self.chances @ series - series, 0))
        return -float(_tail_chances(-series, self.chances, self.weight) @ series)

    def slopes(self, x: Floats) -> Floats:
        """The g for which g·(w - benchmark) is at most the risk of any weights w, and equals it at x."""
        series = self.series(x)
        if not self.is_centred:
            return -_tail_chances(-series, self.chances, self.weight) @ self.returns
        below = self.weight * self.chances * (series < self.chances @ series)
        return (below.sum() * self.chances - below) @ self.returns


@dataclass(frozen=True, eq=False)
class Drawdown(OverScenarios):
    """The mean of the worst 1/weight share of the falls of Σy from its running peak, which starts at 0.

    A weight of at least the number of periods gives the largest fall.
    """

    weight: float
    degree = 1

    def value(self, x: Floats) -> float:
        """The drawdown of these weights."""
        wealth = np.append(0.0, np.cumsum(self.series(x)))
        falls = (np.maximum.accumulate(wealth) - wealth)[1:]
        return float(_tail_chances(falls, self.chances, self.weight) @ falls)

    def slopes(self, x: Floats) -> Floats:
        """As for a shortfall. Each period's loss counts in every fall that spans it."""
        wealth = np.append(0.0, np.cumsum(self.series(x)))
        falls = np.maximum.accumulate(wealth) - wealth
        peaks = np.maximum.accumulate(np.arange(len(wealth)) * (falls == 0))
        chances = _tail_chances(falls[1:], self.chances, self.weight)
        begun = np.bincount(peaks[1:], chances, len(wealth))[:-1]
        return -(np.cumsum(begun - chances) + chances) @ self.returns


def _tail_chances(losses: Floats, chances: Floats, weight: float) -> Floats:
    """Each scenario's part in the mean of the worst 1/weight share of the losses."""
    order = np.argsort(-losses)
    parts = np.empty(len(losses))
    covered = np.minimum(weight * np.cumsum(chances[order]), 1.0)
    covered[1:] -= covered[:-1].copy()
    parts[order] = covered
    return parts


RiskTerm = Quadratic | SquaredShortfall | Shortfall | Drawdown


class Risk(NamedTuple):
    """The worst of some terms."""

    name: str
    terms: tuple[RiskTerm, ...]
    scale: float  # the risk of a typical single asset

    @property
    def degree(self) -> int:
        """2 if doubling the weights makes it four times as large, and 1 if twice."""
        return self.terms[0].degree

    def value(self, x: Floats) -> float:
        """The largest of its terms at these weights."""
        return max(term.value(x) for term in self.terms)
