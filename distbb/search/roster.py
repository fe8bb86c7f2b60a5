"""Which worker holds which loan, and since when."""

import math
from dataclasses import dataclass


@dataclass
class Seat:
    """What the coordinator knows of a worker that has a loan."""

    number: int  # of the loan
    since: float
    is_late: bool = False
    is_recalled: bool = False


class Roster:
    """The workers, filed by whether they can take a loan."""

    def __init__(self) -> None:
        self.idle: dict[int, None] = {}  # an ordered set, with the latest to reply last
        self.busy: dict[int, Seat] = {}
        self._scouts: set[int] = set()

    def __len__(self) -> int:
        return len(self.idle) + len(self.busy)

    def __contains__(self, worker: int) -> bool:
        return worker in self.idle or worker in self.busy

    def add(self, worker: int) -> None:
        """Enter a worker as idle, unless it has a loan."""
        if worker not in self.busy:
            self.idle[worker] = None

    def remove(self, worker: int) -> int | None:
        """Returns the number of the loan that it held."""
        self.idle.pop(worker, None)
        self._scouts.discard(worker)
        seat = self.busy.pop(worker, None)
        return None if seat is None else seat.number

    def give(self, worker: int, number: int, now: float) -> None:
        """Note that an idle worker now holds this loan."""
        del self.idle[worker]
        self.busy[worker] = Seat(number, now)

    def take(self, worker: int, number: int) -> None:
        """Note the worker's reply to this loan. A repeated one changes nothing."""
        seat = self.busy.get(worker)
        if seat is not None and seat.number == number:
            del self.busy[worker]
            self.idle[worker] = None

    def is_scout(self, worker: int, workers_elsewhere: int) -> bool:
        """The first to ask are, up to this roster's share of the square root of all workers."""
        share = len(self) / math.sqrt(len(self) + workers_elsewhere)
        if len(self._scouts) < max(int(share), 1):
            self._scouts.add(worker)
        return worker in self._scouts

    def is_held(self, number: int) -> bool:
        """Whether any worker still has this loan."""
        return any(seat.number == number for seat in self.busy.values())
