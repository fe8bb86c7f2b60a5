"""Which rules any weights break."""

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Ratio
from distbb.problem.problem import Problem
from distbb.problem.scoring import net_return
from distbb.problem.tolerances import TOLERANCE, cap_tolerance


def violations(problem: Problem, x: Floats, tolerance: float = TOLERANCE) -> list[str]:
    """Name each rule that x breaks. Return and risk tolerances follow the problem's scale."""
    if not np.isfinite(x).all():
        return ["finite weights"]
    broken = [domain.name for domain in problem.domains if not domain.contains(x, tolerance)]
    if problem.grid and not problem.grid.contains(x, tolerance):
        broken.append(problem.grid.name)
    for row in problem.rows:
        if not row.low - tolerance <= row.total.value(x) <= row.high + tolerance:
            broken.append(row.name)
    broken += [cost.name for cost in problem.costs if not np.isfinite(cost.total.value(x))]
    gain = net_return(problem, x)
    slack = tolerance * problem.return_scale
    broken += [limit.name for limit in problem.return_limits if not limit.low - slack <= gain <= limit.high + slack]
    if isinstance(problem.objective, Ratio) and gain <= problem.objective.hurdle:
        broken.append("risk_free_rate")
    for cap in problem.risk_caps:
        risk = cap.risk or problem.risk
        if risk.value(x) > cap.high + tolerance / TOLERANCE * cap_tolerance(cap.high, risk.scale, risk.degree):
            broken.append(cap.name)
    return list(dict.fromkeys(broken))
