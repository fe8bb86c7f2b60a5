"""Raises one node's bound by ADMM, decides the legs that the proofs rule out, and knows when to stop."""

from collections.abc import Callable, Iterator

import numpy as np

from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.semidefinite.admm import Admm, Iterate
from distbb.engines.semidefinite.proof import Proof
from distbb.problem import Bytes, Floats
from distbb.search import Incumbent

_ROUND = 6  # steps to each proof
_RESCALE_EVERY = 2  # rounds
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 40
_WORTH_A_ROUND = 0.16  # of what the bound lacks
_OF_THE_RISE = 3.0  # or of this many times its rise
_LEAST_RISE = 0.01  # the rise is taken as at least this share of the lack
_IF_IT_MAY_CLOSE = 3.0  # times as patient
_WORTH_COPYING = 0.03  # of the legs: for fewer, the matrices are not copied
FEWEST_PICKS = 3
FEWEST_SPARE = 16
_BETTER = 0.7  # of what the kernel's bound lacks: one that lacks more is not worth its cost

Keep = Callable[[Bytes, Iterate], None]


def is_small(model: LegModel, decisions: Bytes) -> bool:
    """Whether so few picks are left, or so few legs beyond the count, that the kernel is sure to be faster."""
    picks = model.most[0] - np.count_nonzero(decisions == HELD)
    return bool(picks < FEWEST_PICKS or np.count_nonzero(decisions != DROPPED) - model.most[0] < FEWEST_SPARE)


class Sharpening:
    """Every portfolio of the node it began with meets `decisions`, or has a loss of at least `fixed_away`."""

    def __init__(
        self, model: LegModel, whole: Floats, decisions: Bytes, bound: float, start: Iterate, keep: Keep
    ) -> None:
        self._model = model
        self._whole = whole
        self._keep = keep
        self.decisions = decisions.copy()
        self.admm = Admm(model, whole, decisions, start)
        self.bound = bound
        self.fixed_away = np.inf  # in loss units
        self.bound_if_held = np.full(len(decisions), -np.inf)
        self.bound_if_dropped = np.full(len(decisions), -np.inf)
        self.own_bound = -np.inf  # the best that ADMM proved

    @property
    def weights(self) -> Floats:
        """The assets' weights at ADMM's present iterate."""
        return self._model.weights(self.admm.sizes, self.admm.lifted.legs)

    def steps(self, incumbent: Incumbent, patience: float = 1.0) -> Iterator[None]:
        """Yields after each step. The last iterate is kept for the node's children."""
        yield from self._rounds(incumbent, patience)
        if self.bound < incumbent.cutoff:
            self._keep(self.decisions, self.admm.iterate)

    def _rounds(self, incumbent: Incumbent, patience: float) -> Iterator[None]:
        """Ends once a round gains too little, against what the bound lacks or has risen."""
        inherited = self.bound
        last = -np.inf
        for round_ in range(1, int(_MOST_ROUNDS * patience)):
            for _ in range(_ROUND - 1):
                self.admm.step()
                yield
            latest = self._take(self.admm.step_and_prove())
            if self.bound >= incumbent.cutoff or not self._decide_legs(incumbent.cutoff):
                return
            room = min(incumbent.cutoff - self.bound, abs(self.bound))
            at_stake = min(room, _OF_THE_RISE * max(self.bound - inherited, _LEAST_RISE * room))
            may_close = self.admm.value * self._model.unit > incumbent.cutoff
            worth = _WORTH_A_ROUND * at_stake / patience / (_IF_IT_MAY_CLOSE if may_close else 1)
            if round_ >= _FEWEST_ROUNDS * patience and abs(latest - last) < worth:
                return
            last = latest
            self.admm.aim_past(room / self._model.unit)
            if round_ % _RESCALE_EVERY == 0:
                self.admm.rescale()
            yield

    def beats(self, kernel_bound: float, cutoff: float) -> bool:
        """Whether ADMM's bound lacks so much less than the kernel's that it is worth its cost."""
        cutoff = min(cutoff, self.own_bound + abs(self.own_bound))
        return cutoff - self.own_bound < _BETTER * (cutoff - kernel_bound)

    def children(self) -> list[tuple[float, Bytes]]:
        """Their bounds and decisions. A node that has become small is left whole."""
        if is_small(self._model, self.decisions):
            return [(self.bound, self.decisions)]
        leg = self._leg_to_branch_on()
        held = self.decisions.copy()
        dropped = self.decisions.copy()
        self._model.hold(held, leg)
        dropped[leg] = DROPPED
        return [
            (max(self.bound, self.bound_if_held[leg]), held),
            (max(self.bound, self.bound_if_dropped[leg]), dropped),
        ]

    def _leg_to_branch_on(self) -> int:
        """A large weight whose z is fractional."""
        legs = self.admm.lifted.legs
        shares = self.admm.shares
        scores = self.admm.sizes * np.sqrt(1.01 - shares.clip(0, 1)) * self._model.volatility[legs]
        return int(legs[np.where(self.decisions[legs] == OPEN, scores, -np.inf).argmax()])

    def _take(self, proof: Proof) -> float:
        legs = self.admm.lifted.legs
        unit = self._model.unit
        self.own_bound = max(self.own_bound, proof.bound * unit)
        self.bound = max(self.bound, self.own_bound)
        self.bound_if_held[legs] = np.maximum(self.bound_if_held[legs], proof.bound_if_held * unit)
        self.bound_if_dropped[legs] = np.maximum(self.bound_if_dropped[legs], proof.bound_if_dropped * unit)
        return proof.bound * unit

    def _decide_legs(self, cutoff: float) -> bool:
        """Returns whether the node is still large."""
        is_useless = (self.decisions == OPEN) & (self.bound_if_held >= cutoff)
        self.fixed_away = float(self.bound_if_held[is_useless].min(initial=self.fixed_away))
        self.decisions[is_useless] = DROPPED
        for leg in np.flatnonzero(self.bound_if_dropped >= cutoff).tolist():
            if self.decisions[leg] == OPEN:
                self.fixed_away = min(self.fixed_away, float(self.bound_if_dropped[leg]))
                self._model.hold(self.decisions, leg)
        if is_small(self._model, self.decisions):
            return False
        live = np.count_nonzero(self.decisions != DROPPED)
        held = np.count_nonzero(self.decisions == HELD)
        if live < (1 - _WORTH_COPYING) * len(self.admm.lifted.legs) or held > self.admm.lifted.is_held.sum():
            self.admm = Admm(self._model, self._whole, self.decisions, self.admm.iterate)
        return True
