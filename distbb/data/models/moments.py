"""The user's own risk model: a covariance matrix or a factor model, with means."""

from collections.abc import Sequence

import numpy as np

from distbb.common.names import Names
from distbb.common.text import counted, listing
from distbb.data import Journal, Market, Settings, numbered_names
from distbb.data.assets import read_asset_rows, read_vector
from distbb.data.limits import MAX_ASSETS, MAX_MATRIX_ASSETS, refuse_above
from distbb.data.models.repair import semidefinite
from distbb.data.names import check_distinct
from distbb.data.tables import words
from distbb.data.tables.numbers import read_numbers, read_quantities
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Covariance, Floats


def kind_of_moments(table: Table, keys: Settings) -> str | None:
    """Which risk model the table holds: "covariance" or "loadings". None for a history."""
    if keys["data_kind"] != "auto":
        return keys["data_kind"] if keys["data_kind"] in ("covariance", "loadings") else None
    if keys["specific_variances"] is not None or table.find((*words.SPECIFIC, *words.SPECIFIC_DEVIATION)) is not None:
        return "loadings"
    size = len(table.rows)
    width = len(table.columns)
    if keys["layout"] != "auto" or not size - 1 <= width <= size + 6 or size < 2:
        return None
    column = _name_column(table)
    if column is not None:
        headers = Names(table.header)
        if 2 * sum(headers.find(name) is not None for name in table.texts(column) if name) > size:
            return "covariance"
        if table.has_header:
            return None
    columns = [j for j in range(width) if j != column and not _is_beside_matrix(table, j)]
    if len(columns) != size or any(table.is_text(j) for j in columns):
        return None
    if keys["means"] is not None or table.find(("mean", "expectedreturn")) is not None:
        return "covariance"
    corner = read_numbers(table.keeping(slice(10)), columns[:10], keys["decimal"]).values
    return "covariance" if np.allclose(corner, corner.T, rtol=1e-4, atol=0) else None


def _is_beside_matrix(table: Table, column: int) -> bool:
    return table.words[column] in (*words.MEAN, *words.VOLATILITY) and table.header[column] != "MU"  # a ticker


def _name_column(table: Table) -> int | None:
    named = table.find(words.ASSET)
    if named is not None and (named == 0 or table.is_text(named)):
        return named
    if table.has_header and (not table.header[0] or set(table.head(0)) <= set(table.header)):
        return 0
    if table.is_text(0):
        return 0
    last = len(table.columns) - 1
    return last if table.is_text(last) else None


def _complete(table: Table, columns: Sequence[int], keys: Settings, title: str | None = None) -> Floats:
    values = read_quantities(table, columns, keys["decimal"], title)
    _refuse_holes(table, columns, values)
    return values


def _refuse_holes(table: Table, columns: Sequence[int], values: Floats) -> None:
    if np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        raise InputError(f"{table.place(row, columns[place])} has no value. Fill it in.")


def _square(table: Table, keys: Settings) -> tuple[list[str], Floats, list[int]]:
    """The names, the matrix in the order of the rows, and the other columns. One triangle is enough."""
    label = _name_column(table)
    others = [j for j in range(len(table.columns)) if j != label]
    if label is not None and table.has_header:
        names = table.texts(label)
        headers = Names(table.header)
        check_distinct(names, table.source)
        found = [headers.find(name) for name in names]
        if None in found:
            raise InputError(f"{table.source} has a row for {names[found.index(None)]} but no column. Add it.")
        columns = [column for column in found if column is not None]
    else:
        columns = [j for j in others if not _is_beside_matrix(table, j)]
        names = [table.header[j] for j in columns] if label is None else table.texts(label)
        if not any(names):
            names = list(numbered_names(len(columns)))
        check_distinct(names, table.source)
    if len(columns) != len(table.rows):
        raise InputError(
            f"{table.source} has {len(table.rows)} rows and {len(columns)} columns. A covariance is square."
        )
    refuse_above(MAX_MATRIX_ASSETS, len(names), "assets", table.source)
    corner = "" if label is None else table.header[label]
    matrix = read_quantities(table, columns, keys["decimal"], corner or "matrix")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    _refuse_holes(table, columns, matrix)
    return names, matrix, sorted(set(others) - set(columns))


