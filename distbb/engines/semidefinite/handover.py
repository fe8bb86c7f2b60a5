"""Learns where the kernel closes a whole subtree in less time than the semidefinite bound takes for one node."""

from collections import Counter

_FIRST_SECONDS = 0.05


class Handover:
    """Nodes with the same number of picks left are alike. Each failed trial doubles the wait for their next."""

    def __init__(self) -> None:
        self._seconds_for_a_leg = 0.0  # of a semidefinite node, for each squared leg
        self._wait: Counter[int] = Counter()
        self._waited: Counter[int] = Counter()
        self._trials: Counter[int] = Counter()  # that each wait rests on

    def learn_from(self, other: "Handover") -> None:
        """Take up another worker's waits where they rest on more trials, so that those are not repeated here."""
        self._seconds_for_a_leg = self._seconds_for_a_leg or other._seconds_for_a_leg
        for picks, trials in other._trials.items():
            if trials > self._trials[picks]:
                self._trials[picks] = trials
                self._wait[picks] = other._wait[picks]

    def trial_seconds(self, picks: int, legs: int) -> float:
        """How long the kernel may try. Zero if it should not."""
        self._waited[picks] += 1
        if self._waited[picks] <= self._wait[picks]:
            return 0.0
        return 1.5 * self._seconds_for_a_leg * legs**2 or _FIRST_SECONDS

    def learn_from_trial(self, picks: int, is_closed: bool) -> None:
        """Shorten the wait after a trial that closed its subtree, and lengthen it after any other."""
        self._wait[picks] = self._wait[picks] // 4 if is_closed else 2 * self._wait[picks] + 1
        self._waited[picks] = 0
        self._trials[picks] += 1

    def learn_from_node(self, legs: int, seconds: float) -> None:
        """Update the running mean of what a node of ADMM costs, in counted work."""
        seen = seconds / legs**2
        self._seconds_for_a_leg = 0.9 * self._seconds_for_a_leg + 0.1 * seen if self._seconds_for_a_leg else seen
