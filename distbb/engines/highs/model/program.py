"""The one formulation: rows over weights, pieces and extra columns, and smooth risks on top."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from distbb.engines.highs.model.facets import Facets
from distbb.engines.highs.model.slot import Slot
from distbb.engines.highs.model.tails import ScenarioLosses
from distbb.problem import Floats, Ints, Mask, Problem
from distbb.problem.primitives import Charge, Pieces, Quadratic, Risk, RiskTerm
from distbb.problem.tolerances import CAP_TOLERANCE, MARGIN, TOLERANCE, USABLE

# The extra columns that every program has.
RISK = 0  # in units of `risk.scale`
GAIN = 1  # in units of `return_scale`
_CAP_ROOM = USABLE * CAP_TOLERANCE
_RAY_ROUNDING = 1e-11

# Extra columns and their coefficients. Both broadcast to (rows, entries a row).
Terms = Sequence[tuple[ArrayLike, ArrayLike]]


class Curve(Protocol):
    """A smooth risk, in the units of its slot: a convex remainder plus the sum of diagonal * x²."""

    @property
    def diagonal(self) -> Floats:
        """The separable part, which pieces pay in perspective."""

    def remainder(self, x: Floats) -> tuple[float, Floats]:
        """Its value and gradient."""

    def hessian(self, x: Floats, assets: Ints) -> Floats:
        """Of the remainder, on `assets`."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·extras, with rows and extras in their ranges, and each risk under its cap or extras[RISK]."""

    pieces: Pieces
    on_weights: Floats
    on_extras: Floats
    charged: Ints  # the rows that have a charge
    slopes: Floats  # charged rows by flattened pieces
    levels: Floats  # the same; zero on the out pieces
    row_low: Floats
    row_high: Floats
    cost: Floats
    low: Floats  # finite, as safe bounds need, but for RISK under curves
    high: Floats
    curves: tuple[Curve, ...]
    caps: Floats  # of the curves, as in their slots
    tails: tuple[ScenarioLosses, ...]  # never beside curves
    facets: tuple[Facets, ...]  # only beside curves
    is_capped: bool  # RISK's upper end is the user's, and not merely out of reach
    variances: Floats  # of the assets: the calmest make the first working set
    row_tolerances: Floats  # zero for a row that only defines a column
    risk_seconds: float  # roughly what the risks' values and slopes take
    margin: float = MARGIN  # by which a ray must show the rows to be missed

    def loosened(self) -> "Program":
        """Each of the user's limits nearly at its tolerance, for a node that is neither solved nor refuted."""
        low = self.low.copy()
        high = self.high.copy()
        low[GAIN] -= USABLE * TOLERANCE
        high[GAIN] += USABLE * TOLERANCE
        high[RISK] += _CAP_ROOM * abs(high[RISK])
        return replace(
            self,
            pieces=self.pieces.loosened(),
            row_low=self.row_low - USABLE * self.row_tolerances,
            row_high=self.row_high + USABLE * self.row_tolerances,
            low=low,
            high=high,
            caps=self.caps + _CAP_ROOM * np.abs(self.caps),
            tails=tuple(replace(tail, cap=tail.cap + _CAP_ROOM * abs(tail.cap)) for tail in self.tails),
            margin=_RAY_ROUNDING,
        )

    @cached_property
    def round_seconds(self) -> float:
        """Roughly what it takes to build one LP or QP, and to certify its answer."""
        return 9e-4 + 1e-7 * self.pieces.low.size + self.risk_seconds

    @cached_property
    def is_own(self) -> Mask:
        """Which curves lie under RISK."""
        return self.caps == np.inf

    @cached_property
    def slacks(self) -> Floats:
        """Dear columns that relieve the rows, so that an LP is always feasible: HiGHS often fails to find a ray."""
        signs = np.isfinite(self.row_low) * 1.0 - np.isfinite(self.row_high)
        two_sided = (np.arange(len(signs))[:, None] == np.flatnonzero(signs == 0)) * 1.0
        return np.column_stack([signs, two_sided, -two_sided])

    @cached_property
    def needless_low_ends(self) -> Mask:
        """Pieces whose smaller end an asset that may be out can do without: a part of the larger end is no worse."""
        shape = len(self.charged), *self.pieces.low.shape
        levels = self.levels.reshape(shape)
        is_only_capped = self.row_low[self.charged] <= 0
        is_count = ~(self.slopes.any(axis=1) | (self.levels < 0).any(axis=1) | self.on_extras[self.charged].any(axis=1))
        return np.count_nonzero(levels[~(is_count & is_only_capped)], axis=0) == 0

    @cached_property
    def emptiness(self) -> float:
        """The most by which the low end of a range lies above its high end."""
        return float(max((self.low - self.high).max(), (self.row_low - self.row_high).max()))

    @cached_property
    def is_convex(self) -> bool:
        """True if nothing depends on which piece a weight lies in, and all of them reach zero."""
        return not len(self.charged) and not (self.pieces.low * self.pieces.high).any()

    def charges_at(self, pieces: Ints, amounts: Floats, shares: Floats | float) -> Floats:
        """What each of these flattened pieces adds to the charged rows."""
        return self.slopes[:, pieces] * amounts + self.levels[:, pieces] * shares


