"""The risk measures, in units of a typical asset's risk."""

import numpy as np

from distbb.engines.perspective.diagonal import Diagonal
from distbb.problem import Covariance, Floats, RelativeMarket
from scripts.benchmark.algebra import ONE, ZERO, Expression, dot, quadratic_form, total
from scripts.benchmark.mandate import Mandate
from scripts.benchmark.positions import CannotStateError, Positions

DRAWDOWNS = ("max-drawdown", "cdar")
LINEAR_RISKS = ("mad", "cvar", *DRAWDOWNS)
DIAGONAL_ROUNDS = 8
CONE_SCALE = 100.0  # squared weights near 0.01 would drown in an absolute tolerance


def risk_pieces(positions: Positions, p: Mandate, cones: bool, squares: bool) -> list[Expression]:
    """The risk is the largest piece. `cones` asks for the perspective form, `squares` for a sum of squares."""
    if p.risk != "variance":
        measure = _drawdown if p.risk in DRAWDOWNS else _scenario_risk
        return [measure(positions, p, view) for view in p.markets]
    epigraphs = _perspective_squares(positions) if cones else None
    return [_variance(positions, p, view, cov, epigraphs, squares) for view in p.markets for cov in view.covariances]


def _drawdown(positions: Positions, p: Mandate, view: RelativeMarket) -> Expression:
    """Each fall is at least the one before, less the period's return."""
    model = positions.model
    fall = ZERO
    excesses = []
    assert view.returns is not None
    level = model.variable()
    for row in view.returns / p.risk_scale:
        before = fall
        fall = model.variable()
        model.at_most(before + float(row @ view.benchmark) * ONE - dot(row, positions.weights), fall)
        excess = model.variable() if p.risk == "cdar" else ZERO
        model.at_most(fall, level + excess)
        excesses.append(excess)
    return level + 1 / (1 - p.confidence) / len(excesses) * total(excesses)


def _scenario_risk(positions: Positions, p: Mandate, view: RelativeMarket) -> Expression:
    model = positions.model
    returns = view.returns
    assert returns is not None
    chances = np.full(len(returns), 1 / len(returns)) if p.probabilities is None else p.probabilities
    scale = p.risk_scale**0.5 if p.risk == "semivariance" else p.risk_scale
    if p.risk == "mad":
        returns = returns - chances @ returns
    threshold = model.variable(-np.inf) if p.risk == "cvar" else 0.0 * ONE
    if p.risk == "semivariance":
        threshold = -p.downside_target / scale * positions.unit
    shortfalls = [model.variable() for _ in returns]
    for row, shortfall in zip(returns / scale, shortfalls, strict=True):
        loss = float(row @ view.benchmark) * positions.unit - dot(row, positions.weights)
        model.at_most(loss, threshold + shortfall)
    if p.risk == "semivariance":
        return dot(chances, (shortfall @ shortfall for shortfall in shortfalls))
    if p.risk == "mad":  # deviations above and below the mean balance, so one side is enough
        return dot(2 * chances, shortfalls)
    return threshold + dot(chances / (1 - p.confidence), shortfalls)


def _perspective_squares(positions: Positions) -> list[Expression]:
    """For each asset, a term that is at least x² / z."""
    model = positions.model
    terms = []
    for sides in positions.sides:
        bounds = [model.variable() for _ in sides]
        for side, bound in zip(sides, bounds, strict=True):
            model.at_most(CONE_SCALE * (side.size @ side.size), bound @ side.flag)
        terms.append((1 / CONE_SCALE) * total(bounds))
    return terms


def _variance(
    positions: Positions,
    p: Mandate,
    view: RelativeMarket,
    cov: Covariance,
    epigraphs: list[Expression] | None,
    squares: bool,
) -> Expression:
    """x'Qx - 2 b'Qx + b'Qb, where x'Qx is split into a common part and a diagonal."""
    x = positions.weights
    scale = p.risk_scale
    if view.benchmark.any() and positions.unit is not ONE:
        raise CannotStateError("a Sharpe ratio against benchmark weights")
    diagonal = (cov.specific + p.ridge) / scale
    rest = cov.quadratic(view.benchmark) / scale * ONE - dot(2 * cov.times(view.benchmark) / scale, x)
    if cov.loadings is not None and cov.loadings.shape[1] < p.size:
        common = _sum_of_squares(positions, cov.loadings / scale**0.5)
    else:
        matrix = cov.common() / scale
        if epigraphs is not None:
            # Adding lift * (1'x - 1)² changes no portfolio's risk and leaves room for a larger diagonal.
            sums_to_one = p.budget == "net" and p.budget_range == (1, 1) and positions.unit is ONE
            lift = 3.0 if sums_to_one else 0.0
            found = _largest_diagonal(matrix + lift)
            if found.any():
                matrix = matrix + lift - np.diag(found)
                diagonal = diagonal + found
                rest = rest + lift * (ONE - 2 * total(x))
        common = _sum_of_squares(positions, _root(matrix)) if squares else quadratic_form(matrix, x)
    if epigraphs is not None and not diagonal.any():
        raise CannotStateError("a singular covariance leaves no diagonal")
    return common + dot(diagonal, epigraphs or [weight @ weight for weight in x]) + rest


def _largest_diagonal(matrix: Floats) -> Floats:
    diagonal = Diagonal(matrix)
    for _ in range(DIAGONAL_ROUNDS):
        diagonal.improve()
    return diagonal.values


def _root(matrix: Floats) -> Floats:
    """L with LL' = matrix: triangular, which halves its entries, unless the matrix is singular."""
    try:
        return np.linalg.cholesky(matrix).astype(float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-12 * values.max()
        return vectors[:, kept] * np.sqrt(values[kept])


def _sum_of_squares(positions: Positions, loadings: Floats) -> Expression:
    factors = [positions.model.named(dot(column, positions.weights)) for column in loadings.T]
    return total(factor @ factor for factor in factors)
