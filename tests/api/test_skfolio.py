"""Against the real skfolio, whose own optimizer is the truth where no rule is discrete."""

import numpy as np
import pandas as pd
import pytest

from tests.problems import random_returns

skfolio = pytest.importorskip("skfolio")
from skfolio import RiskMeasure, model_selection, moments, optimization, pre_selection, prior  # noqa: E402
from sklearn import config_context  # noqa: E402
from sklearn.base import clone  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.pipeline import Pipeline  # noqa: E402

from distbb.skfolio import Optimizer  # noqa: E402

X = pd.DataFrame(random_returns(4, 8, 160), pd.bdate_range("2024-01-01", periods=160), list("ABCDEFGH"))
SHRUNK = prior.EmpiricalPrior(moments.ShrunkMu(), moments.LedoitWolf())
VIEWS = prior.EntropyPooling(mean_views=["A == 0.015"])


@pytest.mark.parametrize("estimator", [None, SHRUNK, VIEWS, prior.BlackLitterman(views=["A - B == 0.01"])])
@pytest.mark.parametrize(("risk", "measure", "aversion"), [("variance", "VARIANCE", 9.0), ("cvar", "CVAR", 0.3)])
def test_any_prior_gives_the_weights_of_skfolios_own_optimizer(estimator, risk, measure, aversion):
    ours = Optimizer(
        prior_estimator=estimator, objective="utility", risk=risk, risk_aversion=aversion, max_weight=0.4, gap=1e-7
    )
    theirs = optimization.MeanRisk(
        optimization.ObjectiveFunction.MAXIMIZE_UTILITY,
        RiskMeasure[measure],
        aversion,
        prior_estimator=estimator,
        max_weights=0.4,
    )
    np.testing.assert_allclose(ours.fit(X).weights_, theirs.fit(X).weights_, atol=2e-3)
    assert ours.result_.status == "optimal" and ours.predict(X).returns == pytest.approx(X.to_numpy() @ ours.weights_)


def test_a_walk_forward_backtest_passes_the_holdings_on():
    model = Optimizer(objective="utility", risk_aversion=5, max_assets=4, max_trades=2)
    periods = model_selection.cross_val_predict(model, X, cv=model_selection.WalkForward(test_size=20, train_size=60))
    weights = np.array([portfolio.weights for portfolio in periods])
    trades = (np.abs(np.diff(weights, axis=0)) > 1e-6).sum(axis=1)
    assert len(weights) == 5 and trades.max() == 2 and np.count_nonzero(weights, axis=1).max() <= 4


def test_a_grid_search_varies_keys_and_priors():
    grid = {"max_assets": [1, 3], "prior_estimator__covariance_estimator": [moments.LedoitWolf(), moments.OAS()]}
    search = GridSearchCV(Optimizer(prior_estimator=prior.EmpiricalPrior()), grid, cv=2, error_score="raise").fit(X)
    assert np.count_nonzero(search.best_estimator_.weights_) == search.best_params_["max_assets"]
    assert repr(clone(Optimizer(max_assets=3))) == "Optimizer(max_assets=3)"


def test_an_index_is_tracked_from_y():
    model = Optimizer(benchmark="index", max_assets=2).fit(X, 0.3 * X["B"] + 0.7 * X["E"])
    assert model.result_.weights == pytest.approx({"B": 0.3, "E": 0.7}, abs=1e-4)


def test_an_infeasible_mandate_goes_to_the_fallback():
    model = Optimizer(max_assets=2, max_weight=0.3, fallback=optimization.EqualWeighted()).fit(X.to_numpy())
    assert model.weights_.tolist() == [1 / 8] * 8 and "max_weight" in model.fallback_chain_[0][1]
    with pytest.raises(TypeError, match="max_asets"):
        Optimizer(max_asets=2)


def test_one_risk_limit_needs_no_list():
    limit = {"risk": "variance", "max": X.mean(axis=1).var()}
    model = Optimizer(objective="max-return", risk="cvar", risk_limits=limit).fit(X)
    assert (X @ model.weights_).var() == pytest.approx(limit["max"], rel=1e-3)


@pytest.mark.parametrize("rate", [None, 0.001])
def test_a_backtest_has_skfolios_ratios_and_summary(rate):
    model = clone(Optimizer(objective="max-sharpe").set_params(risk_free_rate=rate))
    backtest = model_selection.cross_val_predict(model, X, cv=model_selection.WalkForward(test_size=50, train_size=60))
    returns = backtest.returns
    assert backtest.sharpe_ratio == pytest.approx((returns.mean() - (rate or 0)) / returns.std(ddof=1))
    assert "Sharpe Ratio" in backtest.summary() and model.get_params()["risk_free_rate"] == rate


def test_a_pipeline_is_searched_by_walking_forward():
    steps = [("select", pre_selection.SelectKExtremes(k=4)), ("optimize", Optimizer())]
    folds = model_selection.WalkForward(test_size=50, train_size=60)
    with config_context(transform_output="pandas"):
        search = GridSearchCV(Pipeline(steps), {"optimize__max_assets": [1, 2]}, cv=folds, error_score="raise").fit(X)
        backtest = model_selection.cross_val_predict(search.best_estimator_, X, cv=folds)
    assert search.best_score_ == pytest.approx(np.mean([period.sharpe_ratio for period in backtest]))
    assert search.best_estimator_[-1].weights_.sum() == pytest.approx(1)  # no rate, so no cash


def test_skfolios_own_words_are_answered_with_ours():
    with pytest.raises(TypeError, match="max_yearly_volatility"):
        Optimizer(max_tracking_error=0.01)
    with pytest.raises(ValueError, match="risk = semivariance"):
        Optimizer(risk=RiskMeasure.SEMI_DEVIATION).fit(X)
