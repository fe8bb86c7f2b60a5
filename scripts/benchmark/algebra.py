"""A mixed-integer model with quadratic terms, and its text in the LP format that every peer reads."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from distbb.problem import Floats

_CONSTANT = ("one",)


class Expression:
    """Coefficients by the names of one variable or of two."""

    __array_ufunc__ = None  # a NumPy number on the left defers to us

    def __init__(self, terms: dict[tuple[str, ...], float]) -> None:
        self.terms = terms

    def __add__(self, other: "Expression") -> "Expression":
        return dot((1, 1), (self, other))

    def __sub__(self, other: "Expression") -> "Expression":
        return dot((1, -1), (self, other))

    def __rmul__(self, factor: float) -> "Expression":
        return dot((factor,), (self,))

    def __matmul__(self, other: "Expression") -> "Expression":
        """The product of two variables."""
        return Expression({(self.name, other.name): 1.0})

    @property
    def name(self) -> str:
        """What the LP file calls this expression, which must be a single variable."""
        ((name,),) = self.terms
        return name

    def value(self, values: dict[str, float]) -> float:
        """The expression at a solver's point. A variable that is not listed is zero."""
        return sum(factor * math.prod(values.get(name, 0.0) for name in key) for key, factor in self.terms.items())


ZERO = Expression({})
ONE = Expression({_CONSTANT: 1.0})


def dot(factors: Iterable[float], expressions: Iterable[Expression]) -> Expression:
    """The sum of the expressions, each times its factor."""
    terms: dict[tuple[str, ...], float] = defaultdict(float)
    for factor, expression in zip(map(float, factors), expressions, strict=True):
        if factor:
            for key, own in expression.terms.items():
                terms[key] += factor * own
    return Expression(terms)


def total(expressions: Iterable[Expression]) -> Expression:
    """The plain sum of the expressions."""
    parts = list(expressions)
    return dot([1.0] * len(parts), parts)


def quadratic_form(matrix: Floats, variables: list[Expression]) -> Expression:
    """x'Qx for a symmetric Q, with one term for each pair of variables."""
    names = [variable.name for variable in variables]
    upper = np.triu(matrix) + np.triu(matrix, 1)
    rows, columns = upper.nonzero()
    entries = zip(rows.tolist(), columns.tolist(), upper[rows, columns].tolist(), strict=True)
    return Expression({(names[i], names[j]): value for i, j, value in entries})


class Model:
    """Minimises `objective`."""

    def __init__(self) -> None:
        self.objective = ZERO
        self._bounds = {ONE.name: (1.0, 1.0)}  # carries the objective's constant, which relative gaps must count
        self._binaries: list[str] = []
        self._integers: list[str] = []
        self._rows: list[tuple[Expression, str]] = []

    def variable(self, low: float = 0.0, high: float = math.inf) -> Expression:
        """A new continuous variable."""
        name = f"v{len(self._bounds)}"
        self._bounds[name] = (float(low), float(high))
        return Expression({(name,): 1.0})

    def binary(self) -> Expression:
        """A new variable that is 0 or 1."""
        variable = self.variable(0, 1)
        self._binaries.append(variable.name)
        return variable

    def integer(self, low: float, high: float) -> Expression:
        """A new variable that takes whole values."""
        variable = self.variable(low, high)
        self._integers.append(variable.name)
        return variable

    def at_most(self, left: Expression, right: Expression) -> None:
        """Add the row left ≤ right."""
        self._rows.append((left - right, "<="))

    def equal(self, left: Expression, right: Expression) -> None:
        """Add the row left = right."""
        self._rows.append((left - right, "="))

    def named(self, expression: Expression, low: float = -math.inf, high: float = math.inf) -> Expression:
        """A new variable that equals the expression."""
        variable = self.variable(low, high)
        self.equal(variable, expression)
        return variable

    def lines(self) -> Iterator[str]:
        """The model as the lines of an LP file."""
        yield from ("Minimize", " objective:")
        yield from _sum({_CONSTANT: 0.0} | self.objective.terms, doubled=True)
        yield "Subject To"
        for number, (row, relation) in enumerate(self._rows):
            yield f" r{number}:"
            left = {key: factor for key, factor in row.terms.items() if key != _CONSTANT and factor}
            right = 0.0 - row.terms.get(_CONSTANT, 0.0)
            yield from _sum(left or {_CONSTANT: 0.0})  # the format takes no empty row
            yield f" {relation} {right!r}"
        yield "Bounds"
        yield from (f" {low!r} <= {name} <= {high:+}" for name, (low, high) in self._bounds.items())
        if self._binaries:
            yield from ("Binaries", *(f" {name}" for name in self._binaries))
        if self._integers:
            yield from ("Generals", *(f" {name}" for name in self._integers))
        yield "End"


def _sum(terms: dict[tuple[str, ...], float], doubled: bool = False) -> Iterator[str]:
    """The format wants an objective's quadratic part doubled, then halved."""
    yield from (f" {factor:+} {key[0]}" for key, factor in terms.items() if len(key) == 1)
    products = [(key, factor * (2 if doubled else 1)) for key, factor in terms.items() if len(key) == 2]
    if products:
        yield " + ["
        yield from (f" {factor:+} {a}^2" if a == b else f" {factor:+} {a} * {b}" for (a, b), factor in products)
        yield " ] / 2" if doubled else " ]"