def read_covariance(table: Table, keys: Settings, journal: Journal) -> Market:
    """Read a covariance matrix, or correlations with volatilities, and any means beside it."""
    table, mean_row = _split_off_mean_row(table)
    names, matrix, others = _square(table, keys)
    extras = {table.words[j]: j for j in others if not table.is_text(j)}
    mean_column = _pop_column(extras, words.MEAN)
    scale_column = _pop_column(extras, words.VOLATILITY)
    if extras:
        name = table.header[min(extras.values())]
        raise InputError(f"{table.source} has a column {name!r} but no such row. Add the row, or remove the column.")
    if scale_column is not None and (np.diag(matrix) == 100).all():  # correlations in percent
        matrix /= 100
    if np.allclose(np.diag(matrix), 1) and scale_column is not None:
        deviations = _complete(table, [scale_column], keys)[:, 0]
        if (deviations < 0).any():
            raise InputError(f"{table.place(int(deviations.argmin()), scale_column)} is negative. Correct it.")
        matrix *= np.outer(deviations, deviations)
    elif np.allclose(np.diag(matrix), 1) and keys["data_kind"] == "auto":
        raise InputError(
            f"{table.source} has ones on its diagonal, like correlations. Add a column volatility, "
            "or pass --data-kind covariance if the variances are all 1."
        )
    mean = None if mean_column is None else _complete(table, [mean_column], keys)[:, 0]
    if mean_row is not None:
        title = mean_row.head(_name_column(table) or 0)[0]
        mean = _complete(mean_row, [table.header.index(name) for name in names], keys, title)[0]
    with_means = "" if mean is None else "means and "
    journal.note(f"{table.source}: {with_means}covariances of {counted(len(names), 'asset')}.")
    covariance = Covariance.from_matrix(semidefinite(matrix, names, table.source, journal))
    return Market(table.source, tuple(names), mean=mean, covariance=covariance)


def _pop_column(columns: dict[str, int], known: Sequence[str]) -> int | None:
    """Take out the column of the first known word that has one."""
    for word in known:
        if word in columns:
            return columns.pop(word)
    return None


def _split_off_mean_row(table: Table) -> tuple[Table, Table | None]:
    """The table without its row of means, and that row. MU is a ticker too, but then it has a column."""
    label = _name_column(table)
    names = [] if label is None else table.texts(label)
    rows = [row for row, name in enumerate(names) if words.word(name) in words.MEAN and name not in table.header]
    if len(rows) != 1 or not all(name in table.header for row, name in enumerate(names) if row != rows[0]):
        return table, None
    return table.keeping(np.delete(np.arange(len(names)), rows)), table.keeping(np.array(rows))


