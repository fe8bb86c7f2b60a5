"""The rules of a mandate against brute force, on both engines."""

import numpy as np
import pytest

from distbb.engines.choice import build_explorer, choose_engine
from distbb.problem import SearchOptions, plain_reason
from distbb.runtime.dca_method import solve_locally
from distbb.search import ROOT
from tests.mandates import RULES, assert_proves_the_optimum, draw, random_model, search

ENGINES = pytest.mark.parametrize("engine", ["highs", "auto"])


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
    explorers[1].incumbent, pool, turn = explorers[0].incumbent, [ROOT], 0
    while pool:
        pool, turn = explorers[turn % 2].expand(pool, np.inf, max_nodes=1).open, turn + 1
    assert turn > 1 and explorers[0].incumbent.loss == pytest.approx(search(problem, engine="highs")[0].loss, rel=3e-6)


@ENGINES
@pytest.mark.parametrize("rule", RULES)
def test_dca_alone_finds_a_portfolio(engine, rule):
    problem, options = (
        draw(f"{rule} utility all", 4, assets=8),
        SearchOptions(engine=engine, method="dca", without=frozenset(["swap"])),
    )
    best, found = search(problem)[0], solve_locally(problem, options)
    assert found.dca["improvements"] > 0 or "-limit" in rule or found.gap is None or found.gap <= 1e-4
    assert (found.objective is None) == (best.best is None)
    assert found.objective is None or -found.objective >= best.cutoff
