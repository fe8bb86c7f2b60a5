"""What a data source says about the assets."""

from dataclasses import dataclass, field
from typing import Any

from distbb.problem.arrays import Floats
from distbb.problem.covariance import Covariance


@dataclass(frozen=True, eq=False)
class Market:
    """Either a history of returns, or moments."""

    source: str
    names: tuple[str, ...]
    returns: Floats | None = None  # periods by assets, with nothing missing
    index: Floats | None = None  # the index's returns
    probabilities: Floats | None = None
    mean: Floats | None = None
    covariance: Covariance | None = None
    rules: dict[str, Any] = field(default_factory=dict)  # keys that the data itself sets
    left_out: tuple[str, ...] = ()  # assets that were excluded or dropped


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"A{number}" for number in range(1, count + 1))
