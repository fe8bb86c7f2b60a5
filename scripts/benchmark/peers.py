"""The general solvers, each on one thread with its default settings. Only HiGHS is always installed."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from scripts.benchmark.positions import CannotStateError


class TooLargeError(Exception):
    """A free edition refused the model for its size."""


class Answer(NamedTuple):
    """What a peer returned, in the variables and units of its model."""

    status: str  # optimal, time-limit, infeasible, or the solver's own words
    seconds: float  # of solving alone: building and reading the model are not charged
    values: dict[str, float] | None
    bound: float
    nodes: int


class Order(NamedTuple):
    """What a peer is asked to solve, and how far."""

    path: str  # of an LP file
    gap: float
    time_limit: float
    on_start: Callable[[], None]

    def timed(self, solve: Callable[[], object]) -> float:
        """Say that the time limit starts now, solve, and return the seconds that it took."""
        self.on_start()
        began = time.perf_counter()
        solve()
        return time.perf_counter() - began


_HIGHS_STATUS = {"Optimal": "optimal", "Time limit reached": "time-limit", "Infeasible": "infeasible"}


def solve_with_highs(order: Order) -> Answer:
    """HiGHS's own MIP solver, which takes only linear models."""
    import highspy

    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": order.gap, "time_limit": float(order.time_limit)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.readModel(order.path)
    seconds = order.timed(highs.run)
    info = highs.getInfo()
    words = highs.modelStatusToString(highs.getModelStatus())
    status = _HIGHS_STATUS.get(words, words)
    values = None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    if info.mip_node_count < 0:  # the model has no integers
        bound = info.objective_function_value if status == "optimal" else -math.inf
        return Answer(status, seconds, values, bound, 0)
    return Answer(status, seconds, values, info.mip_dual_bound, info.mip_node_count)


_SCIP_STATUS = {"gaplimit": "optimal", "timelimit": "time-limit"}


def solve_with_scip(order: Order) -> Answer:
    """SCIP, the only peer that takes a model that is not convex."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(order.path)
    scip.setParams({"limits/gap": order.gap, "limits/time": order.time_limit, "lp/threads": 1})
    seconds = order.timed(scip.optimize)
    words = scip.getStatus()
    status = _SCIP_STATUS.get(words, words)
    values = None
    if scip.getNSols():
        values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    bound = scip.getDualbound()
    if scip.isInfinity(-bound):
        bound = -math.inf
    return Answer(status, seconds, values, bound, scip.getNTotalNodes())


_CPLEX_STATUS = {1: "optimal", 101: "optimal", 102: "optimal", 3: "infeasible", 103: "infeasible"}
_CPLEX_STATUS |= {11: "time-limit", 107: "time-limit", 108: "time-limit"}
_CPLEX_INFINITY = 1e20
_CPLEX_SIZE_LIMIT = 1016
_CPLEX_NOT_CONVEX = (1239, 1617, 5002)


def solve_with_cplex(order: Order) -> Answer:
    """CPLEX. Its free edition raises `TooLargeError` on a large model."""
    import cplex

    solver = cplex.Cplex()
    solver.set_log_stream(None)
    solver.set_results_stream(None)
    solver.set_warning_stream(None)
    solver.set_error_stream(None)
    solver.parameters.threads.set(1)
    solver.parameters.mip.tolerances.mipgap.set(order.gap)
    solver.parameters.timelimit.set(order.time_limit)
    try:
        solver.read(order.path)
        seconds = order.timed(solver.solve)
    except cplex.exceptions.CplexSolverError as error:
        if error.args[2] == _CPLEX_SIZE_LIMIT:
            raise TooLargeError("over the free edition's 1,000 variables or rows") from error
        if error.args[2] in _CPLEX_NOT_CONVEX:
            raise CannotStateError("CPLEX takes no row that is not convex") from error
        raise
    solution = solver.solution
    status = _CPLEX_STATUS.get(solution.get_status(), solution.get_status_string())
    values = None
    if solution.is_primal_feasible():
        values = dict(zip(solver.variables.get_names(), solution.get_values(), strict=True))
    integers = solver.variables.get_num_binary() + solver.variables.get_num_integer()
    if not integers:
        bound = solution.get_objective_value() if status == "optimal" else -math.inf
        return Answer(status, seconds, values, bound, 0)
    bound = solution.MIP.get_best_objective()
    if bound <= -_CPLEX_INFINITY:
        bound = -math.inf
    return Answer(status, seconds, values, bound, solution.progress.get_num_nodes_processed())
