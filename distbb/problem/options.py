"""How to search, as opposed to what to solve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class SearchOptions:
    workers: int | Literal["auto"] = "auto"
    address: str | None = None
    engine: str = "auto"
    method: str = "bb-dca"
    gap: float = 1e-4
    time_limit: float | None = None
    node_limit: int | None = None
    seed: int = 0
    out: Path | None = None
    checkpoint_seconds: float = 30.0
    pool_megabytes: float = 256.0
    without: frozenset[str] = frozenset()  # techniques switched off, to measure what each contributes
