"""Chooses the engine and the local search for a problem."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

from distbb.common import work
from distbb.engines.dca.opening import opening_node
from distbb.engines.highs.obstacles import obstacles as highs_obstacles
from distbb.engines.kernel.active_set.obstacles import obstacles as active_set_obstacles
from distbb.engines.kernel.interior_point.obstacles import obstacles as interior_point_obstacles
from distbb.engines.kernel.scenarios.obstacles import obstacles as scenario_obstacles
from distbb.engines.outer.engine import OuterEngine
from distbb.engines.outer.impact import Outline, impact_of, outlined
from distbb.engines.semidefinite.obstacles import may_use_semidefinite
from distbb.engines.semidefinite.obstacles import obstacles as semidefinite_obstacles
from distbb.errors import UnsupportedError
from distbb.problem import Problem, SearchOptions
from distbb.problem.presolve import presolved
from distbb.problem.primitives import Ratio
from distbb.problem.refusals import refusals
from distbb.problem.return_rows import as_trade_off
from distbb.problem.soft_floors import with_soft_floors
from distbb.search import Engine, Explorer, Heuristic, Incumbent

if TYPE_CHECKING:
    from distbb.engines.kernel.engine import KernelEngine

Obstacles = Callable[[Problem], Iterable[str]]

# The fastest first, each under the name of its folder. Their modules load Numba, so they are imported when chosen.
BACKENDS: dict[str, Obstacles] = {
    "active_set": active_set_obstacles,
    "interior_point": interior_point_obstacles,
    "scenarios": scenario_obstacles,
}


def backend_for(problem: Problem) -> str | None:
    """The first that takes every part of the problem."""
    return next((name for name, obstacles in BACKENDS.items() if not any(obstacles(problem))), None)


def _kernel_obstacles(problem: Problem) -> Iterable[str]:
    return () if backend_for(problem) else interior_point_obstacles(problem)


_OBSTACLES: dict[str, Obstacles] = {
    "compiled": _kernel_obstacles,
    "semidefinite": semidefinite_obstacles,
    "highs": highs_obstacles,
}


def choose_engine(problem: Problem, options: SearchOptions) -> str:
    """The engine that will run. This is the one place that refuses what cannot be solved.

    Under auto, "compiled" also takes the semidefinite bound into the tree where that measures better.
    """
    for reason in refusals(problem):
        raise UnsupportedError(reason)
    problem = outlined(as_trade_off(problem))
    for part in highs_obstacles(problem):
        raise UnsupportedError(f"No engine solves problems with {part}.")
    if options.engine == "auto":
        return "compiled" if backend_for(problem) else "highs"
    for part in _OBSTACLES[options.engine](problem):
        raise UnsupportedError(f"engine = {options.engine} does not solve problems with {part}: use auto or highs")
    return options.engine


def needed_kernels(problem: Problem, options: SearchOptions) -> list[str]:
    """What must be compiled."""
    if choose_engine(problem, options) == "highs":
        return []
    problem = _for_kernel(outlined(as_trade_off(problem)), options)
    if _takes_planes(problem):
        return [*needed_kernels(problem.without_further_caps(), options), "scenarios"]
    backend = backend_for(problem)
    assert backend is not None
    return [backend, "semidefinite"] if may_use_semidefinite(problem, options) else [backend]


def build_explorer(problem: Problem, options: SearchOptions) -> Explorer:
    """All that one worker needs to search this problem."""
    work.restart()
    name = choose_engine(problem, options)
    plain = with_soft_floors(as_trade_off(problem))

    def tightened(relaxed: Problem) -> Problem:
        return presolved(relaxed) if name == "highs" else _for_kernel(relaxed, options)

    build = _on_highs if name == "highs" else _on_kernel
    tight = tightened(outlined(plain))
    if impact_of(plain) is None:
        engine, heuristic = build(tight, options)
    else:
        refining = OuterEngine(Outline(plain), options.gap, lambda relaxed: build(tightened(relaxed), options))
        engine, heuristic = refining, lambda calls: refining
    if options.method == "bb":
        return Explorer(engine, None, Incumbent(problem, options.gap))
    return Explorer(engine, heuristic(0), Incumbent(problem, options.gap), opening_node(tight, name))


def kernel_engine(problem: Problem, options: SearchOptions, backend: str | None = None) -> "KernelEngine[Any]":
    """For a plain trade-off, on this backend or else on the fastest that takes it."""
    from distbb.engines.kernel.engine import KernelEngine

    backend = backend or backend_for(problem)
    if backend == "scenarios":
        from distbb.engines.kernel.moves import PieceMoves
        from distbb.engines.kernel.scenarios.backend import ScenarioBackend
        from distbb.engines.kernel.scenarios.model import ScenarioModel

        return KernelEngine(ScenarioBackend(ScenarioModel(problem), options.without), PieceMoves, options)
    if backend == "interior_point":
        from distbb.engines.kernel.interior_point.backend import InteriorPointBackend
        from distbb.engines.kernel.moves import PieceMoves
        from distbb.engines.kernel.piece_model import PieceModel

        return KernelEngine(InteriorPointBackend(PieceModel(problem), options.without), PieceMoves, options)
    from distbb.engines.kernel.active_set.backend import ActiveSetBackend
    from distbb.engines.kernel.active_set.moves import LegMoves
    from distbb.engines.kernel.active_set.trades import leg_model

    return KernelEngine(ActiveSetBackend(leg_model(problem), options.without), LegMoves, options)


def _for_kernel(problem: Problem, options: SearchOptions) -> Problem:
    """What presolve adds must not put the problem beyond the engine that was chosen for it."""
    tight = presolved(problem)
    obstacles = semidefinite_obstacles if options.engine == "semidefinite" else _kernel_obstacles
    return problem if tight is problem or any(obstacles(tight)) else tight


def _takes_planes(problem: Problem) -> bool:
    """Whether a variance would have a backend of its own, but for the caps on further risks."""
    is_in_use = problem.objective.risk_weight or problem.most_risk < inf
    if not (problem.further_caps and is_in_use and backend_for(problem) == "scenarios"):
        return False
    return backend_for(problem.without_further_caps()) in ("active_set", "interior_point")


def _on_highs(problem: Problem, options: SearchOptions) -> tuple[Engine, Callable[[int], Heuristic]]:
    from distbb.engines.dca.local_search import LocalSearch
    from distbb.engines.highs.engine import HighsEngine
    from distbb.engines.highs.local.moves import HighsMoves

    return HighsEngine(problem, options), partial(LocalSearch, HighsMoves(problem), options)


def _on_kernel(problem: Problem, options: SearchOptions) -> tuple[Engine, Callable[[int], Heuristic]]:
    from distbb.engines.outer.caps import CapPlanes
    from distbb.engines.reduction.engine import ReducingEngine
    from distbb.engines.reduction.local import ReducingLocalSearch
    from distbb.engines.semidefinite.engine import SemidefiniteEngine

    if _takes_planes(problem):
        build_inner = partial(_on_kernel, options=options)
        outer = OuterEngine(CapPlanes(problem), options.gap, build_inner, kernel_engine(problem, options, "scenarios"))
        return outer, lambda calls: outer
    build: Callable[[Problem, SearchOptions], KernelEngine[Any]] = partial(kernel_engine, backend=backend_for(problem))
    if may_use_semidefinite(problem, options):
        build = SemidefiniteEngine
    if isinstance(problem.objective, Ratio) or (problem.risk_caps and backend_for(problem) != "scenarios"):
        reducing = ReducingEngine(problem, options, build)
        return reducing, partial(ReducingLocalSearch, reducing)
    kernel = build(problem, options)
    return kernel, kernel.local_search
