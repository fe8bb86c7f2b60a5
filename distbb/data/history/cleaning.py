"""From a history as it was read to the returns that the problem uses."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from distbb.common.text import counted, listing
from distbb.data import Journal, Market, Settings
from distbb.data.names import check_distinct, named_in_key
from distbb.data.tables import words
from distbb.errors import InputError
from distbb.problem.statement import Past

from .frequency import periods_per_year
from .guesses import with_known_kind
from .missing import complete_window, without_empty_periods
from .oddities import warn_of_calendar_gaps, warn_of_odd_series
from .series import History
from .window import selected_rows

_SMALLEST_PRICE = 1e-30  # dividing by less would overflow the moments
_EPOCH = datetime(1970, 1, 1)
# Limits on the past returns that are kept for the report, since they travel with the problem.
_MOST_KEPT = 5_000_000
_MOST_PERIODS = 20_000


def market_from_history(history: History, keys: Settings, journal: Journal, index: History | None = None) -> Market:
    """Cut a history to its window, deal with missing values, and turn it into returns."""
    check_distinct(history.names, history.source)
    history = replace(history, index_name=None if index else _index_name(history, keys, journal))
    if history.dates is not None and len({date.time() for date in history.dates}) > 1:
        from .joining import one_period_a_day

        history = one_period_a_day(history, journal)
    history = with_known_kind(history, keys, journal)
    history = without_empty_periods(history, journal)
    if index is not None:
        from .joining import with_index

        history = with_index(history, index, journal)
    history = complete_window(history, selected_rows(history, keys), keys["missing"], journal)
    if history.dates is None:
        journal.unused(keys.given, ("date_order",), history.source)
    warn_of_calendar_gaps(history, journal)
    kind = history.kind
    periods = periods_per_year(history.dates)
    prices = None
    if kind == "prices":
        is_asset = [name != history.index_name for name in history.names]
        prices = history.values[-1, is_asset]
        history = _returns_from_prices(history)
    warn_of_odd_series(history, journal, kind == "prices" or history.dates is not None)
    market = _market(_logarithmic(history) if keys["log_returns"] else history)
    last_day = history.dates[-1].date().isoformat() if history.dates else None
    market = replace(market, prices=prices, periods_per_year=periods, past=_past(history), last_day=last_day)
    span = f"from {history.labels[0]} to {history.labels[-1]}"
    and_index = "" if market.index is None else " and an index"
    weighted = "" if market.probabilities is None else "with probabilities "
    journal.note(
        f"{history.source}: {kind} of {counted(len(market.names), 'asset')}{and_index}; "
        f"{len(history.labels):,} returns {weighted}{span}."
    )
    return market


def _index_name(history: History, keys: Settings, journal: Journal) -> str | None:
    if keys["index_column"] is not None:
        return named_in_key("index_column", keys["index_column"], history.names, history.source)
    if history.index_name is not None:
        return history.index_name if history.index_name in history.names else None
    likely = next((name for name in history.names if words.word(name) in words.INDEX or name.startswith("^")), None)
    if likely is not None and keys.tracks_index and words.word(likely) in words.INDEX:
        return likely
    if likely is not None and not keys.tracks_index:
        journal.warn(
            f"{history.source}: the column {likely} counts as an asset. Track it with --index-column, "
            "or leave it out with --exclude."
        )
    return None


def _returns_from_prices(history: History) -> History:
    prices = history.values
    if (wrong := np.argwhere(prices < _SMALLEST_PRICE)).size:
        cells = [f"{history.cell(row, column)} ({prices[row, column]:g})" for row, column in wrong[:3]]
        raise InputError(
            f"{history.source} has {counted(len(wrong), 'price')} of zero or less, such as {listing(cells)}. Correct "
            "them, empty those cells, or use --exclude. If the table holds returns, pass --data-kind returns."
        )
    returns = prices[1:] / prices[:-1]
    returns -= 1
    dates = history.dates and history.dates[1:]
    return replace(history, values=returns, labels=history.labels[1:], dates=dates, kind="returns")


def _logarithmic(history: History) -> History:
    if (ruined := np.argwhere(history.values <= -1)).size:
        raise InputError(
            f"log_returns: {history.cell(*ruined[0])} in {history.source} loses 100% or more, which has no logarithm. "
            "Correct it, or check --units."
        )
    return replace(history, values=np.log1p(history.values))


def _past(history: History) -> Past | None:
    if history.probabilities is not None or history.values.size > _MOST_KEPT or len(history.labels) > _MOST_PERIODS:
        return None
    is_index = np.array([name == history.index_name for name in history.names])
    returns = history.values.astype(np.float32)
    index = returns[:, is_index.argmax()].copy() if is_index.any() else None
    days = None if history.dates is None else np.array([(date - _EPOCH) / timedelta(1) for date in history.dates])
    return Past(returns if index is None else returns[:, ~is_index], index, days)


def _market(history: History) -> Market:
    index = None
    left_out = history.left_out
    if history.index_name is not None:
        index = history.values[:, history.names.index(history.index_name)].copy()
        history = history.without({history.index_name})
    if not history.names:
        raise InputError(f"{history.source} holds the index and no asset. Add columns for the assets.")
    probabilities = history.probabilities
    if probabilities is not None:
        if not probabilities.any():
            raise InputError(f"{history.source}: the periods that are used all have probability 0. Widen the window.")
        probabilities = probabilities / probabilities.sum()
    returns = np.ascontiguousarray(history.values)
    return Market(history.source, history.names, returns, index, probabilities, left_out=left_out)
