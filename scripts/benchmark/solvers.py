"""Everything that can be run on a case. Every portfolio is scored and checked in the same way."""

import importlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from distbb.api.solving import solve_problem
from distbb.data.generate.synthetic import synthetic_market
from distbb.data.spec.load import load_problem
from distbb.problem import Floats, Problem, SearchOptions, violations
from distbb.problem.options import TECHNIQUES
from distbb.problem.scoring import objective
from distbb.runtime.readiness import load_engine
from scripts.benchmark import peers
from scripts.benchmark.formulation import Formulation
from scripts.benchmark.positions import CannotStateError
from scripts.benchmark.records import Record
from scripts.benchmark.risks import LINEAR_RISKS

TOLERANCE = 2e-5  # general solvers take 1e-5 for integral and 1e-6 for feasible


@dataclass(frozen=True)
class Ours:
    """distbb in one process, with these search options."""

    options: dict[str, Any] = field(default_factory=dict)
    package = "distbb"

    def warm_up(self) -> None:
        """Compile and import once, before forking."""
        problem = load_problem(synthetic_market(30).returns(100), max_assets=4, min_weight=0.05)
        solve_problem(problem, SearchOptions(workers=0, node_limit=200, **self.options))

    def solve(self, problem: Problem, job: Record, folder: Path, on_start: Callable[[], None]) -> Record:
        """Fill in the job's record. Loading the engine is not charged."""
        options = SearchOptions(workers=0, gap=job.tolerance, time_limit=job.time_limit, **self.options)
        load_engine(problem, options, waits=True)
        on_start()
        result = solve_problem(problem, options)
        x = np.array([result.weights.get(name, 0.0) for name in problem.names]) if result.weights else None
        ended = replace(job, status=str(result.status), seconds=result.solve_seconds, nodes=result.nodes)
        ended = replace(ended, bound=result.bound, note=result.engine)
        return _scored(problem, ended, x)


@dataclass(frozen=True)
class Peer:
    """A general solver, with the form of the model that it is given."""

    package: str
    call: Callable[[peers.Order], peers.Answer]
    cones: bool = False
    squares: bool = False  # write x'Qx as a sum of squares: more variables, but quicker wherever cuts approximate it
    linear_only: bool = False

    def warm_up(self) -> None:
        """Import once, before forking."""
        importlib.import_module(self.package)

    def solve(self, problem: Problem, job: Record, folder: Path, on_start: Callable[[], None]) -> Record:
        """Write the model into `folder`, have the peer solve it, and fill in the job's record."""
        risks = {problem.risk.name, *(cap.risk.name for cap in problem.risk_caps if cap.risk)}
        if self.linear_only and (not risks <= set(LINEAR_RISKS) or problem.objective.name == "revision"):
            raise CannotStateError("not a linear model")
        if unknown := _beyond_the_models(problem):
            raise CannotStateError(f"the peers' models have no {unknown}")
        formulation = Formulation(problem, self.cones, self.squares)
        path = folder / "model.lp"
        path.write_text("\n".join(formulation.model.lines()) + "\n")
        order = peers.Order(str(path), formulation.gap_for(job.tolerance), job.time_limit, on_start)
        try:
            answer = self.call(order)
        except peers.TooLargeError:
            if not self.squares:
                raise
            return replace(self, squares=False).solve(problem, job, folder, on_start)
        x = None if answer.values is None else formulation.positions.read(answer.values | {"one": 1.0})
        bound = formulation.objective_from(answer.bound)
        ended = replace(job, status=answer.status, seconds=answer.seconds, nodes=answer.nodes)
        if answer.status not in ("optimal", "time-limit", "infeasible"):
            ended = replace(ended, status="failed", note=answer.status)
        ended = replace(ended, bound=bound if math.isfinite(bound) else None)
        return _scored(problem, ended, x)


def _beyond_the_models(problem: Problem) -> str | None:
    """A part that `Formulation` would leave out, so that the peer would solve another problem."""
    present = {
        "tax lots": problem.stated.lots is not None or problem.stated["recent_losses"],
        "impact or borrowing": any(cost.kind in ("impact", "borrowing") for cost in problem.costs),
        "max_participation": problem.stated["max_participation"] is not None,
        "horizon": problem.horizon != 1,
        "soft limits": problem.soft_rows,
        "min-cost": problem.objective.name == "min-cost",
    }
    return next((name for name, is_present in present.items() if is_present), None)


def _scored(problem: Problem, record: Record, x: Floats | None) -> Record:
    if x is None:
        return record
    if broken := violations(problem, x, TOLERANCE):
        return replace(record, status="failed", note=f"{record.status}, but its portfolio breaks {', '.join(broken)}")
    return replace(record, objective=objective(problem, x))


_ABLATIONS = {
    "no-dca": Ours({"method": "bb"}),
    **{f"no-{name}": Ours({"without": frozenset([name])}) for name in TECHNIQUES},
    "highs-engine": Ours({"engine": "highs"}),
}
_LOCAL = {"dca": Ours({"method": "dca"}), "dca-no-swap": Ours({"method": "dca", "without": frozenset(["swap"])})}
_PEERS = {
    "cplex": Peer("cplex", peers.solve_with_cplex),
    "cplex-cone": Peer("cplex", peers.solve_with_cplex, cones=True, squares=True),
    "scip": Peer("pyscipopt", peers.solve_with_scip, squares=True),
    "scip-cone": Peer("pyscipopt", peers.solve_with_scip, cones=True, squares=True),
    "highs": Peer("highspy", peers.solve_with_highs, linear_only=True),
}
SOLVERS: dict[str, Ours | Peer] = {"distbb": Ours(), **_PEERS, **_ABLATIONS, **_LOCAL}
GROUPS = {"peers": tuple(_PEERS), "ablations": tuple(_ABLATIONS), "local": tuple(_LOCAL)}


def installed_version(name: str) -> str | None:
    """The solver's package and its version, or None if it is not installed."""
    package = SOLVERS[name].package
    return f"{package} {version(package)}" if importlib.util.find_spec(package) else None


def run(job: Record, case: Path, folder: Path, on_start: Callable[[], None]) -> Record:
    """Carry out one job. A refusal or an error is returned as its record, never raised."""
    try:
        problem = load_problem(case)
        job = replace(job, sense=problem.sense)
        return SOLVERS[job.solver].solve(problem, job, folder, on_start)
    except CannotStateError as error:
        return replace(job, status="not-applicable", note=str(error))
    except peers.TooLargeError as error:
        return replace(job, status="too-large", note=str(error))
    except Exception as error:  # a solver's failure is a result
        return replace(job, status="failed", note=f"{type(error).__name__}: {error}".strip())
