"""The limits that counting adds cut no portfolio off."""

from itertools import product

import numpy as np
import pytest

from distbb.problem import violations
from distbb.problem.counting import tightened
from distbb.problem.primitives import Count, Sum
from tests.problems import make_problem, random_returns

TENTHS = [np.array(parts) / 10 for parts in product(range(5), repeat=6) if sum(parts) == 10]


@pytest.mark.parametrize(
    ("limit", "keys", "is_meant"),
    [
        (dict(min=0.5), dict(max_assets=4), lambda row: isinstance(row.total, Count) and row.low > 0),
        (dict(max=0.5), dict(min_weight=0.2), lambda row: isinstance(row.total, Count) and row.high < np.inf),
        (dict(max=0.6), dict(max_assets=3), lambda row: isinstance(row.total, Sum)),
    ],
    ids=["least count", "greatest count", "last position"],
)
def test_implied_rows_keep_every_portfolio(limit, keys, is_meant):
    largest = 0.4 if "max_assets" in keys else 0.3
    limits = [{"by": "sector", **limit}]
    columns = {"sector": tuple("aaabbb")}
    problem = make_problem(random_returns(0, 6), columns=columns, limits=limits, max_weight=largest, **keys)
    tight = tightened(problem)
    assert any(map(is_meant, tight.rows[len(problem.rows) :]))
    portfolios = [x for x in TENTHS if not violations(problem, x)]
    assert portfolios
    assert [x for x in portfolios if violations(tight, x)] == []
