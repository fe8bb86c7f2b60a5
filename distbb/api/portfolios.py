"""Moves between results, which name their assets, and the arrays that the search works on."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distbb.data.spec.load import load_weights
from distbb.problem import Floats, Problem, Result
from distbb.report.folder import read_result
from distbb.search import Incumbent, Portfolio


def weight_array(problem: Problem, weights: Mapping[str, float]) -> Floats:
    """The weights in the order of the problem's assets, with zero for those not named."""
    return np.array([weights.get(name, 0.0) for name in problem.names], dtype=float)


def initial_weights(problem: Problem, initial: Any) -> Floats:
    """From a result, a result file, a run folder, or any form that `holdings` takes."""
    if isinstance(initial, str | os.PathLike) and (Path(initial).is_dir() or Path(initial).suffix == ".json"):
        initial = read_result(Path(initial))
    return load_weights(initial.weights if isinstance(initial, Result) else initial, problem, "initial")


def relative_gap(problem: Problem, loss: float, bound: float, tolerance: float) -> float:
    """The gap as the search reports it."""
    incumbent = Incumbent(problem, tolerance)
    incumbent.best = Portfolio(loss, np.empty(0), "")
    return incumbent.gap_to(bound)
