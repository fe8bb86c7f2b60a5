"""What the first-order methods take."""

import numpy as np

from distbb.errors import UnsupportedError
from distbb.problem import Problem, SearchOptions
from distbb.problem.primitives import Distance, Quadratic, RiskCap, Shortfall, SquaredShortfall, TradeOff, Weighted

_FORMS = (TradeOff, Quadratic, SquaredShortfall, Shortfall, RiskCap, Weighted, Distance)


def refuse_unsupported(problem: Problem, method: str) -> None:
    """Raise UnsupportedError, naming each part of the problem that the first-order methods cannot honour."""
    origins = [total.origin for total in problem.totals if isinstance(total, Distance)]
    present = {
        **{domain.name: domain.has_holes for domain in problem.domains},
        **{row.key or row.name: isinstance(row.total, Distance) and row.low > 0 for row in problem.rows},
        "distances from two portfolios": any((origin != origins[0]).any() for origin in origins),
        "target_return with costs (use min_return)": problem.return_range[1] < np.inf and problem.costs,
        "several benchmarks": len(problem.risk.terms) > 1,
        "risk_scenarios": len(getattr(problem.risk.terms[0], "covariances", ())) > 1,
        "return_scenarios": len(problem.gains) > len(problem.risk.terms),
    }
    names = list(problem.parts_beyond(_FORMS))
    names += [name for name, is_present in present.items() if is_present]
    if names:
        raise UnsupportedError(
            f"--method {method} cannot honour {'; '.join(names)}. "
            "It takes convex problems with one risk and one mean. Leave that out, or use --method bb-dca."
        )


def idle_flags(options: SearchOptions) -> list[str]:
    """A warning for each search flag that was set and has no effect here."""
    given = {
        "--workers": options.workers not in ("auto", 0),
        "--address": options.address is not None,
        "--engine": options.engine != "auto",
        "--node-limit": options.node_limit is not None,
    }
    reason = f"--method {options.method} runs in this process and has no tree"
    return [f"{flag} has no effect: {reason}." for flag, is_given in given.items() if is_given]
