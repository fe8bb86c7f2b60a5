"""How many periods make a year."""

from datetime import datetime

import numpy as np

_REGULAR = 0.9  # of the steps between dates must fit
# The fewest and the most days in a step, and the steps in a year.
_CALENDARS = ((0.9, 4.1, 252), (4.9, 9.1, 52), (12, 16, 26), (26, 35, 12), (85, 97, 4), (177, 188, 2), (360, 371, 1))


def periods_per_year(dates: list[datetime] | None) -> float | None:
    """How many periods make a year, if the dates are regular. Days count 252, or 365 with weekends."""
    if dates is None or len(dates) < 3:
        return None
    days = np.diff(np.array(dates, dtype="datetime64[s]")) / np.timedelta64(1, "D")
    for fewest, most, periods in _CALENDARS:
        is_regular = ((days >= fewest) & (days <= most)).mean() >= _REGULAR
        if is_regular and (periods != 252 or np.median(days) < 1.1):
            has_weekends = periods == 252 and len({date.weekday() for date in dates}) == 7 and days.mean() < 1.2
            return 365.0 if has_weekends else float(periods)
    return None