def read_factor_model(table: Table, keys: Settings, journal: Journal) -> Market:
    """Read each asset's factor loadings, its specific variance and any mean."""
    label = _name_column(table)
    mean_column = table.find_once(words.MEAN)
    if label is not None:
        table = _without_total(table, label, keys, journal)
    names = tuple(numbered_names(len(table.rows)) if label is None else table.texts(label))
    refuse_above(MAX_ASSETS, len(names), "assets", table.source)
    check_distinct(names, table.source)
    reserved = (*words.MEAN, *words.SPECIFIC, *words.SPECIFIC_DEVIATION)
    others = [j for j, name in enumerate(table.words) if j != label and name not in reserved]
    columns = [j for j in others if not table.is_text(j)]
    if not columns:
        raise InputError(f"{table.source} has no factor loadings. Add a column for each factor.")
    if texts := [table.header[j] for j in others if j not in columns]:
        journal.warn(f"{table.source}: ignored {listing(texts)}, which is text. Groups go in asset_table.")
    factors = [table.header[j] or f"F{place + 1}" for place, j in enumerate(columns)]
    check_distinct(factors, table.source)
    loadings = _complete(table, columns, keys)
    exposures = dict(zip(factors, loadings.T.copy(), strict=True))
    root = None
    if keys["factor_covariance"] is not None:
        root = _factor_root(factors, bool(table.header[columns[0]]), keys, journal)
        loadings = loadings @ root
    specific = _specific_variances(table, Market(table.source, names), keys, journal)
    ending = ", uncorrelated and of variance 1." if keys["factor_covariance"] is None else "."
    journal.note(
        f"{table.source}: a factor model of {counted(len(names), 'asset')} and {counted(len(factors), 'factor')} "
        f"({listing(factors)}){ending}"
    )
    mean = None if mean_column is None else _complete(table, [mean_column], keys)[:, 0]
    covariance = Covariance.from_loadings(loadings, specific)
    return Market(table.source, names, mean=mean, covariance=covariance, exposures=exposures, factor_root=root)


def _without_total(table: Table, label: int, keys: Settings, journal: Journal) -> Table:
    """Drop a last row of totals. TOTAL may be an asset, so the row must also sum or average the others."""
    last = table.keeping(slice(-1, None))
    if len(table.rows) < 3 or words.word(last.head(label)[0]) not in words.SUMMARY:
        return table
    columns = [j for j in range(len(table.columns)) if j != label and not table.is_text(j)]
    values = read_numbers(table, columns, keys["decimal"]).values
    stated = values[-1]
    others = values[:-1]
    is_stated = ~np.isnan(stated)
    summaries = (others.sum(axis=0), others.mean(axis=0))
    if not any(np.isclose(stated, summary, rtol=0.01)[is_stated].all() for summary in summaries):
        return table
    journal.warn(f"{last.place(0)} sums up the others, and was left out.")
    return table.keeping(slice(-1))


def _specific_variances(table: Table, market: Market, keys: Settings, journal: Journal) -> Floats:
    known = (*words.SPECIFIC, *words.SPECIFIC_DEVIATION)
    if keys["specific_variances"] is not None:
        rows = read_asset_rows(keys["specific_variances"], "specific_variances", known, market, keys, journal)
        table = rows.table
        values = read_vector(rows, known, market, keys)
    elif (column := table.find_once(known)) is not None:
        values = _complete(table, [column], keys)[:, 0]
    else:
        raise InputError(f"{table.source} needs a column specific_variance. Add it, or pass --specific-variances.")
    if (values < 0).any():
        raise InputError(
            f"{table.source} gives {market.names[values.argmin()]} a negative specific variance. Correct it."
        )
    is_deviation = table.find(words.SPECIFIC) is None and table.find(words.SPECIFIC_DEVIATION) is not None
    return values**2 if is_deviation else values


def _factor_root(factors: list[str], are_named: bool, keys: Settings, journal: Journal) -> Floats:
    """R with R @ R.T the factor covariance, so that the loadings times R belong to independent factors."""
    table = read_table(keys["factor_covariance"], "factor_covariance", keys.only("encoding", "decimal"), journal)
    names, matrix, _ = _square(table, keys)
    if are_named and table.has_header:
        found = [Names(names).find(factor) for factor in factors]
        if None in found:
            raise InputError(
                f"{table.source} lacks the factor {factors[found.index(None)]!r}. It has {listing(names)}."
            )
        matrix = matrix[np.ix_(np.array(found), np.array(found))]
    elif len(names) != len(factors):
        raise InputError(f"{table.source} has {len(names)} factors, but the loadings have {len(factors)}. Match them.")
    values, vectors = np.linalg.eigh(semidefinite(matrix, factors, table.source, journal))
    return vectors * np.sqrt(np.maximum(values, 0))
