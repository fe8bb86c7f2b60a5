"""A window for drawdowns, which also has a working set of the periods that may be a peak.

Each such period has a row, and an excess by which it raises the running peak. Leaving a period out only lowers the
peaks, so this too relaxes the risk.
"""

import numpy as np

from distbb.engines.highs.model.tails import Falls
from distbb.problem import Floats, Ints, Mask

from .binding import compress
from .window import Rows, Window

_TIED = 1e-9


class PeakWindow(Window):
    """The rows of the peaks follow those of the falls. Their labels are their periods plus the number of periods."""

    tail: Falls

    def __init__(self, tail: Falls, x: Floats, kinks: Ints, size: int) -> None:
        periods = len(tail.weights)
        super().__init__(tail, x, kinks[kinks < periods], size)
        self._wealth = tail.wealth(x)
        self.kinks = kinks
        ties = kinks[kinks >= periods] - periods
        self._is_peak = np.zeros(periods, bool)
        self._is_peak[ties] = True
        self._add_peaks_of(np.concatenate([self.scenarios, np.flatnonzero(self._is_summed), ties[ties > 0] - 1]))
        self._is_beyond = np.append(self._excess, self._excesses(0.0)[periods:]) > 0

    def _last_peaks(self) -> Ints:
        """For each period; -1 for the start."""
        is_highest = self._wealth >= np.maximum(np.maximum.accumulate(self._wealth), 0)
        return np.maximum.accumulate(np.where(is_highest, np.arange(len(is_highest)), -1))

    def _add_peaks_of(self, periods: Ints) -> bool:
        peaks = self._last_peaks()[periods]
        peaks = peaks[(peaks >= 0) & ~self._is_peak[peaks]]
        self._is_peak[peaks] = True
        return len(peaks) > 0

    def _excesses(self, level: float) -> Floats:
        """By label, as the LP sees them: of each fall over the level, and of each period over the peaks before it."""
        peaks = np.maximum.accumulate(np.maximum(self._wealth, 0) * self._is_peak)
        return np.concatenate([peaks - self._wealth - level, self._wealth - np.append(0, peaks[:-1])])

    @property
    def labels(self) -> Ints:
        """Of its rows: the falls, then the peaks."""
        return np.concatenate([self.scenarios, np.flatnonzero(self._is_peak) + len(self._is_peak)])

    @property
    def is_beyond(self) -> Mask:
        """Which rows had an excess at the last point."""
        return self._is_beyond[self.labels]

    def risk_row(self, assets: Ints) -> tuple[Floats, Floats, float]:
        """As for any window. A rise of the peak also adds to each later fall that is summed."""
        gains, own, floor = super().risk_row(assets)
        from_then_on = np.cumsum((self.tail.weights * self._is_summed)[::-1])[::-1]
        return gains, np.concatenate([own, -from_then_on[self._is_peak]]), floor

    def rows(self, assets: Ints, amounts: Floats) -> Rows:
        """level + excess ≥ peak - wealth for each fall, and peak ≥ wealth for each possible peak."""
        count = len(self.scenarios)
        peaks = np.flatnonzero(self._is_peak)
        periods = np.concatenate([self.scenarios, peaks])
        signs = np.where(np.arange(len(periods)) < count, 1.0, -1.0)[:, None]
        wealth = self.tail.gains(periods, assets).T * amounts
        peak = peaks <= periods[:, None]
        starts, columns, values = compress(
            np.hstack([signs * wealth, signs > 0, np.eye(len(periods), count), -signs * peak])
        )
        return Rows(np.diff(starts), columns, values, signs[:, 0] * self.tail.offsets[periods])

    def _line_under(self, weight: float, chances: Floats, other_prices: Floats) -> tuple[float, Floats]:
        on_peaks = np.zeros(len(chances))
        on_peaks[self._is_peak] = other_prices
        return self.tail.line_from_peaks(weight, chances, self.scenarios, on_peaks)

    def move_to(self, x: Floats, level: float, kinks: Ints) -> float:
        """Where that costs nothing, the LP may raise a peak early. Some rows then look like kinks, and are none."""
        self._wealth = self.tail.wealth(x)
        excesses = self._excesses(level)
        labels = self.labels
        # Rows that join later keep the part that they played here, so that the basis stays dual feasible.
        self._is_beyond = np.append(self._is_summed, np.zeros_like(self._is_summed))
        self._is_beyond[labels] = excesses[labels] > 0
        return super().move_to(x, level, kinks[np.abs(excesses[kinks]) < _TIED])

    def widen(self) -> bool:
        """Also take in the peak before each fall that passes the level."""
        has_grown = super().widen()
        return (not self._is_under_cap and self._add_peaks_of(np.flatnonzero(self._excess > 0))) or has_grown
