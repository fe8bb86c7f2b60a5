"""What older checkpoints hold and later ones do not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distbb.problem import Problem, RelativeMarket, Statement, build_problem


def with_first_meanings(values: dict[str, Any]) -> dict[str, Any]:
    """Before there was a horizon, a yearly limit charged the costs in every period. Stored bounds rest on that."""
    is_older = "horizon" not in values and values.get("min_yearly_return") is not None
    return values | {"horizon": 1.0} if is_older else values


def _problem(names: Any, views: Any, groups: Any, probabilities: Any, warnings: Any, **values: Any) -> Problem:
    """It had a field for each key, and each group listed its members."""
    labels = np.full(len(names), "", object)
    values["groups"] = {}
    for group in groups:
        name = group.pop("name")
        labels[group.pop("members")] = name
        values["groups"][name] = group
    return build_problem(Statement(names, views, values, {"group": tuple(labels)}, probabilities), warnings)


VERSION_1: dict[str, Callable[..., Any]] = {"Problem": _problem, "View": RelativeMarket, "Group": dict}
