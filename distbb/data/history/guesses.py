"""Whether a history holds prices or returns, and in what units. Where the numbers do not say, the user must."""

from dataclasses import replace

import numpy as np

from distbb.common.text import counted, listing
from distbb.data import Journal, Settings
from distbb.errors import InputError
from distbb.problem import Floats

from .series import History

_MISSING_CODES = (-99.99, -999.0)  # of Fama-French files
_CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_TINY_RETURN = 3e-4
_SMOOTH = 0.25  # a price mostly moves by less than this share of itself, and a return by far more
_SAMPLE_ROWS = 400


def with_known_kind(history: History, keys: Settings, journal: Journal) -> History:
    """The history as prices, or as returns in fractions."""
    history = _without_missing_codes(history, journal)
    if np.isnan(history.values).all():
        raise InputError(f"{history.source} holds no numbers. Export it again, with values in place of formulas.")
    kind = _kind(history, keys)
    if kind == "prices":
        if history.probabilities is not None:
            raise InputError(f"{history.source} has probabilities, so its rows must be returns. Check --data-kind.")
        journal.unused(keys.given, ("units",), history.source)
        return replace(history, kind=kind)
    if kind == "gross-returns":
        scale = 100 if keys["units"] == "percent" else 1
        return replace(history, kind="returns", values=history.values / scale - 1)
    history = _without_codes_among_fractions(history, journal)
    if history.units and keys["units"] == "auto":
        history = _in_stated_units(history, journal)
    is_bare = np.array([name not in history.in_percent for name in history.names])
    if is_bare.any() and _is_in_percent(history, is_bare, keys["units"], journal):
        journal.note(f"{history.source}: the returns are in percent. --units overrides that.")
        history = replace(history, values=history.values / np.where(is_bare, 100, 1))
    return replace(history, kind="returns")


def _kind(history: History, keys: Settings) -> str:
    """The kind that the user gives, or else the source, or else the numbers."""
    if keys["data_kind"] != "auto":
        return keys["data_kind"]
    if history.kind in ("prices", "returns"):
        return history.kind
    if history.in_percent or keys["units"] != "auto":
        return "returns"
    return _guess(history)


def _without_missing_codes(history: History, journal: Journal) -> History:
    is_code = (history.values == _MISSING_CODES[0]) | (history.values == _MISSING_CODES[1])
    if not is_code.any():
        return history
    journal.note(f"{history.source}: -99.99 or -999 marks {counted(int(is_code.sum()), 'missing value')}.")
    return replace(history, values=np.where(is_code, np.nan, history.values), hints_percent=True)


def _without_codes_among_fractions(history: History, journal: Journal) -> History:
    """A return in percent could be -66, so these count as codes only among small numbers."""
    if not np.nanmin(history.values) < -1 or np.nanmedian(np.abs(_sample(history))) > 0.1:
        return history
    is_code = np.isin(history.values, _CRSP_CODES)
    if not is_code.any():
        return history
    journal.warn(f"{history.source}: codes such as -66 and -99 mark {counted(int(is_code.sum()), 'missing return')}.")
    return replace(history, values=np.where(is_code, np.nan, history.values))


def _in_stated_units(history: History, journal: Journal) -> History:
    names = [name for name in history.names if name in history.units and name not in history.in_percent]
    if not names:
        return history
    divisors = [round(1 / history.units[name]) if name in names else 1 for name in history.names]
    values = history.values / divisors
    typical = np.nanmedian(np.abs(values[:, np.isin(history.names, names)]))
    said = f"{history.source}: the header gives the unit of {listing(names, 3)}"
    if typical < _TINY_RETURN:
        journal.warn(f"{said}, which makes a typical return under 0.03%. If they are fractions, pass --units fraction.")
    else:
        journal.note(f"{said}.")
    return replace(history, values=values, in_percent=history.in_percent | {*names})


def _sample(history: History) -> Floats:
    """The latest rows that hold anything: more assets are listed by then."""
    return history.values[np.flatnonzero(~np.isnan(history.values).all(axis=1))[-_SAMPLE_ROWS:]]


def _guess(history: History) -> str:
    values = _sample(history)
    earlier = values[:-1]
    later = values[1:]
    moved = np.abs(later - earlier) > 0
    is_rough = np.abs(later - earlier) > _SMOOTH * np.abs(earlier)
    is_smooth = 2 * is_rough.sum(axis=0) < moved.sum(axis=0)
    has_losses = (history.values < 0).any(axis=0)
    like_returns = has_losses & ~is_smooth
    like_prices = is_smooth & ~(values <= 1).any(axis=0) & (moved.sum(axis=0) >= 3)
    if like_returns.any() and like_prices.any():
        prices = [history.names[j] for j in np.flatnonzero(like_prices)]
        returns = [history.names[j] for j in np.flatnonzero(like_returns)]
        raise InputError(
            f"{history.source} seems to mix prices ({listing(prices, 3)}) with returns ({listing(returns, 3)}). "
            "Leave one kind out with --exclude, or pass --data-kind prices or --data-kind returns."
        )
    if like_returns.any():
        return "returns"
    if _looks_like_gross_returns(values):
        raise InputError(
            f"{history.source} hovers about 1, like returns with 1 added. "
            "Pass --data-kind gross-returns, or --data-kind prices."
        )
    if 2 * is_rough.sum() < moved.sum() or np.nanmedian(values) >= 5:
        return "prices"
    raise InputError(
        f"{history.source} has no losses, as returns would, but moves too wildly for prices. "
        "Pass --data-kind returns or --data-kind prices."
    )


def _looks_like_gross_returns(values: Floats) -> bool:
    """Prices wander off, but these spring back: each change tends to undo the last."""
    if len(values) < 6 or abs(np.nanmedian(values) - 1) > 0.1 or (values[0] == 1).all():
        return False
    changes = np.diff(values, axis=0)
    return bool(np.nansum(changes[1:] * changes[:-1]) < -0.3 * np.nansum(changes**2))


def _is_in_percent(history: History, is_bare: np.ndarray, units: str, journal: Journal) -> bool:
    if units != "auto":
        return units == "percent"
    values = _sample(history)[:, is_bare]
    values = values[np.abs(values) > 0]
    if len(values) == 0:
        return False
    typical = float(np.median(np.abs(values)))
    if history.hints_percent and typical > 0.1:
        return True
    if typical > 0.3 or (values < -1).mean() > 0.02:
        raise InputError(
            f"{history.source}: a typical return is {typical:.3g}, which could mean {typical:.3g}% or {typical:.0%}. "
            "Pass --units percent or --units fraction."
        )
    if typical > 0.1:
        journal.warn(f"{history.source}: a typical return is {typical:.0%}. If it is in percent, pass --units percent.")
    return False
