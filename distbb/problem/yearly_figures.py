"""A portfolio's return and risk in yearly units. Means and variances grow with time, and do not compound."""

from distbb.problem.arrays import Floats, np
from distbb.problem.problem import Problem
from distbb.problem.scoring import paid_in_full
from distbb.problem.statement import RelativeMarket


def yearly_figures(problem: Problem, x: Floats) -> dict[str, float]:
    """One-off costs are paid once a year, or once in each horizon if that is given.

    Of several scenarios or benchmarks, the worst counts. An index series leaves only the figures against it.
    """
    stated = problem.stated
    figures: dict[str, float] = {}
    periods = stated["periods_per_year"]
    if periods is None:
        return {}

    horizon = stated["horizon"] or periods
    paid = sum(paid_in_full(problem, cost, x) / (horizon if cost.is_one_off else 1.0) for cost in problem.costs)

    def deviation(is_active: bool) -> float:
        variances = (
            _variance(market, x - is_active * market.benchmark, stated.probabilities) for market in stated.markets
        )
        return (periods * max(variances)) ** 0.5

    if not any(market.is_against_index for market in stated.markets):
        rate = stated["risk_free_rate"] or 0.0
        gain = float((stated.markets[0].means @ x).min()) + rate * (1 - x.sum()) - paid
        figures |= {"return": periods * gain, "volatility": deviation(False)}
        if figures["volatility"] > 1e-9:
            figures["sharpe_ratio"] = periods * (gain - rate) / figures["volatility"]
    if stated.has_benchmark:
        active = min(gain.value(x) for gain in problem.gains) - paid
        figures |= {"active_return": periods * active, "tracking_error": deviation(True)}
        if figures["tracking_error"] > 1e-9:
            figures["information_ratio"] = figures["active_return"] / figures["tracking_error"]
    return {name: float(value) for name, value in figures.items()}


def _variance(market: RelativeMarket, weights: Floats, probabilities: Floats | None) -> float:
    if market.covariances:
        return max(covariance.quadratic(weights) for covariance in market.covariances)
    assert market.returns is not None
    series = market.returns @ weights
    return float(np.average((series - np.average(series, weights=probabilities)) ** 2, weights=probabilities))
