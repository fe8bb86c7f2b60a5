"""Says in one line what would help most, when a search ends at a limit."""

from distbb.common.text import percent
from distbb.engines.choice import choose_engine
from distbb.problem import Problem, Result, SearchOptions
from distbb.problem.primitives import Quadratic

_NEARLY_PROVED = 0.01  # a gap that is far below the error of any estimate of risk or return
_HOPELESS = 0.25  # a gap that more time seldom closes


def advice(problem: Problem, options: SearchOptions, result: Result) -> str:
    """For a result that a limit on time or nodes cut short."""
    if options.engine == "highs" and choose_engine(problem, SearchOptions()) != "highs":
        return "What would help most: --engine auto, which has a compiled kernel for this problem."
    if result.gap is None:
        return "What would help most: a higher limit, or a portfolio that meets the rules to start from (--initial)."
    if result.gap <= _NEARLY_PROVED:
        return f"No portfolio is better by over {percent(result.gap)}. If that will do, a wider --gap ends sooner."
    if result.gap >= _HOPELESS and (remedy := _for_too_few_periods(problem)):
        return f"What would help most: {remedy}."
    if result.gap >= _HOPELESS and problem.count_range[1] < problem.size:
        return "What would help most: fewer assets to choose from, or a looser limit on their number. The gap is wide."
    more = "a higher limit or more --workers"
    return f"What would help most: {more}." + (" `distbb resume` goes on from here." if options.out else "")


def _for_too_few_periods(problem: Problem) -> str | None:
    """With more assets than periods, some mix of assets has next to no risk, and the bound cannot rise above it."""
    term = problem.risk.terms[0]
    if isinstance(term, Quadratic):
        if term.covariances[0].is_low_rank and not term.ridge:
            return "--covariance ledoit-wolf or --covariance factor, as this covariance is singular"
    elif len(term.returns) <= problem.size:
        return f"a longer history or fewer assets, as there are only {len(term.returns):,} periods"
    return None
