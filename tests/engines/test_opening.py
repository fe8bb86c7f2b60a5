"""A large problem has a good portfolio before its root is solved."""

import numpy as np
import pytest

from distbb.engines.choice import build_explorer
from distbb.engines.dca.opening import opening_node
from distbb.problem import SearchOptions
from distbb.problem.primitives import OUT
from distbb.search import ROOT, decode
from scripts.benchmark.mandate import Mandate
from tests.oracle import loss, violations
from tests.problems import make_problem, random_returns

RETURNS = random_returns(0, 700, periods=80)


@pytest.mark.parametrize("keys", [{}, dict(risk="cvar", max_short=0.1), dict(risk="semivariance"), dict(risk="mad")])
def test_the_first_step_beats_equal_weights_on_the_calmest_and_closes_nothing(keys):
    problem = make_problem(RETURNS, max_assets=12, **keys)
    explorer = build_explorer(problem, SearchOptions())
    mandate = Mandate(problem)
    expansion = explorer.expand([ROOT], 0.0)
    calmest = np.isin(np.arange(700), np.argsort(RETURNS.std(0))[:12]) / 12
    assert (expansion.open, expansion.closed_bound) == ([ROOT], np.inf)
    assert not violations(mandate, explorer.incumbent.best.weights)
    assert loss(mandate, explorer.incumbent.best.weights) < loss(mandate, calmest)


def test_the_short_list_has_the_holdings_and_the_best_returns():
    holdings = np.isin(np.arange(700), np.argsort(RETURNS.std(0))[-3:]) / 3
    problem = make_problem(RETURNS, max_assets=12, holdings=holdings, max_turnover=0.5, min_return=0.0)
    is_listed = decode(problem, opening_node(problem, "compiled")).sides != OUT
    assert is_listed[holdings > 0].all() and is_listed[RETURNS.mean(0).argmax()] and is_listed.sum() < 50
