"""Risk measures as sums over batches of scenarios: exact values, and smoothed values with gradients."""

from collections.abc import Callable, Iterable

import numpy as np

from distbb.data.spec.streaming import Batches
from distbb.problem import Floats
from distbb.problem.primitives import Quadratic, RiskTerm, Shortfall, SquaredShortfall

MOST_HELD = 4_000_000  # portfolio returns held at once
BINS = 4096

# Each call goes through all the scenarios: (the portfolio's losses, their probabilities), batch by batch.
Losses = Callable[[], Iterable[tuple[Floats, Floats]]]


def tail_share(term: RiskTerm) -> float:
    """The share of the scenarios that CVaR is the mean of. 1 for the other risks, which have no level to find."""
    return 1 / term.weight if isinstance(term, Shortfall) and not term.is_centred else 1.0


def penalties(
    term: Shortfall | SquaredShortfall, losses: Floats, centre: float, width: float = 0.0
) -> tuple[Floats, Floats]:
    """What each loss adds to the risk, and its derivative. A kink is rounded over `width`.

    `centre` is the mean loss for MAD, the value at risk for CVaR, and minus the target for semivariance.
    """
    excess = losses - centre
    if isinstance(term, SquaredShortfall):
        excess = np.maximum(excess, 0)
        return excess**2, 2 * excess
    signs = np.clip(excess / width, -1, 1) if width else np.sign(excess)
    sizes = signs * (excess - width * signs / 2) + width / 2
    half = term.weight / 2
    if term.is_centred:  # the excesses average zero
        return half * sizes, half * signs
    return centre + half * (excess + sizes), half * (1 + signs)


def risk_and_gradient(
    term: Quadratic | Shortfall | SquaredShortfall,
    batches: Batches,
    mean: Floats,
    x: Floats,
    threshold: float,
    width: float = 0.0,
) -> tuple[float, Floats, float]:
    """The risk and its derivatives in x and in `threshold`. CVaR is its minimum over the threshold.

    `mean` is that of all the scenarios, of which `batches` may be a sample.
    """
    active = x - term.benchmark
    if isinstance(term, Quadratic):
        product = term.covariances[0].times(active)
        variance = float(active @ product + term.ridge * x @ x)
        return variance, 2 * (product + term.ridge * x), 0.0
    has_threshold = tail_share(term) < 1
    centre = threshold if has_threshold else _fixed_centre(term, mean, active)
    value = 0.0
    gradient = np.zeros(len(x))
    total_slope = 0.0
    for returns, probabilities in batches():
        values, slopes = penalties(term, -(returns @ active), centre, width)
        slopes *= probabilities
        value += float(probabilities @ values)
        total_slope += float(slopes.sum())
        gradient -= slopes @ returns
    if isinstance(term, Shortfall) and term.is_centred:
        gradient += total_slope * mean
    threshold_slope = 1 - total_slope if has_threshold else 0.0
    return value, gradient, threshold_slope


def exact_risk(term: Shortfall | SquaredShortfall, batches: Batches, mean: Floats, x: Floats) -> float:
    """The scenario risk of x, in memory that does not grow past `MOST_HELD` scenarios."""
    active = x - term.benchmark

    def read() -> Iterable[tuple[Floats, Floats]]:
        return ((-(returns @ active), probabilities) for returns, probabilities in batches())

    losses: Losses = read
    if tail_share(term) < 1:
        held = _between(read, -np.inf, np.inf)
        level = 1 - tail_share(term)
        if held is None:
            centre = quantile(losses, level)
        else:
            losses = lambda: [held]  # noqa: E731
            centre = sorted_quantile(*held, level)
    else:
        centre = _fixed_centre(term, mean, active)
    return sum(float(probabilities @ penalties(term, values, centre)[0]) for values, probabilities in losses())


def _fixed_centre(term: Shortfall | SquaredShortfall, mean: Floats, active: Floats) -> float:
    return -term.target if isinstance(term, SquaredShortfall) else -float(mean @ active)


def sorted_quantile(values: Floats, probabilities: Floats, level: float) -> float:
    """The least value at which the cumulative probability reaches `level`, found by sorting."""
    order = np.argsort(values)
    cumulative = np.cumsum(probabilities[order])
    rank = min(int(np.searchsorted(cumulative, level)), len(order) - 1)
    return float(values[order[rank]])


def quantile(losses: Losses, level: float) -> float:
    """The quantile of more losses than memory holds.

    Histograms narrow the range, a pass each, until the losses left in it can be sorted.
    """
    low, high = _extremes(losses, -np.inf, np.inf)
    while low < high:
        edges = np.linspace(low, high, BINS + 1)
        # Cell 0 is below the range, cell BINS + 1 holds the losses equal to `high`, and the last is above.
        edges = np.append(np.minimum(edges, high), np.nextafter(high, np.inf))
        cells = np.zeros(BINS + 3)
        for values, probabilities in losses():
            cells += np.bincount(np.searchsorted(edges, values, "right"), probabilities, BINS + 3)
        reached = np.cumsum(cells)
        cell = int(np.clip(np.searchsorted(reached, level), 1, BINS + 1))
        low = edges[cell - 1]
        high = np.nextafter(edges[cell], -np.inf)
        held = _between(losses, low, high)
        if held is not None:
            return sorted_quantile(*held, level - reached[cell - 1]) if len(held[0]) else float(low)
        low, high = _extremes(losses, low, high)
    return low


def _extremes(losses: Losses, low: float, high: float) -> tuple[float, float]:
    least = np.inf
    most = -np.inf
    for values, _ in losses():
        inside = values[(values >= low) & (values <= high)]
        least = inside.min(initial=least)
        most = inside.max(initial=most)
    return float(least), float(most)


def _between(losses: Losses, low: float, high: float) -> tuple[Floats, Floats] | None:
    """The losses in the range with their probabilities, or None if they are too many to hold."""
    parts = []
    count = 0
    for values, probabilities in losses():
        inside = (values >= low) & (values <= high)
        parts.append(np.array([values[inside], probabilities[inside]]))
        count += int(inside.sum())
        if count > MOST_HELD:
            return None
    values, probabilities = np.hstack(parts)
    return values, probabilities
