"""Provably optimal portfolios under real-world rules. Only the names exported here are public."""

from importlib import import_module

TYPE_CHECKING = False  # importing typing would come before the command line can answer Ctrl-C

if TYPE_CHECKING:
    from distbb.api.batch import batch
    from distbb.api.frontier import frontier
    from distbb.api.jobs import Job, submit
    from distbb.api.solving import solve
    from distbb.errors import ClusterError, DistbbError, InfeasibleError, InputError, UnsupportedError
    from distbb.problem import FrontierPoint, Progress, Result, Status
    from distbb.problem.result.batch import Batch
    from distbb.problem.result.frontier import Frontier
    from distbb.runtime.jobs.log import JobStatus

__all__ = [
    "Batch",
    "ClusterError",
    "DistbbError",
    "Frontier",
    "FrontierPoint",
    "InfeasibleError",
    "InputError",
    "Job",
    "JobStatus",
    "Progress",
    "Result",
    "Status",
    "UnsupportedError",
    "batch",
    "frontier",
    "solve",
    "submit",
]

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Batch": "problem.result.batch",
    "ClusterError": "errors",
    "DistbbError": "errors",
    "Frontier": "problem.result.frontier",
    "FrontierPoint": "problem",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "Job": "api.jobs",
    "JobStatus": "runtime.jobs.log",
    "Progress": "problem",
    "Result": "problem",
    "Status": "problem",
    "UnsupportedError": "errors",
    "batch": "api.batch",
    "frontier": "api.frontier",
    "solve": "api.solving",
    "submit": "api.jobs",
}

if not TYPE_CHECKING:  # a type checker that saw it would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "skfolio":  # which needs an extra, and so is not in __all__
            return import_module("distbb.skfolio")
        if name not in _HOMES:
            raise AttributeError(f"module 'distbb' has no attribute {name!r}")
        return getattr(import_module(f"distbb.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
