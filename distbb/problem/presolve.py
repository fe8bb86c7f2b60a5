"""The same portfolios, stated in the way that an engine solves best."""

from collections.abc import Iterator
from dataclasses import replace

from distbb.problem import counting
from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Cells, Domain, Quadratic, Ratio, RiskCap, Row, SquaredShortfall, Weighted
from distbb.problem.problem import Problem
from distbb.problem.tolerances import no_risk

_MOST_SCENARIOS = 5000  # each becomes a row


def presolved(problem: Problem) -> Problem:
    """Returns the problem itself if there is nothing to add."""
    return counting.tightened(_around_a_variance(_without_zero_caps(problem)))


def _around_a_variance(problem: Problem) -> Problem:
    """If the problem's own risk plays no part, a capped variance takes its place: the strongest bounds are for that."""
    if problem.objective.risk_weight or problem.most_risk < np.inf:
        return problem
    for cap in problem.further_caps:
        if cap.risk is not None and isinstance(cap.risk.terms[0], Quadratic):
            others = tuple(other for other in problem.risk_caps if other is not cap)
            return replace(problem, risk=cap.risk, risk_caps=(cap._replace(risk=None), *others))
    return problem


def _without_zero_caps(problem: Problem) -> Problem:
    """No finite multiplier proves a bound under a cap of zero on a sum of squares. But such a cap is linear."""
    zero_caps = [cap for cap in problem.risk_caps if _is_linear(problem, cap)]
    if not zero_caps:
        return problem
    limits = [limit for cap in zero_caps for limit in _linear_limits(problem, cap)]
    return replace(
        problem,
        domains=problem.domains + tuple(limit for limit in limits if isinstance(limit, Domain)),
        rows=problem.rows + tuple(limit for limit in limits if isinstance(limit, Row)),
        risk_caps=tuple(cap for cap in problem.risk_caps if not _is_linear(problem, cap)),
    )


def _is_linear(problem: Problem, cap: RiskCap) -> bool:
    risk = cap.risk or problem.risk
    term = risk.terms[0]
    if cap.risk is None and isinstance(problem.objective, Ratio):
        return False
    is_small = isinstance(term, SquaredShortfall) and len(term.returns) <= _MOST_SCENARIOS
    return (is_small or isinstance(term, Quadratic)) and cap.high <= no_risk(risk.scale, 2)


def _linear_limits(problem: Problem, cap: RiskCap) -> Iterator[Domain | Row]:
    risk = cap.risk or problem.risk
    for term in risk.terms:
        if isinstance(term, SquaredShortfall):
            unit = risk.scale**0.5
            for returns in term.returns:
                yield Row(cap.name, Weighted(returns / unit), low=(term.target + returns @ term.benchmark) / unit)
            continue
        assert isinstance(term, Quadratic)
        if term.ridge:
            yield _fixed(cap.name, np.zeros(problem.size))
        for covariance in term.covariances:
            variances, directions = np.linalg.eigh(covariance.common() + np.diag(covariance.specific))
            is_risky = variances > no_risk(variances[-1], 2)
            if is_risky.all():
                yield _fixed(cap.name, term.benchmark)
                continue
            for direction in directions.T[is_risky]:
                level = float(direction @ term.benchmark)
                yield Row(cap.name, Weighted(direction), level, level)


def _fixed(name: str, weights: Floats) -> Domain:
    return Domain(name, Cells.of((weights, weights)))
