"""Finds the Lagrange multipliers of a portfolio that is already optimal, without solving its problem again.

Each multiplier has a slope on each side of each weight. At an optimum, the slopes times their multipliers add up to no
gain on any side that is open. Usually the weights that are free to move both ways settle the multipliers, by least
squares. Otherwise there are many, and a limit's price is the least that any of them gives it: a small LP.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distbb.api.explanation.sides import DOWN, UP
from distbb.problem import Floats, Mask

OBJECTIVE = 0  # the multiplier that is 1
_MISFIT = 0.02  # of the size of the slopes: with more, the weights are too far from their optimum for any price
_NOISE = 1e-6  # in slopes, which come scaled to about 1
_MOST_SLOPES = 2_000_000  # more, as from thousands of tied scenarios, would take longer than many a search
_WAYS = np.array([[-1.0], [1.0]])  # of a move down, and of one up


class Question(NamedTuple):
    """Asks for a multiplier with a sign, or for the sum of the gains on some sides that a limit closes."""

    multiplier: int | None = None
    sign: float = 1.0
    sides: Mask | None = None


class Conditions:
    """The conditions of optimality, as they are gathered."""

    def __init__(self, is_open: Mask) -> None:
        self._is_open = is_open
        self._slopes = [np.zeros(is_open.shape)]
        self._least = [1.0]
        self._relations: list[tuple[Mapping[int, float], bool]] = []

    def multiplier(self, is_signed: bool = False) -> int:
        """Add one, with no slopes yet. Only that of an equation `is_signed`."""
        self._slopes.append(np.zeros(self._is_open.shape))
        self._least.append(-np.inf if is_signed else 0.0)
        return len(self._slopes) - 1

    def add(self, multiplier: int, slopes: Floats) -> None:
        """Add to a multiplier's slopes: one for each weight, or for each side of each."""
        self._slopes[multiplier] += slopes

    def relate(self, terms: Mapping[int, float], is_exact: bool) -> None:
        """Have the sum of these multiples of multipliers be zero, or at most that."""
        self._relations.append((terms, is_exact))

    def answers(self, questions: list[Question]) -> list[float] | None:
        """None if no multipliers fit, since the weights are not the best for their choice of assets.

        Also None if there are too many of them to find quickly.
        """
        if len(self._slopes) * self._is_open.size > _MOST_SLOPES:
            return None
        losses = np.stack(self._slopes, axis=2) * _WAYS[:, :, None]  # of a move: by side, asset and multiplier
        bends = losses[DOWN] + losses[UP]
        is_between = self._is_open.all(axis=0)
        is_free = is_between & (np.abs(bends) <= _NOISE**2).all(axis=1)
        multipliers = self._by_least_squares(losses[UP, is_free])
        if multipliers is None:
            is_on_ridge = is_between & (bends[:, OBJECTIVE] < -(_NOISE**2))  # such as the tax on a loss: it stays there
            return self._by_lp(losses, self._is_open & ~is_on_ridge, is_free, questions)
        gains = np.maximum(-losses @ multipliers, 0.0)
        found = []
        for multiplier, sign, sides in questions:
            found.append(gains[sides].sum() if multiplier is None else sign * multipliers[multiplier])
        return [_clean(value) for value in found]

    def _relation_rows(self) -> tuple[Floats, Mask]:
        rows = np.zeros((len(self._relations), len(self._slopes)))
        for row, (terms, _) in zip(rows, self._relations, strict=True):
            row[list(terms)] = list(terms.values())
        return rows, np.array([is_exact for _, is_exact in self._relations], bool)

    def _by_least_squares(self, slopes: Floats) -> Floats | None:
        """None unless the free weights, whose slopes these are, settle every multiplier within its range."""
        relations, is_exact = self._relation_rows()
        equations = np.vstack([slopes, relations[is_exact]])
        solution, _, rank, _ = np.linalg.lstsq(equations[:, 1:], -equations[:, OBJECTIVE], rcond=1e-8)
        multipliers = np.append(1.0, solution)
        is_in_range = (multipliers >= np.array(self._least) - _NOISE).all() and (
            relations @ multipliers <= _NOISE
        ).all()
        fits = _fits(np.abs(equations @ multipliers), slopes, multipliers)
        return multipliers if rank == len(solution) and is_in_range and fits else None

    def _by_lp(self, losses: Floats, is_open: Mask, is_free: Mask, questions: list[Question]) -> list[float] | None:
        """Each side has a slack. On an open side it is a misfit, and on one that a limit closes it is the gain."""
        is_used = np.any([is_open, *(question.sides for question in questions if question.sides is not None)], axis=0)
        is_misfit = is_open[is_used]
        count = len(self._slopes)
        program = _Program(losses[is_used], *self._relation_rows(), np.array(self._least))
        best = program.minimiser(np.append(np.zeros(count), is_misfit))
        if best is None:
            return None
        misfits = best[count:] * is_misfit
        is_tight = (misfits > 0) | np.array([is_free, is_free])[is_used]
        if not _fits(2 * misfits, losses[is_used][is_tight], best[:count]):
            return None
        program.cap_slacks(np.where(is_misfit, np.maximum(misfits, 0.0) + 1e-9, np.inf))
        found = []
        for multiplier, sign, sides in questions:
            costs = np.zeros(len(best))
            if sides is None:
                costs[multiplier] = sign
            else:
                costs[count:] = sides[is_used]
            least = program.minimiser(costs)
            if least is None and not program.is_unbounded:
                return None
            found.append(0.0 if least is None else _clean(float(costs @ least)))
        return found


def _fits(misfits: Floats, slopes: Floats, multipliers: Floats) -> bool:
    size = (np.abs(slopes) @ np.abs(multipliers)).sum()
    return bool(misfits.sum() <= _MISFIT * size + _NOISE * max(len(slopes), 1))


def _clean(price: float) -> float:
    return float(price) if price > _NOISE**1.5 else 0.0


class _Program:
    """losses @ multipliers + slacks ≥ 0, under the relations."""

    def __init__(self, losses: Floats, relations: Floats, is_exact: Mask, least: Floats) -> None:
        import highspy

        self._statuses = highspy.HighsModelStatus
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        sides, count = losses.shape
        self._slacks = np.arange(count, count + sides, dtype=np.int32)
        most = np.append(1.0, np.full(count - 1, np.inf))
        self._highs.addVars(count, least, most)
        matrix = np.vstack([losses, relations])
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        low = np.append(np.zeros(sides), np.where(is_exact, 0.0, -np.inf))
        high = np.append(np.full(sides, np.inf), np.zeros(len(relations)))
        self._highs.addRows(len(matrix), low, high, len(rows), starts, columns.astype(np.int32), matrix[rows, columns])
        own = np.arange(sides, dtype=np.int32)
        zeros = np.zeros(sides)
        self._highs.addCols(sides, zeros, zeros, zeros + np.inf, sides, own, own, np.ones(sides))

    def cap_slacks(self, caps: Floats) -> None:
        self._highs.changeColsBounds(len(caps), self._slacks, np.zeros(len(caps)), caps)

    def minimiser(self, costs: Floats) -> Floats | None:
        from distbb.engines.highs.relaxation.binding import run

        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        is_solved = run(self._highs, np.inf) == self._statuses.kOptimal
        return np.array(self._highs.getSolution().col_value) if is_solved else None

    @property
    def is_unbounded(self) -> bool:
        return self._highs.getModelStatus() in (self._statuses.kUnbounded, self._statuses.kUnboundedOrInfeasible)
