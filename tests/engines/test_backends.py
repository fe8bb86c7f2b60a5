"""What the kernel engine relies on in each backend, and its rule for trusting one."""

from types import SimpleNamespace

import numpy as np
import pytest

from distbb.engines.choice import kernel_engine
from distbb.engines.kernel.backend import Subtree, Task
from distbb.engines.kernel.trust import checked_search
from distbb.problem import SearchOptions, loss, violations
from distbb.problem.primitives import LONG, OUT
from distbb.search import ROOT, Decisions, Incumbent, decode
from tests.problems import make_problem, random_returns
from tests.supports import losses_by_support

BACKENDS = pytest.mark.parametrize("name", ["active_set", "interior_point"])


def admits(problem, node, support):
    """A held asset with no floor may have no weight, but it still takes a place in the count."""
    sides = decode(problem, node).sides
    taken = {*support, *np.flatnonzero(sides & OUT == 0)}
    return (sides[list(support)] & LONG).all() and len(taken) <= problem.stated["max_assets"]


@BACKENDS
@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("ridge", [0.0, 2e-3, 0.02])  # a ridge tightens the bound, so that fixing decides more
@pytest.mark.parametrize("seed", range(3))
def test_a_search_accounts_for_every_support_below_its_cutoff(seed, ridge, count, name):
    problem = make_problem(random_returns(seed, 12), max_assets=count, ridge=ridge)
    ranked = sorted(losses_by_support(problem).items(), key=lambda item: item[1])
    backend = kernel_engine(problem, SearchOptions(), name).backend
    restriction = backend.model.restriction(decode(problem, ROOT))
    for rank in (0, 3, 10, 40):
        level = ranked[rank][1]
        for max_nodes in (1, 5):
            # The loss to beat is out of reach, so that no portfolio is taken and the cutoff stays.
            incumbent = SimpleNamespace(loss=level * 1.00001, cutoff=level * 1.00001, gap=1e-9, absolute_gap=1e9)
            subtree = backend.search(restriction, incumbent, Task(10.0, max_nodes))
            for support, value in ranked[: rank + 1]:
                bounds = [node.bound for node in subtree.open + subtree.failed if admits(problem, node, support)]
                assert min([subtree.closed_bound, *bounds]) <= value * (1 + 1e-7)


def relaxed_on_two_assets(name, seed, miss):
    """Their caps fall short of the budget by `miss`."""
    problem = make_problem(random_returns(seed, 5), max_assets=3, max_weight=0.5 - miss / 2)
    backend = kernel_engine(problem, SearchOptions(), name).backend
    sides = decode(problem, ROOT).sides
    sides[2:] = OUT
    return problem, backend.relax(backend.model.restriction(Decisions(sides)), 1e-11)


@BACKENDS
@pytest.mark.parametrize("seed", range(3))
def test_a_miss_within_the_tolerance_is_not_called_infeasible(seed, name):
    problem, relaxation = relaxed_on_two_assets(name, seed, 8e-8)
    portfolio = np.array([0.5, 0.5, 0.0, 0.0, 0.0])
    assert not violations(problem, portfolio)
    assert relaxation.bound <= loss(problem, portfolio) * (1 + 1e-5)
    assert relaxed_on_two_assets(name, seed, 0.01)[1].bound == np.inf


@pytest.mark.parametrize(
    ("weights", "claimed_share", "is_trusted"),
    [([0.5, 0.5, 0, 0], 1.0, True), ([0.5, 0.5, 0, 0], 0.9, False), ([0.25, 0.25, 0.25, 0.25], 1.0, False)],
    ids=["as claimed", "worse than claimed", "too many assets"],
)
def test_pruning_stands_only_if_its_portfolio_passes_the_recheck(weights, claimed_share, is_trusted):
    problem = make_problem(random_returns(0, 4), max_assets=2)
    weights = np.array(weights)
    cutoff = claimed_share * loss(problem, weights)
    subtree = Subtree([], [], cutoff, 1, weights, weights, cutoff)
    backend = SimpleNamespace(model=SimpleNamespace(problem=problem), search=lambda *_: subtree)
    assert checked_search(backend, None, Incumbent(problem, 1e-6), "tree", Task(1.0, 1))[1] == is_trusted
