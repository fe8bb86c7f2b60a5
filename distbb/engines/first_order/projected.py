"""Projected gradient with Barzilai-Borwein steps, on a risk whose kinks are rounded less and less."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from distbb.data.spec.streaming import Batches
from distbb.engines.first_order.model import ConvexModel
from distbb.engines.first_order.region import Projection
from distbb.engines.first_order.risks import risk_and_gradient
from distbb.problem import Floats

WIDTHS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)  # of the rounding, in standard deviations of the portfolio
FILE_WIDTH = 0.01  # the error of rounding falls with its square once the scenarios are dense
LONGEST_MOVE = 10.0
MOST_STEPS = 5_000
MEMORY = 10  # a step must improve on the worst of so many before it


def projected_gradient(model: ConvexModel, risk_weight: float, gains: Floats, start: Floats) -> Iterator[Floats]:
    """Ever better points for risk_weight * risk - gains @ v."""
    descent = _Descent(model, risk_weight, gains, start)
    has_kinks = model.term.degree == 1
    widths = WIDTHS if has_kinks else (0.0,)
    tolerance = 1e-6 if has_kinks else 1e-10
    for width in widths:
        if model.file is None or not 0 < width < FILE_WIDTH:
            yield from descent.run(model.in_memory, width, patience=50, tolerance=tolerance)
    if model.file is not None:  # a step now reads the whole file, but the sample has brought us close
        yield from descent.run(model.file.batches, FILE_WIDTH, patience=4, tolerance=2e-5)


class _Descent:
    """A point is v followed by CVaR's threshold, in units of a typical asset's deviation."""

    def __init__(self, model: ConvexModel, risk_weight: float, gains: Floats, start: Floats) -> None:
        self.model = model
        self.risk_weight = risk_weight
        self.gains = gains
        self.project = Projection(model.region)
        self.metric = np.append(model.region.metric, 1.0)
        threshold, _ = model.value_at_risk_and_deviation(start)
        self.best = np.append(start, threshold / model.problem.risk.scale)

    def run(self, batches: Batches, width: float, patience: int, tolerance: float) -> Iterator[Floats]:
        """Descend until `patience` steps gain less than `tolerance`, relative to the objective."""
        _, deviation = self.model.value_at_risk_and_deviation(self.best[:-1])
        width *= deviation
        point = self.best
        value, gradient, size = self._evaluate(batches, point, width)
        recent = deque([value], MEMORY)
        records = deque([value], patience + 1)
        step = 0.01 / (np.abs(gradient).max() or 1.0)
        for _ in range(MOST_STEPS):
            move = self._move(point, gradient, step)
            while True:
                slope = float(gradient @ move)
                if not slope < -1e-15 * size:
                    return
                value, next_gradient, size = self._evaluate(batches, point + move, width)
                yield self.best[:-1]
                if value <= max(recent) + 1e-4 * slope:
                    break
                move *= 0.3
            curvature = float(move @ (next_gradient - gradient))
            step = float(move @ (self.metric * move)) / curvature if curvature > 0 else np.inf
            point = point + move
            gradient = next_gradient
            if value < records[-1]:
                self.best = point
                yield point[:-1]
            recent.append(value)
            records.append(min(value, records[-1]))
            if len(records) > patience and records[0] - records[-1] <= tolerance * size:
                return
        self.model.warnings.add(f"Projected gradient was still improving when it stopped after {MOST_STEPS:,} steps.")

    def _move(self, point: Floats, gradient: Floats, step: float) -> Floats:
        direction = gradient / self.metric
        longest_step = LONGEST_MOVE / (np.abs(direction).max() or 1.0)
        target = point - min(step, longest_step) * direction
        return np.append(self.project(target[:-1]), target[-1]) - point

    def _evaluate(self, batches: Batches, point: Floats, width: float) -> tuple[float, Floats, float]:
        """The objective, its gradient, and the size of its terms."""
        problem = self.model.problem
        region = self.model.region
        v = point[:-1]
        threshold = point[-1] * problem.risk.scale
        risk, gradient, threshold_slope = risk_and_gradient(
            self.model.term, batches, self.model.mean, region.weights(v), threshold, width
        )
        gradient = self.risk_weight * np.append(region.pull_back(gradient), threshold_slope * problem.risk.scale)
        gradient[:-1] -= self.gains
        risk_cost = self.risk_weight * risk
        gain = float(self.gains @ v)
        size = abs(risk_cost) + abs(gain) + 1e-6 * self.risk_weight * problem.risk.scale
        return risk_cost - gain, gradient, size