def _evaluation_seconds(term: RiskTerm) -> float:
    if isinstance(term, Quadratic):
        return sum(1e-5 + 1e-9 * own.entries for own in term.covariances)
    return 1e-4 + 3e-8 * len(term.returns) + 5e-10 * term.returns.size


class Builder:
    """What the parts of a model add their columns, rows and curves to."""

    def __init__(self, problem: Problem, pieces: Pieces) -> None:
        self.problem = problem
        self.pieces = pieces
        self._curves: list[Curve] = []
        self._caps: list[float] = []
        self.tails: list[ScenarioLosses] = []
        self.facets: list[Facets] = []
        self.low = [0.0, 0.0]
        self.high = [0.0, 0.0]
        self._cost = [0.0, 0.0]
        self._row_low: list[float] = []
        self._row_high: list[float] = []
        self._row_tolerances: list[float] = []
        self._on_weights: list[Floats] = []
        self._entries = [np.zeros((3, 0))]
        self._charges: dict[int, Charge] = {}

    @property
    def risks(self) -> list[tuple[Risk, Slot]]:
        """Those that the objective or a cap needs."""
        problem = self.problem
        is_needed = problem.objective.risk_weight or problem.most_risk < np.inf
        found = [(problem.risk, Slot(problem.risk.scale))] if is_needed else []
        for cap in problem.further_caps:
            assert cap.risk is not None
            scale = max(abs(cap.high), 1e-3 * cap.risk.scale)  # so that a miss of the cap is relative to it
            found.append((cap.risk, Slot(scale, cap.high / scale)))
        return found

    @property
    def needs_curves(self) -> bool:
        """Whether some risk is quadratic, so that relaxations are QPs."""
        return any(risk.terms[0].degree == 2 for risk, _ in self.risks)

    def cover_risks(self, low: float, high: float) -> None:
        """Widen the RISK column to the values that a risk can take."""
        self.low[RISK] = min(self.low[RISK], low)
        self.high[RISK] = max(self.high[RISK], high)

    def add_curve(self, curve: Curve, slot: Slot) -> None:
        """Hold a smooth risk under its slot."""
        self._curves.append(curve)
        self._caps.append(slot.cap)
        if slot.cap == np.inf:
            self.cover_risks(0, np.inf)

    def add_columns(self, count: int, low: float, high: float, cost: float = 0.0) -> Ints:
        """Extra columns in this range. Returns their numbers."""
        self._cost += [cost] * count
        self.low += [low] * count
        self.high += [high] * count
        return np.arange(len(self.low) - count, len(self.low))

    def add_rows(
        self,
        low: Floats | float,
        high: Floats | float,
        weights: Floats | None = None,
        charge: Charge | None = None,
        extras: Terms = (),
        tolerance: float = 0.0,
    ) -> Ints:
        """One row, or one for each row of `weights`: low <= weights·x + charge + extras <= high."""
        weights = np.zeros((1, self.problem.size)) if weights is None else np.atleast_2d(weights)
        rows = len(self._row_low) + np.arange(len(weights))
        when_out = 0.0
        if charge is not None:
            when_out = charge.level[0].sum()
            self._charges.update(dict.fromkeys(rows.tolist(), Charge(charge.slope, charge.level - charge.level[0])))
        self._on_weights.append(weights)
        self._row_low += np.broadcast_to(low - when_out, len(rows)).tolist()
        self._row_high += np.broadcast_to(high - when_out, len(rows)).tolist()
        self._row_tolerances += [tolerance] * len(rows)
        for columns, values in extras:
            self._entries.append(np.array(np.broadcast_arrays(values, columns, rows[:, None]), float).reshape(3, -1))
        return rows

    def build(self) -> Program:
        """The program of all that was added. The goal sets the costs of RISK and GAIN."""
        values, columns, rows = np.hstack(self._entries)
        on_extras = np.zeros((len(self._row_low), len(self.low)))
        np.add.at(on_extras, (rows.astype(int), columns.astype(int)), values)
        flat = len(self._charges), self.pieces.low.size
        return Program(
            pieces=self.pieces,
            on_weights=np.vstack(self._on_weights),
            on_extras=on_extras,
            charged=np.array(list(self._charges), int),
            slopes=np.reshape([charge.slope for charge in self._charges.values()], flat),
            levels=np.reshape([charge.level for charge in self._charges.values()], flat),
            row_low=np.array(self._row_low),
            row_high=np.array(self._row_high),
            cost=np.array(self._cost),
            low=np.array(self.low),
            high=np.array(self.high),
            curves=tuple(self._curves),
            caps=np.array(self._caps),
            tails=tuple(self.tails),
            facets=tuple(self.facets),
            is_capped=self.problem.most_risk < np.inf,
            variances=self.problem.risk.terms[0].variances(),
            risk_seconds=sum(_evaluation_seconds(term) for risk, _ in self.risks for term in risk.terms),
            row_tolerances=np.array(self._row_tolerances),
        )
