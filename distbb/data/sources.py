"""Which reader takes which source."""

import csv
from typing import Any

import numpy as np

from distbb.data.files import read_text
from distbb.data.journal import Journal
from distbb.data.market import Market, numbered_names
from distbb.data.settings import Settings
from distbb.errors import InputError
from distbb.problem.arrays import Floats
from distbb.problem.covariance import Covariance


def read_market(path: Any, keys: Settings, journal: Journal) -> Market:
    index = None
    if isinstance(path, np.ndarray):
        names, values = numbered_names(path.shape[1]), path.astype(float)
    elif path.suffix == ".csv":
        header, *rows = csv.reader(read_text(path, journal).splitlines())
        names, values = tuple(header[1:]), np.array([row[1:] for row in rows], float)
    else:

        def numbers(suffix: str) -> Floats:
            return np.array(read_text(path.with_suffix(suffix), journal).split("//")[0].split(), float)

        flat = numbers(path.suffix)
        n = int(flat[0])
        if path.suffix == ".mat":
            bounds = numbers(".bds")
            rules = dict(min_weight=bounds[::2], max_weight=bounds[1::2], min_return=float(numbers(".rho")[0]))
            cov = Covariance.from_matrix(flat[1:].reshape(n, n))
            return Market(str(path), numbered_names(n), mean=numbers(".txt")[1::2], covariance=cov, rules=rules)
        if not path.name.startswith("indtrack"):
            mean, deviation = flat[1 : 1 + 2 * n].reshape(n, 2).T
            i, j, value = flat[1 + 2 * n :].reshape(-1, 3).T
            matrix = np.eye(n)
            matrix[i.astype(int) - 1, j.astype(int) - 1] = matrix[j.astype(int) - 1, i.astype(int) - 1] = value
            cov = Covariance.from_matrix(matrix * np.outer(deviation, deviation))
            return Market(str(path), numbered_names(n), mean=mean, covariance=cov)
        values = flat[2:].reshape(-1, int(flat[1]) + 1).T
        names = numbered_names(values.shape[1] - 1)
    returns = (values[1:] / values[:-1] - 1 if values.min() > 0 else values)[(keys["start"] or 1) - 1 : keys["end"]]
    returns = np.log1p(returns) if keys["log_returns"] else returns
    if returns.shape[1] > len(names):
        index, returns = returns[:, 0], returns[:, 1:]
    return Market(str(path), names, np.ascontiguousarray(returns), index)


def _column(path: Any, column: str, market: Market, journal: Journal) -> list[str]:
    cells = {row["asset"]: row[column] for row in csv.DictReader(read_text(path, journal).splitlines())}
    return [cells.get(name, "0") for name in market.names]


def read_weights(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Floats:
    return np.array(_column(source, "weight", market, journal), float)


def read_asset_table(market: Market, keys: Settings, journal: Journal) -> dict[str, Any]:
    return {"group": _column(keys["asset_table"], "group", market, journal)} if keys["asset_table"] else {}


def read_scenario(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Market:
    raise InputError(f"{role} takes a count.")
