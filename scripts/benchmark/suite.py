"""The suite that needs no outside data: the problem files in cases/, on markets from `distbb generate`."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distbb.cli.generate import generate
from scripts.benchmark.records import case_name

CASES = Path(__file__).with_name("cases")

# The flags of `distbb generate`. Times cannot be compared across a change to any of them.
MARKETS: dict[str, dict[str, Any]] = {
    "stocks-40": {"kind": "prices", "assets": 40, "periods": 260, "factors": 5, "seed": 1},
    "stocks-100": {"kind": "prices", "assets": 100, "periods": 260, "factors": 9, "seed": 2},
    "stocks-200": {"kind": "prices", "assets": 200, "periods": 520, "factors": 12, "seed": 3},
    "factors-200": {"kind": "factor-model", "assets": 200, "factors": 12, "seed": 4},
    "factors-5000": {"kind": "factor-model", "assets": 5000, "factors": 20, "seed": 5},
}


def chosen_cases(names: Sequence[str]) -> list[str]:
    """The cases that these families and cases name. No name at all is the whole suite."""
    cases = [case_name(path) for path in sorted(CASES.glob("*/*.toml"))]
    families = {case: case.partition("/")[0] for case in cases}
    for name in names:
        if name not in cases and name not in families.values():
            choices = ", ".join(sorted(set(families.values())))
            raise ValueError(f"{name!r} is neither a case, such as {cases[0]}, nor a family: {choices}")
    if not names:
        return cases
    return [case for case in cases if case in names or families[case] in names]


def write_suite(folder: Path, cases: Sequence[str]) -> list[Path]:
    """Put the markets and these cases into an empty folder, and return the problem files."""
    _write_markets(folder / "markets")
    paths = []
    for case in cases:
        path = folder / f"{case}.toml"
        path.parent.mkdir(exist_ok=True)
        shutil.copyfile(CASES / f"{case}.toml", path)
        paths.append(path)
    return paths


def _write_markets(folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, flags in MARKETS.items():
        holdings = folder / f"{name}-holdings.csv"
        sectors = folder / f"{name}-sectors.csv"
        generate(folder / f"{name}.csv", holdings=holdings, asset_table=sectors, quiet=True, **flags)
