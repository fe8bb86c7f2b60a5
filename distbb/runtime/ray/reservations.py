"""Asks Ray's autoscaler for cores. Workers reserve none, so on their own they would never wake it."""

import time
from typing import Any

from ray.util import placement_group, remove_placement_group

RELEASE_SECONDS = 10.0  # that the need must have been lower, since a tree's width swings


class Reservations:
    """An empty placement group for each core. Those of several runs add up, and Ray drops them when their run ends."""

    def __init__(self) -> None:
        self._groups: list[Any] = []
        self._last_needed = 0.0

    def __len__(self) -> int:
        return len(self._groups)

    def keep(self, cores: int) -> None:
        """Ask for this many cores: more at once, fewer only after a while."""
        if cores >= len(self._groups):
            self._last_needed = time.monotonic()
            self._groups += [placement_group([{"CPU": 1}]) for _ in range(cores - len(self._groups))]
        elif time.monotonic() > self._last_needed + RELEASE_SECONDS:
            self.release(cores)

    def release(self, kept: int = 0) -> None:
        """Give back all but `kept` cores."""
        while len(self._groups) > kept:
            remove_placement_group(self._groups.pop())
