"""A portfolio's return and risk in yearly units. Means and variances grow with time, and do not compound."""

from distbb.problem.arrays import Floats, np
from distbb.problem.problem import Problem
from distbb.problem.scoring import costs, net_return
from distbb.problem.statement import RelativeMarket


def yearly_figures(problem: Problem, x: Floats) -> dict[str, float]:
    """Of several scenarios or benchmarks, the worst counts. An index series leaves only the figures against it."""
    stated = problem.stated
    figures: dict[str, float] = {}
    periods = stated["periods_per_year"]
    if periods is None:
        return {}

    def deviation(is_active: bool) -> float:
        variances = (
            _variance(market, x - is_active * market.benchmark, stated.probabilities) for market in stated.markets
        )
        return (periods * max(variances)) ** 0.5

    if not any(market.is_against_index for market in stated.markets):
        rate = stated["risk_free_rate"] or 0.0
        gain = float((stated.markets[0].means @ x).min()) + rate * (1 - x.sum()) - costs(problem, x)
        figures |= {"return": periods * gain, "volatility": deviation(False)}
        if figures["volatility"] > 1e-9:
            figures["sharpe_ratio"] = periods * (gain - rate) / figures["volatility"]
    if any(market.is_against_index or market.benchmark.any() for market in stated.markets):
        figures |= {"active_return": periods * net_return(problem, x), "tracking_error": deviation(True)}
        if figures["tracking_error"] > 1e-9:
            figures["information_ratio"] = figures["active_return"] / figures["tracking_error"]
    return {name: float(value) for name, value in figures.items()}


def _variance(market: RelativeMarket, weights: Floats, probabilities: Floats | None) -> float:
    if market.covariances:
        return max(covariance.quadratic(weights) for covariance in market.covariances)
    assert market.returns is not None
    series = market.returns @ weights
    return float(np.average((series - np.average(series, weights=probabilities)) ** 2, weights=probabilities))
