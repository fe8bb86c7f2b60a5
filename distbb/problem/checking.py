"""Which rules any weights break."""

import numpy as np

from distbb.problem.arrays import Floats
from distbb.problem.problem import Problem
from distbb.problem.scoring import costs, net_return, risk

TOLERANCE = 1e-7


def violations(problem: Problem, x: Floats, tolerance: float = TOLERANCE) -> list[str]:
    """Name each key whose rule x breaks. Return and risk tolerances follow the problem's scale."""
    if not np.isfinite(x).all():
        return ["finite weights"]
    p, held = problem, x != 0
    invested = np.abs(x).sum() if p.budget == "gross" else x.sum()
    broken = {
        "budget": invested > 1 + p.max_borrow + tolerance if p.has_cash else abs(invested - 1) > tolerance,
        "min_weight": ((x > 0) & (x < p.min_weight - tolerance)).any(),
        "max_weight": (x > p.max_weight + tolerance).any(),
        "min_short": ((x < 0) & (-x < p.min_short - tolerance)).any(),
        "max_short": (-x > p.max_short + tolerance).any(),
        "assets": not p.min_assets <= np.count_nonzero(held) <= p.max_assets,
        "max_turnover": p.max_turnover is not None and np.abs(x - p.holdings).sum() > p.max_turnover + tolerance,
        "step_costs": bool(p.step_costs) and not np.isfinite(costs(p, x)),
    }
    if p.min_return is not None or p.target_return is not None:
        gain, slack = net_return(p, x), tolerance * p.return_scale
        broken["min_return"] = p.min_return is not None and gain < p.min_return - slack
        broken["target_return"] = p.target_return is not None and abs(gain - p.target_return) > slack
    if p.objective == "max-sharpe":
        broken["risk_free_rate"] = net_return(p, x) <= (p.risk_free_rate or 0.0)
    if p.max_risk is not None:
        broken["max_risk"] = risk(p, x) > p.max_risk + 10 * tolerance * max(abs(p.max_risk), 1e-9 * p.risk_scale)
    for group in p.groups:
        total, count = x[group.members].sum(), np.count_nonzero(held[group.members])
        most = p.size if group.max_assets is None else group.max_assets
        broken[f"group {group.name}"] = not (
            group.min_weight - tolerance <= total <= group.max_weight + tolerance and group.min_assets <= count <= most
        )
    return [name for name, is_broken in broken.items() if is_broken]
