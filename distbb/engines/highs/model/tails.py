"""MAD, CVaR and drawdowns: the weighted sum of each scenario's loss beyond a level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distbb.engines.highs.model.slot import Slot
from distbb.problem import Floats, Ints
from distbb.problem.primitives import Shortfall

_SPARSE = 0.25  # of the scenarios: gathering more of them costs as much as a product with all


@dataclass(frozen=True, eq=False)
class ScenarioLosses:
    """Scenario t loses offset_t - (returns_t - centre)·x / scale, in the units of its slot."""

    term: Shortfall
    scale: float
    cap: float  # as in its slot
    centre: Floats
    offsets: Floats
    weights: Floats  # of each scenario's loss beyond the level
    reach: float  # no loss is larger

    @property
    def has_level(self) -> bool:
        """Whether the level is a variable, as in CVaR, and not zero, as in MAD."""
        return not self.term.is_centred

    @classmethod
    def of(cls, term: Shortfall, slot: Slot, leverage: float) -> Self:
        """The term in the units of its slot, for weights whose sizes sum to at most `leverage`."""
        centre = term.chances @ term.returns if term.is_centred else np.zeros(len(term.benchmark))
        largest = max(term.returns.max(), -term.returns.min()) + np.abs(centre).max()
        reach = float(largest / slot.scale * (leverage + np.abs(term.benchmark).sum()))
        offsets = (term.times(term.benchmark) - centre @ term.benchmark) / slot.scale
        return cls(term, slot.scale, slot.cap, centre, offsets, term.weight * term.chances, reach)

    def losses(self, x: Floats) -> Floats:
        """Of each scenario, at these weights."""
        return self.offsets - (self.term.times(x) - self.centre @ x) / self.scale

    def level(self, losses: Floats) -> float:
        """The best one: the value at risk, or for a centred risk zero."""
        if not self.has_level:
            return 0.0
        count = min(int(1 / self.weights.min()) + 2, len(losses)) if self.weights.min() > 0 else len(losses)
        worst = np.argpartition(losses, -count)[-count:]
        worst = worst[np.argsort(-losses[worst])]
        return float(losses[worst[np.count_nonzero(np.cumsum(self.weights[worst[:-1]]) < 1)]])

    def risk(self, losses: Floats, level: float) -> float:
        """At least the risk, at any level."""
        return level + float(self.weights @ np.maximum(losses - level, 0))

    def gains(self, scenarios: Ints | slice, assets: Ints) -> Floats:
        """Assets by scenarios: what a unit of weight takes off each loss."""
        by_asset = self.term.by_asset
        returns = by_asset[assets] if isinstance(scenarios, slice) else by_asset[assets[:, None], scenarios]
        return (returns - self.centre[assets, None]) / self.scale

    def line_under(self, weight: float, chances: Floats, free: Ints) -> tuple[float, Floats]:
        """The constant and the slopes of a line under `weight` times the risk, from any `chances`."""
        return self.line(self.admissible(weight, chances, free))

    def admissible(self, weight: float, chances: Floats, free: Ints) -> Floats:
        """Chances q for which Σ q·losses is at most `weight` times the risk.

        That holds for any q between 0 and `weight` times the scenarios' weights, which sums to `weight` if there is a
        level. The `chances` are moved into that set, if possible by changing only the `free` ones.
        """
        most = weight * self.weights
        chances = np.minimum(np.maximum(chances, 0), most)
        missing = weight - chances.sum() if self.has_level else 0.0
        if missing < 0:
            chances *= weight / (weight - missing)
        elif missing > 0:
            among: Ints | slice = free if (most[free] - chances[free]).sum() >= missing else slice(None)
            room = most[among] - chances[among]
            chances[among] += room * min(missing / max(room.sum(), 1e-300), 1.0)
        return chances

    def line(self, chances: Floats) -> tuple[float, Floats]:
        """Σ chances·losses, as a constant and slopes."""
        used = np.flatnonzero(chances)
        is_sparse = len(used) < _SPARSE * len(chances)
        returns = chances[used] @ self.term.returns[used] if is_sparse else chances @ self.term.returns
        return float(chances @ self.offsets), (chances.sum() * self.centre - returns) / self.scale


class Falls(ScenarioLosses):
    """Its term holds summed returns. All but `losses` and `line_from_peaks` leave the peak out."""

    def wealth(self, x: Floats) -> Floats:
        """The sum of the returns up to each period."""
        return -super().losses(x)

    def losses(self, x: Floats) -> Floats:
        """Each period's fall from the running peak."""
        wealth = self.wealth(x)
        return np.maximum(np.maximum.accumulate(wealth), 0) - wealth

    def line_from_peaks(self, weight: float, chances: Floats, free: Ints, on_peaks: Floats) -> tuple[float, Floats]:
        """As `line_under`, given any multipliers `on_peaks`.

        The running peak starts at 0 and never falls. So Σ q·peak ≥ Σ m·peak ≥ Σ m·wealth for any m ≥ 0 whose sum
        from each period on is at most that of q. The multipliers are cut down to such an m.
        """
        chances = self.admissible(weight, chances, free)
        from_the_end = np.minimum(np.cumsum(np.maximum(on_peaks, 0)[::-1]), np.cumsum(chances[::-1]))
        return self.line(chances - np.diff(from_the_end, prepend=0.0)[::-1])
