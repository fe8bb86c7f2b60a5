"""Where a risk goes in the program."""

from math import inf
from typing import NamedTuple


class Slot(NamedTuple):
    """Under the RISK column, or under a cap of its own. Both are in units of `scale`."""

    scale: float
    cap: float = inf  # inf for the problem's own risk
