"""The general solvers, each on one thread with its default settings. Only HiGHS is always installed."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from scripts.benchmark.positions import CannotStateError


class TooLargeError(Exception):
    """A free edition refused the model for its size."""


class Answer(NamedTuple):
    status: str  # optimal, time-limit, infeasible, or the solver's own words
    seconds: float  # of solving alone: building and reading the model are not charged
    values: dict[str, float] | None
    bound: float
    nodes: int


class Order(NamedTuple):
    path: str  # of an LP file
    gap: float
    time_limit: float
    on_start: Callable[[], None]

    def timed(self, solve: Callable[[], object]) -> float:
        self.on_start()
        began = time.perf_counter()
        solve()
        return time.perf_counter() - began


def solve_with_highs(order: Order) -> Answer:
    import highspy

    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": order.gap, "time_limit": float(order.time_limit)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.readModel(order.path)
    seconds = order.timed(highs.run)
    info = highs.getInfo()
    words = highs.modelStatusToString(highs.getModelStatus())
    status = {"Optimal": "optimal", "Time limit reached": "time-limit", "Infeasible": "infeasible"}.get(words, words)
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)) if has_point else None
    if info.mip_node_count < 0:
        return Answer(status, seconds, values, info.objective_function_value if status == "optimal" else -math.inf, 0)
    return Answer(status, seconds, values, info.mip_dual_bound, info.mip_node_count)


def solve_with_scip(order: Order) -> Answer:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(order.path)
    scip.setParams({"limits/gap": order.gap, "limits/time": order.time_limit, "lp/threads": 1})
    seconds = order.timed(scip.optimize)
    status = {"gaplimit": "optimal", "timelimit": "time-limit"}.get(scip.getStatus(), scip.getStatus())
    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()} if scip.getNSols() else None
    bound = scip.getDualbound()
    return Answer(status, seconds, values, -math.inf if scip.isInfinity(-bound) else bound, scip.getNTotalNodes())


_CPLEX_STATUS = {1: "optimal", 101: "optimal", 102: "optimal", 3: "infeasible", 103: "infeasible"}
_CPLEX_STATUS |= {11: "time-limit", 107: "time-limit", 108: "time-limit"}
_CPLEX_SIZE_LIMIT = 1016
_CPLEX_NOT_CONVEX = (1239, 1617, 5002)


def solve_with_cplex(order: Order) -> Answer:
    import cplex

    solver = cplex.Cplex()
    for silence in (
        solver.set_log_stream,
        solver.set_results_stream,
        solver.set_warning_stream,
        solver.set_error_stream,
    ):
        silence(None)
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
    has_point = solution.is_primal_feasible()
    values = dict(zip(solver.variables.get_names(), solution.get_values(), strict=True)) if has_point else None
    if not solver.variables.get_num_binary() + solver.variables.get_num_integer():
        return Answer(status, seconds, values, solution.get_objective_value() if status == "optimal" else -math.inf, 0)
    bound = solution.MIP.get_best_objective()
    return Answer(
        status, seconds, values, bound if bound > -1e20 else -math.inf, solution.progress.get_num_nodes_processed()
    )
