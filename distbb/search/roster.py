"""Which worker holds which loans, and since when."""

from dataclasses import dataclass, field


@dataclass
class Seat:
    """What the coordinator knows of one worker."""

    numbers: list[int] = field(default_factory=list)  # of its loans: the one in hand, then the one queued behind it
    since: float = 0.0  # when it began the one in hand
    is_late: bool = False
    is_recalled: bool = False


class Roster:
    """The workers, filed by whether they can take a loan."""

    def __init__(self) -> None:
        self.seats: dict[int, Seat] = {}
        # Ordered sets, the latest to change last.
        self.idle: dict[int, None] = {}
        self.unqueued: dict[int, None] = {}  # busy, with nothing to go on to
        self._scouts: set[int] = set()

    def __len__(self) -> int:
        return len(self.seats)

    def add(self, worker: int) -> None:
        """Seat a worker, unless it has a seat."""
        self.seats.setdefault(worker, Seat())
        self._file(worker)

    def remove(self, worker: int) -> list[int]:
        """Returns the numbers of the loans it held."""
        self.idle.pop(worker, None)
        self.unqueued.pop(worker, None)
        self._scouts.discard(worker)
        return self.seats.pop(worker, Seat()).numbers

    def give(self, worker: int, number: int, now: float) -> None:
        """Note that the worker holds this loan."""
        seat = self.seats[worker]
        if not seat.numbers:
            seat.since = now
        seat.numbers.append(number)
        self._file(worker)

    def take(self, worker: int, number: int, now: float) -> None:
        """Note the worker's reply to this loan. A repeated one changes nothing."""
        seat = self.seats.get(worker)
        if seat is not None and number in seat.numbers:
            seat.numbers.remove(number)
            seat.since = now
            seat.is_late = False
            seat.is_recalled = False
            self._file(worker)

    def mark_late(self, worker: int) -> None:
        """No loan is queued at this worker until it replies."""
        self.seats[worker].is_late = True
        self._file(worker)

    def is_scout(self, worker: int) -> bool:
        """The first to ask are, up to about the square root of the number of workers."""
        if len(self._scouts) ** 2 < len(self.seats):
            self._scouts.add(worker)
        return worker in self._scouts

    def is_held(self, number: int) -> bool:
        """Whether any worker still has this loan."""
        return any(number in seat.numbers for seat in self.seats.values())

    def _file(self, worker: int) -> None:
        seat = self.seats[worker]
        self.idle.pop(worker, None)
        self.unqueued.pop(worker, None)
        if not seat.numbers:
            self.idle[worker] = None
        elif len(seat.numbers) == 1 and not seat.is_late:
            self.unqueued[worker] = None
