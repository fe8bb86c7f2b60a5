"""A problem with risks over scenarios as variables, rows and sources of cuts."""

from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.engines.kernel.on_pieces import OnPieces, PieceRow
from distbb.engines.kernel.scenarios.core.state import FALLS, POSITIVE_SQUARES, SQUARES, WORST_SHARE
from distbb.engines.kernel.scenarios.losses import Losses, losses_of
from distbb.problem import Floats, Problem
from distbb.problem.count import scarce_count
from distbb.problem.primitives import Charge
from distbb.problem.step_cuts import step_cuts


class Extra(NamedTuple):
    """A variable beside the weights. It has one piece."""

    low: float
    high: float
    cost: float


class Source(NamedTuple):
    """A risk that is stated by cuts."""

    losses: Losses
    cap: float  # inf for the objective's own, which lies under the last variable
    is_further: bool = False  # it is not the problem's own risk


class ScenarioModel(OnPieces):
    """The variables are the weights, then the worst return if there are several, then CVaR's level or the risk."""

    perspective = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.count = scarce_count(problem)
        self.extra_variables: list[Extra] = []
        if self.has_worst:
            self.extra_variables.append(Extra(-self.largest_return, self.largest_return, -self.return_weight))
        self.scenarios: Losses | None = None  # the objective's, where each gets a row
        self.sources: list[Source] = []
        self.risk_weight = problem.objective.risk_weight * problem.risk.scale / self.unit
        self.kink_width = 0.0  # over which MAD's kinks are rounded, once a backend has found that to pay
        self.most_penalty = 0.0  # that the objective could pay for its risk and its soft limits
        if self.risk_weight:
            self._set_own_risk()
        self.rows += [PieceRow(charge, least, np.inf) for charge, least in step_cuts(problem, self.pieces)]
        self.row_prices = [np.inf] * len(self.rows)  # of a unit of excess
        self._set_soft_rows()
        self._set_caps()
        self.extra_low = np.array([extra.low for extra in self.extra_variables])
        self.extra_high = np.array([extra.high for extra in self.extra_variables])
        stated = [source.losses for source in self.sources] + ([self.scenarios] if self.scenarios else [])
        work.spend(2e-4 + 1e-8 * sum(losses.matrix.size for losses in stated))

    @property
    def is_curved(self) -> bool:
        """Whether the objective's risk is a sum of squares."""
        return self.scenarios is not None and self.scenarios.kind in (SQUARES, POSITIVE_SQUARES)

    def _set_own_risk(self) -> None:
        risk = self.problem.risk
        parts = [losses for term in risk.terms for losses in losses_of(term, risk.scale)]
        reach = 1 + 2 * max(losses.reach(self.problem.leverage) for losses in parts)
        self.most_penalty = self.risk_weight * (1 + parts[0].weights.sum()) * reach**risk.degree
        if len(parts) == 1 and parts[0].kind != FALLS:
            self.scenarios = parts[0]
            if parts[0].kind == WORST_SHARE:
                self.extra_variables.append(Extra(-reach, reach, self.risk_weight))
            return
        self.sources += [Source(losses, np.inf) for losses in parts]
        self.extra_variables.append(Extra(-reach, 2 * reach, self.risk_weight))

    def _set_soft_rows(self) -> None:
        """Each end of a soft limit is a row of its own, with an upper limit."""
        for soft in self.problem.soft_rows:
            slope, level = self.charge(soft.total)
            price = soft.price / self.unit
            self.most_penalty += price * soft.most_excess(self.problem.leverage)
            for sign, limit in ((1.0, soft.high), (-1.0, soft.low)):
                if np.isfinite(limit):
                    self.rows.append(PieceRow(Charge(sign * slope, sign * level), -np.inf, sign * limit))
                    self.row_prices.append(price)

    def _set_caps(self) -> None:
        """Each is in units of its cap, so that a miss is relative to it."""
        for cap in self.problem.risk_caps:
            risk = cap.risk or self.problem.risk
            scale = max(abs(cap.high), 1e-3 * risk.scale)
            high = cap.high / scale if risk.degree == 1 else (cap.high / scale) ** 0.5
            parts = [losses for term in risk.terms for losses in losses_of(term, scale)]
            self.sources += [Source(losses, high, cap.risk is not None) for losses in parts]

    def volatilities(self) -> Floats:
        """Of each asset, against a typical one. They only rank the assets, so outliers are clipped."""
        variances = self.problem.risk.terms[0].variances()
        return np.sqrt(variances / (np.median(variances) or 1.0)).clip(0.3, 3.0)
