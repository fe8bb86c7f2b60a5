"""What keeps each thing defined in one place."""

from pathlib import Path
from typing import Unpack, get_type_hints

import distbb
from distbb.api.solving import Keywords
from distbb.problem.keys import KEYS
from distbb.problem.options import OPTIONS

SOURCES = {path: path.read_text(encoding="utf-8") for path in Path(distbb.__file__).parent.rglob("*.py")}


def test_engines_and_the_checker_never_read_a_key():
    readers = [path for path in SOURCES if {"engines", "search", "checking.py", "scoring.py"} & set(path.parts[-4:])]
    assert len(readers) > 50
    assert [path.name for path in readers if ".stated" in SOURCES[path]] == []


def test_solve_and_frontier_are_typed_with_every_key():
    assert Keywords.__optional_keys__ == {*KEYS, *OPTIONS} and not Keywords.__required_keys__
    for function in (distbb.solve, distbb.frontier):
        assert get_type_hints(function)["keys"] == Unpack[Keywords]
