"""Chooses the engine and the local search for a problem."""

from collections.abc import Callable
from functools import partial

from distbb.engines.compiled.obstacles import needs_reduction
from distbb.engines.compiled.obstacles import obstacles as kernel_obstacles
from distbb.engines.highs.obstacles import obstacles as highs_obstacles
from distbb.engines.kernel import Kernel
from distbb.engines.opening import opening_node
from distbb.engines.piecewise.obstacles import obstacles as piecewise_obstacles
from distbb.engines.semidefinite.obstacles import may_use_semidefinite
from distbb.engines.semidefinite.obstacles import obstacles as semidefinite_obstacles
from distbb.errors import UnsupportedError
from distbb.problem import Problem, SearchOptions
from distbb.problem.presolve import presolved
from distbb.problem.refusals import refusals
from distbb.search import Engine, Explorer, Heuristic, Incumbent


def _compiled_obstacles(problem: Problem) -> list[str]:
    """There are two kernels: one of legs, which is the faster, and one of pieces, which takes more."""
    return list(piecewise_obstacles(problem)) if any(kernel_obstacles(problem)) else []


_OBSTACLES = {"compiled": _compiled_obstacles, "semidefinite": semidefinite_obstacles, "highs": highs_obstacles}


def choose_engine(problem: Problem, options: SearchOptions) -> str:
    """The engine that will run. This is the one place that refuses what cannot be solved.

    Under auto, "compiled" also takes the semidefinite bound into the tree where that measures better.
    """
    for reason in refusals(problem):
        raise UnsupportedError(reason)
    for part in highs_obstacles(problem):
        raise UnsupportedError(f"No engine solves problems with {part}.")
    if options.engine == "auto":
        return "highs" if _compiled_obstacles(problem) else "compiled"
    for part in _OBSTACLES[options.engine](problem):
        raise UnsupportedError(f"engine = {options.engine} does not solve problems with {part}: use auto or highs")
    return options.engine


def needed_kernels(problem: Problem, options: SearchOptions) -> list[str]:
    """What must be compiled."""
    if choose_engine(problem, options) == "highs":
        return []
    problem = _for_kernel(problem, options)
    kernel = "piecewise" if any(kernel_obstacles(problem)) else "compiled"
    return [kernel, "semidefinite"] if may_use_semidefinite(problem, options) else [kernel]


def build_explorer(problem: Problem, options: SearchOptions) -> Explorer:
    name = choose_engine(problem, options)
    tight = presolved(problem) if name == "highs" else _for_kernel(problem, options)
    engine, heuristic = _on_highs(tight, options) if name == "highs" else _on_kernel(tight, options)
    if options.method == "bb":
        return Explorer(engine, None, Incumbent(problem, options.gap))
    return Explorer(engine, heuristic(), Incumbent(problem, options.gap), opening_node(tight, name))


def _for_kernel(problem: Problem, options: SearchOptions) -> Problem:
    """What presolve adds must not put the problem beyond the engine that was chosen for it."""
    tight = presolved(problem)
    return (
        problem if any(_OBSTACLES["semidefinite" if options.engine == "semidefinite" else "compiled"](tight)) else tight
    )


def _on_highs(problem: Problem, options: SearchOptions) -> tuple[Engine, Callable[[], Heuristic]]:
    from distbb.engines.highs.engine import HighsEngine
    from distbb.engines.highs.local.search import HighsLocalSearch

    return HighsEngine(problem, options), partial(HighsLocalSearch, problem, options)


def _on_kernel(problem: Problem, options: SearchOptions) -> tuple[Engine, Callable[[], Heuristic]]:
    from distbb.engines.compiled.engine import KernelEngine
    from distbb.engines.piecewise.engine import PiecewiseEngine
    from distbb.engines.reduction.engine import ReducingEngine
    from distbb.engines.reduction.local import ReducingLocalSearch
    from distbb.engines.semidefinite.engine import SemidefiniteEngine

    build: Callable[[Problem, SearchOptions], Kernel] = (
        PiecewiseEngine if any(kernel_obstacles(problem)) else KernelEngine
    )
    build = SemidefiniteEngine if may_use_semidefinite(problem, options) else build
    if needs_reduction(problem):
        reducing = ReducingEngine(problem, options, build)
        return reducing, partial(ReducingLocalSearch, reducing)
    kernel = build(problem, options)
    return kernel, kernel.local_search
