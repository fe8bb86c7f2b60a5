"""One file a risk measure. This is their registry."""

from typing import Annotated

from distbb.problem.arrays import np
from distbb.problem.key import Key
from distbb.problem.primitives import Risk
from distbb.problem.risks import cvar, drawdown, mad, semivariance, variance
from distbb.problem.statement import Statement

RISKS = {
    "variance": variance.MEASURE,
    "semivariance": semivariance.MEASURE,
    "mad": mad.MEASURE,
    "cvar": cvar.MEASURE,
    "max-drawdown": drawdown.LARGEST,
    "cdar": drawdown.CONDITIONAL,
}


class RiskKeys(variance.VarianceKeys, semivariance.SemivarianceKeys, cvar.CvarKeys, total=False):
    """The choice of a risk measure, with the keys of every measure."""

    risk: Annotated[str | None, Key("The risk measure.", choices=tuple(RISKS))]


def measured_risk(stated: Statement) -> Risk:
    """Its scale is that of the median asset, so that one wild series does not loosen the tolerances."""
    terms = tuple(RISKS[stated["risk"]].term(stated, market) for market in stated.markets)
    variances = terms[0].variances()
    risky = variances[variances > 1e-12 * variances.max()]
    typical = float(np.median(risky)) if len(risky) else stated.return_scale**2
    return Risk(stated["risk"], terms, typical ** (terms[0].degree / 2))
