"""The slopes of a risk at one portfolio. At a kink, such as a tie among scenarios, there is a whole set of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbb.problem import Covariance, Floats, Ints
from distbb.problem.primitives import Drawdown, Quadratic, Risk, RiskTerm, Shortfall, SquaredShortfall

TIE = 1e-6  # relative: figures this near each other were meant to be equal
_MOST_TIES = 2000  # beyond these, one subgradient stands for the set


class Mix(NamedTuple):
    """The weights of some planes sum to `amount`, or to at most that."""

    planes: Ints
    amount: float
    is_exact: bool


class Subgradients(NamedTuple):
    """base + weights @ planes, for any weights that are not negative and meet the mixes."""

    base: Floats
    planes: Floats
    mixes: list[Mix]
    even: Floats  # the weights that treat ties alike

    @classmethod
    def smooth(cls, gradient: Floats) -> "Subgradients":
        """The set that holds only this gradient."""
        return cls(gradient, np.zeros((0, len(gradient))), [], np.zeros(0))

    @property
    def middle(self) -> Floats:
        """The subgradient that treats ties alike."""
        return self.base + self.even @ self.planes


class WorstCase(NamedTuple):
    """A term of a risk that is the worst at these weights, with its covariance if it has any."""

    term: RiskTerm
    covariance: Covariance | None
    slopes: Subgradients


def worst_cases(risk: Risk, x: Floats) -> list[WorstCase]:
    """The first of them, and any that tie with it."""
    cases = list(_cases(risk, x))
    worst = max(value for value, _, _ in cases)
    tied = [(term, covariance) for value, term, covariance in cases if value >= worst - 10 * TIE * abs(worst)]
    return [WorstCase(term, covariance, _subgradients(term, covariance, x)) for term, covariance in tied]


def _cases(risk: Risk, x: Floats) -> Iterator[tuple[float, RiskTerm, Covariance | None]]:
    for term in risk.terms:
        if isinstance(term, Quadratic):
            for covariance in term.covariances:
                yield covariance.quadratic(x - term.benchmark) + term.ridge * float(x @ x), term, covariance
        else:
            yield term.value(x), term, None


def _subgradients(term: RiskTerm, covariance: Covariance | None, x: Floats) -> Subgradients:
    if isinstance(term, Quadratic):
        assert covariance is not None
        return Subgradients.smooth(2 * (covariance.times(x - term.benchmark) + term.ridge * x))
    if isinstance(term, SquaredShortfall):
        return Subgradients.smooth(2 * (term.chances * np.minimum(term.series(x) - term.target, 0)) @ term.returns)
    if isinstance(term, Drawdown):
        return _of_drawdown(term, x)
    return _of_deviation(term, x) if term.is_centred else _of_tail(term, x)


def _of_deviation(term: Shortfall, x: Floats) -> Subgradients:
    """A scenario at the mean may count as below it, as above it, or in part."""
    series = term.series(x)
    shortfalls = term.chances @ series - series
    tolerance = TIE * np.abs(series).max()
    tied = np.flatnonzero(np.abs(shortfalls) <= tolerance)
    if len(tied) > _MOST_TIES:
        return Subgradients.smooth(term.slopes(x))
    caps = term.weight * term.chances
    below = caps * (shortfalls > tolerance)
    means = term.chances @ term.returns
    mixes = [Mix(np.array([place]), cap, False) for place, cap in enumerate(caps[tied])]
    return Subgradients(below.sum() * means - below @ term.returns, means - term.returns[tied], mixes, caps[tied] / 2)


def _tail(losses: Floats, caps: Floats, tolerance: float) -> tuple[Floats, Ints, float]:
    """The parts of the losses that lie wholly in the tail, those at its edge, and what is left for the latter."""
    order = np.argsort(-losses, kind="stable")
    last = min(int(np.searchsorted(np.cumsum(caps[order]), 1 - 1e-12)), len(order) - 1)
    edge = losses[order[last]]
    whole = caps * (losses > edge + tolerance)
    tied = np.flatnonzero((np.abs(losses - edge) <= tolerance) & (caps > 0))
    return whole, tied, max(1 - float(whole.sum()), 0.0)


def _of_tail(term: Shortfall, x: Floats) -> Subgradients:
    series = term.series(x)
    caps = term.weight * term.chances
    whole, tied, left = _tail(-series, caps, TIE * np.abs(series).max())
    if len(tied) > _MOST_TIES:
        return Subgradients.smooth(term.slopes(x))
    mixes = [Mix(np.array([place]), cap, False) for place, cap in enumerate(caps[tied])]
    mixes.append(Mix(np.arange(len(tied)), left, True))
    return Subgradients(-whole @ term.returns, -term.returns[tied], mixes, left * caps[tied] / caps[tied].sum())


def _of_drawdown(term: Drawdown, x: Floats) -> Subgradients:
    """Each fall in the tail is measured from its peak, or from any earlier one that is as high."""
    wealth = np.append(0.0, np.cumsum(term.series(x)))
    peaks = np.maximum.accumulate(wealth)
    tolerance = TIE * np.abs(wealth).max()
    caps = np.append(0.0, term.weight * term.chances)
    whole, tied, left = _tail(peaks - wealth, caps, tolerance)
    summits = np.flatnonzero(wealth >= peaks - tolerance)
    troughs = np.append(np.flatnonzero(whole), tied)
    firsts = np.searchsorted(peaks[summits], peaks[troughs] - tolerance)
    counts = np.searchsorted(summits, troughs, side="right") - firsts
    is_settled = (counts == 1) & (whole[troughs] > 0)
    if counts[~is_settled].sum() > _MOST_TIES:
        return Subgradients.smooth(term.slopes(x))

    sums = np.vstack([np.zeros(len(x)), np.cumsum(term.returns, axis=0)])
    base = whole[troughs[is_settled]] @ (sums[summits[firsts[is_settled]]] - sums[troughs[is_settled]])
    planes: list[Floats] = []
    mixes = []
    even: list[float] = []
    at_edge: list[int] = []
    for trough, first, count in zip(troughs[~is_settled], firsts[~is_settled], counts[~is_settled], strict=True):
        own = np.arange(len(planes), len(planes) + count)
        planes.extend(sums[summits[first : first + count]] - sums[trough])
        mixes.append(Mix(own, caps[trough], bool(whole[trough])))
        even += [(whole[trough] or left * caps[trough] / caps[tied].sum()) / count] * count
        if not whole[trough]:
            at_edge.extend(own)
    mixes.append(Mix(np.array(at_edge), left, True))
    return Subgradients(base, np.array(planes), mixes, np.array(even))
