"""What is said before, or in place of, a search."""

import numpy as np
import pytest

from distbb.engines.choice import choose_engine
from distbb.errors import InputError, UnsupportedError
from distbb.problem import SearchOptions, net_return, plain_reason, restated
from distbb.runtime.run import run_search
from scripts.benchmark.mandate import Group
from tests.mandates import MODELS, draw, search
from tests.problems import make_problem, random_returns

RETURNS = random_returns(0, 6)
BEST, SECOND = np.sort(RETURNS.mean(0))[:-3:-1]
FIRST = np.arange(3)
LAST = np.arange(3, 6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(max_assets=3, max_weight=0.3), "add up to 0.9,"),
        (dict(min_assets=4, min_weight=0.3), "add up to 1.2,"),
        (dict(min_weight=0.4, max_weight=0.45), "at least 3 assets"),
        (dict(max_leverage=0.8, max_short=0.5), "max_leverage is 0.8"),
        (dict(max_leverage=0.8), "max_leverage is 0.8"),
        (dict(min_return=1.0), f"{BEST:.6g}"),
        (dict(target_return=1.0, max_weight=0.7, min_weight=0.4), f"{0.6 * BEST + 0.4 * SECOND:.6g}"),
        (dict(min_return=1.0, risk_free_rate=0.0, max_borrow=0.5), f"{BEST + SECOND / 2:.6g}"),
        (dict(target_return=-1.0), f"{RETURNS.mean(0).min():.6g}"),
        (dict(objective="max-sharpe", risk_free_rate=0.5), "beats the hurdle rate of 0.5"),
        (dict(holdings=1 / 6, max_assets=3, max_turnover=0.9), "at least 1 "),
        (dict(max_weight=0.2, groups=(Group("tech", FIRST, min_weight=0.7),)), "Group tech"),
        (dict(groups=(Group("a", FIRST, max_weight=0.3), Group("b", LAST, max_weight=0.3))), "only 0.6"),
        (dict(groups=(Group("a", FIRST, min_weight=0.6), Group("b", LAST, min_weight=0.6))), "add up to 1.2"),
        (
            dict(
                max_assets=3, min_weight=0.01, groups=(Group("a", FIRST, min_assets=2), Group("b", LAST, min_assets=2))
            ),
            "add up to 4",
        ),
    ],
)
def test_plain_infeasibility_is_explained_and_true(keys, words):
    problem = make_problem(RETURNS, **keys)
    assert words in plain_reason(problem)
    incumbent, bound = search(problem, engine="highs")
    assert (incumbent.best, bound) == (None, np.inf)


@pytest.mark.parametrize("model", [model for model in MODELS if "sharpe" not in model and "revision" not in model])
def test_the_very_best_return_is_never_called_out_of_reach(model):
    for seed in range(3):
        problem = restated(
            draw(model, seed), objective="max-return", min_return=None, target_return=None, max_risk=None
        )
        if best := search(problem, engine="highs", method="bb")[0].best:
            reached = net_return(problem, best.weights)
            assert plain_reason(restated(problem, min_return=reached, target_return=reached)) is None


def test_a_hurdle_that_only_the_search_shows_to_be_too_high():
    best = int(RETURNS.mean(0).argmax())
    keys = dict(objective="max-sharpe", risk_free_rate=(BEST + SECOND) / 2)
    problem = make_problem(RETURNS, groups=(Group("best", np.array([best]), max_weight=0.1),), **keys)
    incumbent, bound = search(problem)
    assert (plain_reason(problem), incumbent.best, bound) == (None, None, np.inf)
    assert "hurdle rate" in run_search(problem, SearchOptions(workers=0)).message


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("worst target", "target_return.*return_scenarios"),
        ("revision steps", "revision.*step_costs"),
        ("revision target", "revision.*target_return"),
        ("sharpe soft", "max-sharpe.*penalty"),
    ],
)
def test_unsupported_combinations_are_refused_by_name(model, words):
    with pytest.raises(UnsupportedError, match=words):
        choose_engine(draw(model, 0), SearchOptions())


def test_a_riskless_asset_above_the_hurdle_is_named():
    problem = restated(draw("sharpe riskless", 0), risk_free_rate=0.0, max_weight=np.ones(5))
    with pytest.raises(UnsupportedError, match="A5 has no risk"):
        choose_engine(problem, SearchOptions())


@pytest.mark.parametrize(
    ("model", "key"), [("exactly no-thresholds", "min_weight"), ("exactly any-short", "min_short")]
)
def test_a_lower_count_needs_thresholds(model, key):
    with pytest.raises(InputError, match=f"needs {key} > 0"):
        draw(model, 0)
