"""Stochastic mirror descent with the entropy as mirror map (Khouna, Stumpf Mascles and Ngamou, 2023)."""

from collections.abc import Iterator

import numpy as np

from distbb.engines.first_order.model import ConvexModel
from distbb.engines.first_order.region import EntropicProjection
from distbb.engines.first_order.risks import risk_and_gradient, tail_share
from distbb.problem import Floats
from distbb.problem.primitives import Quadratic

# A round's step is the change in the logarithm of a typical weight. Each round starts from the average so far.
FIRST_STEPS = (0.3, 0.2, 0.1, 0.05, 0.03, 0.02)
LAST_STEPS = (0.01, 0.01, 0.01, 0.005, 0.005, 0.005)  # these rounds are averaged together
BATCHES_A_ROUND = 400
BATCH = 512
TAIL_SCENARIOS = 25  # a batch holds about this many beyond the value at risk
FLOOR = 1e-9  # a weight that fell to zero could never grow again


def mirror_descent(model: ConvexModel, risk_weight: float, gains: Floats, start: Floats) -> Iterator[Floats]:
    """Ever better points for risk_weight * risk - gains @ v."""
    project = EntropicProjection(model.region)
    average = project(np.log(start + 0.1 / len(start)))
    for step in FIRST_STEPS:
        for average in _round(model, project, risk_weight, gains, average, step):  # noqa: B020
            yield average
    earlier = average
    for done, step in enumerate(LAST_STEPS):
        for average in _round(model, project, risk_weight, gains, average, step):  # noqa: B020
            combined = (done * earlier + average) / (done + 1)
            yield combined
        earlier = combined


def _round(
    model: ConvexModel, project: EntropicProjection, risk_weight: float, gains: Floats, v: Floats, step: float
) -> Iterator[Floats]:
    """Take steps of one size, and yield their running average now and then."""
    region = model.region
    size = _batch_size(model)
    pool, picks = model.draw(size * BATCHES_A_ROUND)
    probabilities = np.full(size, 1 / size)
    threshold, deviation = model.value_at_risk_and_deviation(v)
    total = np.zeros(len(v))
    typical = 0.0
    for count, rows in enumerate(picks.reshape(-1, size), 1):
        batch = [(pool[rows], probabilities)]
        _, gradient, threshold_slope = risk_and_gradient(
            model.term, batch.copy, model.mean, region.weights(v), threshold
        )
        gradient = risk_weight * region.pull_back(gradient) - gains
        gradient -= region.rows[0] * _level(model, gradient, v)
        typical += (float(np.abs(gradient / region.metric).mean()) - typical) / count
        scaled_step = step * gradient / (region.metric * (typical or 1.0))
        v = project(np.log(np.maximum(v, FLOOR)) - scaled_step)
        threshold -= 0.2 * step * deviation * threshold_slope
        total += v
        if count % 50 == 0:
            yield total / count


def _level(model: ConvexModel, gradient: Floats, v: Floats) -> float:
    """The part of a gradient that a fixed budget cancels. Left in, it would shrink the steps."""
    return model.region.has_fixed_budget * float((v * model.region.rows[0]) @ gradient / max(v.sum(), FLOOR))


def _batch_size(model: ConvexModel) -> int:
    if isinstance(model.term, Quadratic):
        return 1  # the covariance gives the gradient exactly
    return int(np.clip(TAIL_SCENARIOS / tail_share(model.term), BATCH, 16 * BATCH))
