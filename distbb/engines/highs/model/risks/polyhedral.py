"""MAD, CVaR and drawdowns. Alone they are rows for each scenario, and beside a curve they are facets."""

from dataclasses import replace

from distbb.engines.highs.model.facets import Facets
from distbb.engines.highs.model.program import Builder
from distbb.engines.highs.model.slot import Slot
from distbb.engines.highs.model.tails import Falls, ScenarioLosses
from distbb.problem.primitives import Drawdown, Shortfall


def add(builder: Builder, term: Shortfall | Drawdown, slot: Slot) -> None:
    """Hold the term under its slot."""
    tail = _tail(term, slot, builder.problem.leverage)
    if builder.needs_curves:
        builder.facets.append(Facets(term, slot))
    else:
        builder.tails.append(tail)
    if slot.cap < float("inf"):
        return
    if isinstance(term, Drawdown):
        builder.cover_risks(0.0, tail.reach)
    elif term.is_centred:
        builder.cover_risks(0.0, tail.reach * term.weight / 2)
    else:
        builder.cover_risks(-tail.reach, tail.reach)


def _tail(term: Shortfall | Drawdown, slot: Slot, leverage: float) -> ScenarioLosses:
    if isinstance(term, Shortfall):
        return ScenarioLosses.of(term, slot, leverage)
    # A drawdown is a CVaR of the falls, each of which is the running peak less the sum of the returns so far.
    summed = Shortfall(term.benchmark, term.returns.cumsum(axis=0), term.chances, term.weight, is_centred=False)
    falls = Falls.of(summed, slot, leverage)
    return replace(falls, reach=2 * falls.reach)
