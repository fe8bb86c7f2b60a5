"""What is kept as it is, but draws a warning."""

import numpy as np

from distbb.common.text import counted, listing
from distbb.data import Journal
from distbb.problem import Floats

from .series import History

# Returns in one period.
_ABSURD_GAIN = 1.0
_ABSURD_LOSS = -0.9
# Multiples of the asset's median move.
_UNHEARD_OF = 40.0
_RARE = 10.0

_LEAST_JUMP = 0.27  # in logarithms: a split of 4 for 3 is 0.29
_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 20])
_SPLITS = np.concatenate([-_RATIOS, [-np.log(1.5)], _RATIOS])  # 3 for 2 is usual, but its reverse is not
_MOST_NAMED = 20
# Assets that show how turbulent a period was.
_FEWEST_PEERS = 5
_MOST_PEERS = 200


def warn_of_calendar_gaps(history: History, journal: Journal) -> None:
    """Warn if two prices lie far further apart in time than is usual in this history."""
    if history.dates is None or history.kind != "prices":
        return
    days = np.diff(np.array(history.dates, dtype="datetime64[s]")) / np.timedelta64(1, "D")
    if days.max() > max(20, 5 * np.median(days)):
        row = int(days.argmax())
        journal.warn(
            f"{history.source} has no prices between {history.labels[row]} and {history.labels[row + 1]}. "
            "That stretch counts as one period."
        )


def warn_of_odd_series(history: History, journal: Journal, may_have_splits: bool) -> None:
    """Warn of returns that never change, that are absurdly large, or that look like a split."""
    returns = history.values
    highest = returns.max(axis=0)
    lowest = returns.min(axis=0)
    if constant := [history.names[column] for column in np.flatnonzero(highest - lowest < 1e-14)]:
        journal.warn(
            f"{history.source}: the return of {listing(constant)} never changes, so it counts as riskless. "
            "If it is stale, leave it out with --exclude."
        )
    for extremes, limit, verb in ((highest, _ABSURD_GAIN, "gain"), (lowest, _ABSURD_LOSS, "loss")):
        count = np.count_nonzero(extremes / limit > 1)
        worst_first = np.argsort(-extremes / limit, kind="stable")
        cells = []
        for column in worst_first[:count].tolist():
            row = int((returns[:, column] / limit).argmax())
            cells.append(f"{history.cell(row, column)} ({extremes[column]:+,.0%})")
        if cells:
            journal.warn(
                f"{history.source}: a {verb} of over {abs(limit):.0%} in one period, in "
                f"{counted(len(cells), 'asset')}: {listing(cells)}. Look for splits and typos, or use --exclude."
            )
    if may_have_splits:
        has_jump = (highest > np.expm1(_LEAST_JUMP)) | (lowest < np.expm1(-_LEAST_JUMP))
        _warn_of_splits(history, np.flatnonzero(has_jump).tolist(), journal)


def _log_moves(returns: Floats) -> Floats:
    return np.log(np.maximum(1 + returns, 1e-9))


def _turbulence(returns: Floats) -> Floats:
    """How many times its usual move the typical asset made in each period; at least 1. A split moves only one asset."""
    sizes = np.abs(_log_moves(returns[:, :: 1 + returns.shape[1] // _MOST_PEERS]))
    usual = np.median(sizes, axis=0)
    if np.count_nonzero(usual) < _FEWEST_PEERS:
        return np.ones(len(returns))
    return np.maximum(np.median(sizes[:, usual > 0] / usual[usual > 0], axis=1), 1)


def _warn_of_splits(history: History, columns: list[int], journal: Journal) -> None:
    """A move is suspect if it is unheard of for its asset, or rare and of the size of a usual split."""
    if not columns:
        return
    turbulence = _turbulence(history.values)
    suspects = []
    for column in columns:
        moves = _log_moves(history.values[:, column])
        sizes = np.abs(moves)
        usual = float(np.median(sizes[sizes > 0]))
        rows = np.flatnonzero(sizes > _LEAST_JUMP)
        is_round = np.abs(moves[rows, None] - _SPLITS).min(axis=1) < min(3 * usual, 0.1)
        rows = rows[sizes[rows] > usual * turbulence[rows] * np.where(is_round, _RARE, _UNHEARD_OF)]
        if rows.size:
            move = history.values[rows[0], column]
            suspects.append((-sizes[rows].max() / usual, f"{history.cell(int(rows[0]), column)} ({move:+,.0%})"))
    if suspects:
        journal.warn(
            f"{history.source}: a jump that looks like a split or a spin-off, in {counted(len(suspects), 'asset')}: "
            f"{listing([cell for _, cell in sorted(suspects)], _MOST_NAMED)}. Use adjusted prices, or --exclude."
        )
