"""Chooses the engine and the local search for a problem."""

from collections.abc import Callable

from distbb.problem.options import SearchOptions
from distbb.problem.problem import Problem
from distbb.search.explorer import Explorer
from distbb.tree.incumbent import Incumbent


def choose_engine(problem: Problem, options: SearchOptions) -> str:
    """The engine that will run: "compiled" or "highs"."""
    return "highs"


def load_engine(problem: Problem, options: SearchOptions, announce: Callable[[str], None] = lambda text: None) -> None:
    """Import and, on first use, compile the engine, so that solve times can leave that out."""
    import distbb.local.dca
    import distbb.relax.engine  # noqa: F401


def build_explorer(problem: Problem, options: SearchOptions) -> Explorer:
    from distbb.local.dca import HighsLocalSearch
    from distbb.relax.engine import HighsEngine

    engine = HighsEngine(problem, options)
    heuristic = None if options.method == "bb" else HighsLocalSearch(problem, options)
    return Explorer(engine, heuristic, Incumbent(problem, options.gap))
