"""The cuts and tangents of the HiGHS engine hold at every portfolio, and are tight where they should be."""

import numpy as np
import pytest

from distbb.engines.highs.formulation import formulate
from distbb.engines.highs.relaxation.contract import Request
from distbb.engines.highs.relaxation.linear import LinearRelaxation
from distbb.engines.highs.relaxation.quadratic import QuadraticRelaxation
from distbb.engines.highs.relaxation.window import Window
from tests.problems import make_problem, random_returns, with_risk_limits

RETURNS = random_returns(0, 6)
EVEN = np.full(6, 1 / 6)


def cvar(x):
    """At 95%, on 60 periods."""
    return np.sort(-RETURNS @ x)[-3:].mean()


def test_the_step_cut_charges_the_last_step_in_full_and_no_more():
    """Steps of 0.3 cover a budget of 1 in four fees. The envelope alone would charge three and a third."""
    flat = RETURNS - RETURNS.mean(axis=0) + 0.01
    problem = make_problem(flat, objective="max-return", step_costs=[(0.3, 1e-3)])
    program = formulate(problem).program
    answer = LinearRelaxation().solve(program, Request(program.pieces.side != 0, np.inf))
    assert answer.bound * problem.loss_scale == pytest.approx(-(0.01 - 4e-3), rel=1e-6)


def test_the_tangent_of_a_cap_is_not_positive_where_the_cap_is_met():
    problem = make_problem(RETURNS, objective="max-return")
    problem = with_risk_limits(problem, {"risk": "cvar", "max": cvar(EVEN)})
    (tail,) = formulate(problem).program.tails
    window = Window(tail, EVEN, np.zeros(0, int), 10)
    is_worst = np.isin(window.scenarios, np.argsort(RETURNS @ EVEN)[:3])
    tangent = window.tangent(1.0, is_worst / 3)
    assert tangent.level + tangent.slope @ EVEN == pytest.approx(0, abs=1e-12)


def test_a_facet_touches_the_risk_and_lies_under_it():
    problem = with_risk_limits(make_problem(RETURNS), {"risk": "cvar", "max": 1.0})  # so its units are the risk's
    (facets,) = formulate(problem).program.facets
    facet = facets.touching(EVEN)
    assert facet @ np.append(EVEN, 1) == pytest.approx(cvar(EVEN))
    for x in np.random.default_rng(0).dirichlet(np.ones(6), 50):
        assert facet @ np.append(x, 1) <= cvar(x) + 1e-12


def test_a_working_set_that_cannot_meet_the_rows_does_not_refute_the_node():
    """Sixty assets are needed, and the first working set has ten."""
    program = formulate(make_problem(random_returns(0, 60, 200), max_weight=1 / 60)).program
    answer = QuadraticRelaxation().solve(program, Request(program.pieces.side != 0, np.inf))
    assert answer.point.x == pytest.approx(np.full(60, 1 / 60))
