"""What the file of a rule or a cost is written with. Beside its keys, it holds a `Rule` under the name RULE."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from distbb.problem.key import ByAsset, Key, Values
from distbb.problem.primitives import Primitive
from distbb.problem.problem import Problem
from distbb.problem.statement import Statement
from distbb.problem.tolerances import MARGIN

__all__ = ["MARGIN", "ByAsset", "Key", "Problem", "Rule", "Statement", "Values"]


class Rule(NamedTuple):
    """How a rule's keys become primitives, and what can be said of them without a search."""

    section: str  # of the help, for its keys
    primitives: Callable[[Statement], Iterable[Primitive]]  # none if its keys are not set; may raise InputError
    # Warnings about its keys, before the data is read. May raise InputError.
    doubts: Callable[[Values], Iterable[str]] = lambda values: ()
    # Why no portfolio can meet it, where arithmetic shows that. Silence proves nothing.
    conflicts: Callable[[Problem], Iterable[str]] = lambda problem: ()
