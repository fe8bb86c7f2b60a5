"""From the user's files and keys to a validated problem."""

from copy import deepcopy
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distbb.data import Journal, Market, Settings, gather_settings
from distbb.data.market import SeriesError
from distbb.data.spec.consistency import check_against_data, check_keys, warn_of_idle_trading
from distbb.data.spec.scales import doubts_of_scale
from distbb.data.spec.sources import read_market, read_weights
from distbb.data.spec.statement import Estimates, build_statement, estimate
from distbb.errors import InputError
from distbb.problem import Floats, Problem, build_problem
from distbb.problem.values import source_of


@dataclass(frozen=True)
class Loaded:
    """A problem, with an account of how its files were read."""

    problem: Problem
    notes: tuple[str, ...]  # what was understood, as lines of text
    files: tuple[Path, ...]  # every file that was read


class SharedMarket(NamedTuple):
    """A market that is read and estimated once, for many accounts."""

    market: Market
    estimates: Estimates
    journal: Journal
    index: Any = None  # the benchmark that turned out to hold the series of an index


def load_problem(data: Any, **keys: Any) -> Problem:
    """Build a problem from a data file, a problem file or a table. `keys` override the file. Raises InputError."""
    return load(data, **keys).problem


def load(data: Any, **keys: Any) -> Loaded:
    """As `load_problem`, and also say what was read and understood."""
    return load_settings(gather_settings(data, keys))


def share_market(settings: Settings, index: Any = None) -> SharedMarket:
    """Do the part of loading that the holdings have no say in."""
    journal = Journal()
    try:
        market = read_market(settings.data, settings, journal, index)
        check_against_data(settings, market)
        return SharedMarket(market, estimate(market, settings, journal), journal, index)
    except SeriesError as found:
        if index is not None:
            raise
        return share_market(settings.tracking(found.source), found.source)


def load_settings(settings: Settings, shared: SharedMarket | None = None) -> Loaded:
    """As `load`, from settings that are already gathered."""
    if settings["accounts"] is not None:
        raise InputError("accounts is for a batch of this one problem. Use `distbb batch` on it alone.")
    journal = deepcopy(settings.journal)
    try:
        if shared is not None:
            journal.extend(shared.journal)
            return _load(settings if shared.index is None else settings.tracking(shared.index), journal, shared=shared)
        try:
            return _load(settings, journal)
        except SeriesError as found:  # so that a table of weights is read only once
            journal = deepcopy(settings.journal)
            return _load(settings.tracking(found.source), journal, found.source)
    except InputError as error:
        if journal.causes:
            raise InputError(f"{error} {journal.causes[0]}") from None
        if journal.doubts and "--encoding" not in str(error) and not str(error).isascii():
            raise InputError(f"{error} {journal.doubts[-1]}") from None
        raise


def _load(settings: Settings, journal: Journal, index: Any = None, shared: SharedMarket | None = None) -> Loaded:
    check_keys(settings, journal)
    market = read_market(settings.data, settings, journal, index) if shared is None else shared.market
    check_against_data(settings, market)
    problem = build_problem(build_statement(market, settings, journal, None if shared is None else shared.estimates))
    warn_of_idle_trading(problem, settings, journal)
    journal.warnings.extend(doubts_of_scale(problem, settings))
    _make_read_only(problem)
    problem = replace(problem, warnings=_without_repeats(journal.warnings))
    return Loaded(problem, _without_repeats(journal.notes), _without_repeats(journal.files))


def _without_repeats(items: list[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(items))


def load_weights(source: Any, problem: Problem, role: str = "start") -> Floats:
    """Weights from a file, a dict, a series, a frame or an array. `role` names them in errors."""
    market = Market("the data", problem.names)
    return read_weights(source_of(role, source, Path()), role, market, Settings(), Journal())


def _make_read_only(value: object) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, dict):
        _make_read_only(tuple(value.values()))
    elif is_dataclass(value):
        _make_read_only(vars(value))
    elif isinstance(value, tuple):
        for item in value:
            _make_read_only(item)
