"""Learns where the kernel closes a whole subtree in less time than the semidefinite bound takes for one node."""

import math
from typing import NamedTuple

from distbb.engines.kernel.backend import Relaxation

FAR_SHORT = 8.5  # legs: with this lack the kernel's tree takes seconds
_FIRST_SECONDS = 0.05
_STEP = 1.25  # by which a trial moves the reach beyond its own lack


def lack_in_legs(relaxation: Relaxation, cutoff: float) -> float:
    """What the kernel's bound lacks, counted in the price of one leg. Its tree grows with that."""
    return (cutoff - relaxation.bound) / relaxation.count_price if relaxation.count_price > 0 else math.inf


class Handover(NamedTuple):
    """The kernel is tried only at a node whose lack is within its reach."""

    reach: float = FAR_SHORT
    trials: int = 0  # that the reach rests on
    seconds_for_a_leg: float = 0.0  # of a semidefinite node, for each squared leg

    def merged(self, other: "Handover") -> "Handover":
        """With another worker's reach if that rests on more trials, so that those are not repeated here."""
        wiser = other if other.trials > self.trials else self
        return wiser._replace(seconds_for_a_leg=self.seconds_for_a_leg or other.seconds_for_a_leg)

    def trial_seconds(self, lack: float, legs: int) -> float:
        """How long the kernel may try. Zero if it should not."""
        if lack >= self.reach:
            return 0.0
        return 1.5 * self.seconds_for_a_leg * legs**2 or _FIRST_SECONDS

    def after_trial(self, lack: float, is_closed: bool) -> "Handover":
        """The reach grows if the trial closed its subtree, and else falls short of that lack."""
        reach = max(self.reach, lack * _STEP) if is_closed else lack / _STEP
        return self._replace(reach=reach, trials=self.trials + 1)

    def after_node(self, legs: int, seconds: float) -> "Handover":
        """With the running mean of what a node of ADMM costs, in counted work."""
        seen = seconds / legs**2
        known = self.seconds_for_a_leg or seen
        return self._replace(seconds_for_a_leg=0.9 * known + 0.1 * seen)
