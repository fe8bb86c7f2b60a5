"""The rules of a mandate against brute force, on both engines."""

from collections import Counter

import numpy as np
import pytest

from distbb.engines.choice import build_explorer, choose_engine
from distbb.problem import SearchOptions, plain_reason
from distbb.runtime.dca_method import solve_locally
from distbb.search import ROOT, Incumbent
from scripts.benchmark.mandate import Mandate
from tests import oracle
from tests.mandates import RULES, assert_proves_the_optimum, draw, random_model, search

ENGINES = pytest.mark.parametrize("engine", ["highs", "auto"])
CAPPED = ("cvar-limit", "semivariance-limit")
ROUNDS_PAST_THE_CAP = pytest.mark.xfail(
    raises=AssertionError, strict=True, reason="DCA drops a position under min_weight, and the rest cannot meet the cap"
)


@ENGINES
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("seed", "company", "method"), [(0, "", "bb"), (1, "utility", "bb-dca"), (2, "floor", "bb")])
def test_each_rule_agrees_with_enumeration(engine, rule, seed, company, method):
    assert_proves_the_optimum(f"{rule} {company}", seed, engine=engine, method=method)


@ENGINES
@pytest.mark.parametrize("risk", ["max-drawdown", "cdar"])
@pytest.mark.parametrize(("seed", "company"), [(0, "floor"), (1, "utility benchmark"), (2, "cap shorts")])
def test_drawdowns_agree_with_enumeration(engine, risk, seed, company):
    assert_proves_the_optimum(f"{risk} {company}", seed, engine=engine)


@ENGINES
@pytest.mark.parametrize("seed", range(40))
def test_random_combinations_agree_with_enumeration(engine, seed):
    assert_proves_the_optimum(random_model(seed), seed, engine=engine, method=("bb", "bb-dca")[seed % 2])


@pytest.mark.parametrize("rule", [rule for rule in RULES if "-limit" not in rule])
def test_a_variance_objective_reaches_a_kernel_and_both_engines_agree_on_a_larger_problem(rule):
    problem = draw(f"{rule} utility", 3, assets=10)
    assert choose_engine(problem, SearchOptions()) == "compiled"
    (ours, bound), (theirs, _) = (search(problem, engine=engine) for engine in ("compiled", "highs"))
    assert ours.loss == pytest.approx(theirs.loss, rel=3e-6) and bound >= ours.cutoff
    assert ours.best is None or plain_reason(problem) is None


@pytest.mark.parametrize("rule", ["holdings trades", "large floor", "lots holdings", "holdings least-trade shorts"])
def test_open_nodes_pass_between_the_engines_without_loss(rule):
    problem = draw(f"{rule} benchmark all", 1, assets=9)
    explorers = [
        build_explorer(problem, SearchOptions(engine=name, method="bb", gap=1e-6)) for name in ("compiled", "highs")
    ]
    explorers[1].incumbent = explorers[0].incumbent
    pool = [ROOT]
    turn = 0
    while pool:
        pool = explorers[turn % 2].expand(pool, np.inf, max_nodes=1).open
        turn += 1
    assert turn > 1 and explorers[0].incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


@pytest.mark.parametrize(
    ("engine", "rule"),
    [
        *(("auto", rule) for rule in RULES),
        *(pytest.param("highs", rule, marks=[ROUNDS_PAST_THE_CAP] * (rule in CAPPED)) for rule in RULES),
    ],
)
def test_dca_alone_finds_a_portfolio(engine, rule):
    """It starts with no incumbent, so a portfolio that the root found cannot stand in for its own."""
    problem = draw(f"{rule} utility all", 1 if rule == "cdar-limit mad-limit" else 4, assets=8)  # a feasible draw
    best = search(problem)[0]
    explorer = build_explorer(problem, SearchOptions(engine=engine, without=frozenset(["swap"])))
    relaxed = explorer.engine.dive(ROOT, Incumbent(problem, 1e-4), 0.0, 1).point
    found = Incumbent(problem, 1e-4)
    explorer.heuristic.improve(relaxed, found, 10.0, Counter())
    assert found.best is not None and found.best.source == "dca"
    assert not oracle.violations(Mandate(problem), found.best.weights)
    assert best.cutoff <= found.loss <= best.loss + 0.03 * abs(best.loss)


@ENGINES
@pytest.mark.parametrize("rule", RULES)
def test_the_method_dca_brackets_the_optimum(engine, rule):
    problem = draw(f"{rule} utility all", 4, assets=8)
    best = search(problem)[0]
    found = solve_locally(problem, SearchOptions(engine=engine, method="dca"))
    if best.best is None:
        assert found.objective is None
    else:
        assert -found.objective >= best.cutoff
        assert -found.bound <= best.loss + 1e-6 * abs(best.loss)
