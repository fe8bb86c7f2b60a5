"""DCA and the swap search on HiGHS."""

import itertools
from collections import Counter

import numpy as np
import pytest

from distbb.engines.dca.local_search import LocalSearch
from distbb.engines.dca.penalties import on_pieces, on_sides
from distbb.engines.highs.engine import HighsEngine
from distbb.engines.highs.local.descent import Descent
from distbb.engines.highs.local.moves import HighsMoves
from distbb.problem import SearchOptions, restated
from distbb.search import ROOT, Incumbent
from tests.mandates import MODELS, draw, search


def random_shares(pieces, rng):
    shares = rng.random(pieces.side.shape) ** 3 * (pieces.side != 0)
    return shares / shares.sum(axis=0)


def penalised(descent, program, step):
    return program.cost @ step.point.extras + step.weight * descent.penalty(step.point.shares)[0]


def test_no_step_raises_the_penalised_objective():
    compared = 0
    for model, seed in itertools.product(MODELS, range(3)):
        descent = Descent(draw(model, seed, assets=12))
        rng = np.random.default_rng(seed)
        program = descent.goal.program_near(np.full(12, 1 / 12))
        allowed = descent.pieces.side != 0
        for weight in (0.01, 0.3):
            shares = random_shares(descent.pieces, rng)
            start = None
            steps = list(descent.steps(program, allowed, shares, weight, start))
            for before, after in itertools.pairwise(steps):
                if before.weight == after.weight:
                    assert penalised(descent, program, after) < penalised(descent, program, before) + 1e-7
                    compared += 1
    assert compared > 50


@pytest.mark.parametrize("penalty", [on_sides, on_pieces])
def test_a_penalty_is_concave_and_vanishes_only_on_portfolios(penalty):
    pieces = Descent(draw("shorts", 0)).pieces
    rng = np.random.default_rng(0)
    for _ in range(50):
        here = random_shares(pieces, rng)
        there = random_shares(pieces, rng)
        value, slopes = penalty(pieces, here)
        assert value > 0
        assert penalty(pieces, there)[0] <= value + np.vdot(slopes, there - here) + 1e-12
        assert penalty(pieces, pieces.only(here.argmax(axis=0)) * 1.0)[0] == 0


def test_the_single_penalty_charges_an_asset_that_is_both_long_and_short():
    pieces = Descent(draw("shorts", 0)).pieces
    assert on_sides(pieces, np.abs(pieces.direction) / 2)[0] == pieces.side.shape[1]


def search_locally(problem, without=()):
    options = SearchOptions(without=frozenset(without))
    tally = Counter()
    dive = HighsEngine(problem, options).dive(ROOT, Incumbent(problem, options.gap), 0.0, 1)
    incumbent = Incumbent(problem, options.gap)
    if dive.point is not None:
        LocalSearch(HighsMoves(problem), options).improve(dive.point, incumbent, np.inf, tally)
    return incumbent, tally


def test_local_search_lands_near_the_optimum_of_most_models():
    shortfalls = []
    for model in MODELS:
        problem = draw(model, 1, assets=8)
        best = search(problem, engine="highs", gap=1e-4)[0].loss
        if best < np.inf:
            shortfalls.append((search_locally(problem)[0].loss - best) / abs(best))
    assert len(shortfalls) > 30
    assert min(shortfalls) > -2e-4
    assert np.mean(np.array(shortfalls) < 0.01) > 0.8


def test_swaps_improve_on_dca_and_can_be_switched_off():
    gains = 0
    for seed in range(6):
        problem = restated(draw("benchmark", seed, assets=20), min_assets=4, max_assets=4)
        alone, tally = search_locally(problem, without=["swap"])
        swapped, _ = search_locally(problem)
        assert (alone.best.source, tally["calls"], tally["improvements"], tally["swap_improvements"]) == (
            "dca",
            1,
            1,
            0,
        )
        assert swapped.loss <= alone.loss + 1e-12
        gains += swapped.best.source == "swap"
    assert gains
