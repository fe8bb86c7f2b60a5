"""distbb as an estimator of skfolio, for its priors, walk-forward backtests and grid searches."""

import inspect
from typing import Any

import numpy as np

try:
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import BaseOptimization
    from skfolio.prior import EmpiricalPrior
    from sklearn.base import clone
    from sklearn.utils import metadata_routing, validation
except ImportError as error:
    raise ImportError(f"distbb.skfolio needs skfolio, which is distbb's extra of that name ({error})") from error

from distbb.api.solving import solve
from distbb.data import Journal, Market, numbered_names
from distbb.data.models.repair import semidefinite
from distbb.data.spec.sources import ReadSource
from distbb.errors import InfeasibleError, InputError
from distbb.problem import Covariance
from distbb.problem.keys import KEYS, MODEL_KEYS
from distbb.problem.options import OPTIONS
from distbb.problem.values import checked_value, hint_on_key

__all__ = ["Optimizer"]

_KEYS = (*MODEL_KEYS, "benchmark", "asset_table", "absent_assets", *(name for name in OPTIONS if name != "out"))
_TRADE_LIMITS = ("max_turnover", "max_trades", "min_trade", "max_buy", "max_sell")
_COSTS = ("buy_cost", "sell_cost", "step_costs", "impact_cost", "lot_size")


class Optimizer(BaseOptimization):
    """Takes distbb's keys as parameters, such as `max_assets=10`, beside those that every skfolio optimizer has.

    The prior gives the expected returns, the covariance and the scenarios. `previous_weights` are the holdings, and
    without any the limits on trades are not applied. `benchmark="index"` tracks the returns `y` given to `fit`.
    After `fit`, `result_` is the `Result`, with its proof and its orders.
    """

    def __init__(
        self,
        *,
        prior_estimator: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
        **keys: Any,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.prior_estimator = prior_estimator
        if unknown := keys.keys() - set(_KEYS):
            name = min(unknown)
            hint = " The prior and X supply the data." if name in KEYS else hint_on_key(name, _KEYS)
            raise TypeError(f"Optimizer takes no {name}.{hint}")
        for name in _KEYS:
            setattr(self, name, keys.get(name))

    @property
    def risk_free_rate(self) -> float:
        """The rate as skfolio reads it, for its Sharpe ratios. The parameter may be None, which allows no cash."""
        return vars(self)["risk_free_rate"] or 0.0

    @risk_free_rate.setter
    def risk_free_rate(self, rate: float | None) -> None:
        self.__dict__["risk_free_rate"] = rate

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters as they were given."""
        return super().get_params(deep) | {"risk_free_rate": vars(self)["risk_free_rate"]}

    @property
    def needs_previous_weights(self) -> bool:
        """Whether a backtest must pass on the last weights, as costs and limits on trades require."""
        return super().needs_previous_weights or any(
            getattr(self, name) is not None for name in (*_TRADE_LIMITS, *_COSTS)
        )

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn that the extra arguments of `fit` go to the prior."""
        calls = metadata_routing.MethodMapping().add(caller="fit", callee="fit")
        return metadata_routing.MetadataRouter(owner=type(self).__name__).add(
            prior_estimator=self.prior_estimator, method_mapping=calls
        )

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> "Optimizer":
        """Solve for `weights_`. `X` holds returns, with a row for each period."""
        routed = metadata_routing.process_routing(self, "fit", **fit_params)
        validation.validate_data(self, X, skip_check_array=True)
        names = tuple(map(str, X.columns)) if hasattr(X, "columns") else numbered_names(self.n_features_in_)
        keys = {name: vars(self)[name] for name in _KEYS}
        is_index = isinstance(keys["benchmark"], str) and keys["benchmark"] == "index"
        self.prior_estimator_ = EmpiricalPrior() if self.prior_estimator is None else clone(self.prior_estimator)
        self.prior_estimator_.fit(X, y, **routed.prior_estimator.fit)
        data, estimates = _from_prior(self.prior_estimator_.return_distribution_, names, y if is_index else None, keys)
        holdings = self.previous_weights
        if holdings is None:
            keys |= dict.fromkeys(_TRADE_LIMITS)
        elif not hasattr(holdings, "items"):
            holdings = dict(zip(names, np.broadcast_to(holdings, len(names)).tolist(), strict=True))
        try:
            self.result_ = solve(data, holdings=holdings if self.needs_previous_weights else None, **estimates, **keys)
        except InfeasibleError as error:
            raise OptimizationError(str(error)) from error
        if self.result_.objective is None:
            raise OptimizationError(f"the search ended with no portfolio: {self.result_.status}")
        self.weights_ = np.array([self.result_.weights.get(name, 0.0) for name in names])
        return self


def _from_prior(
    prior: Any, names: tuple[str, ...], index: Any, keys: dict[str, Any]
) -> tuple[ReadSource, dict[str, Any]]:
    """The scenarios, and the keys that bring the prior's moments. An asset that it cannot estimate is left out."""
    is_known = np.isfinite(prior.mu) & np.isfinite(np.diag(prior.covariance)) & np.isfinite(prior.returns).all(axis=0)
    kept = tuple(np.array(names)[is_known].tolist())
    left_out = tuple(np.array(names)[~is_known].tolist())
    if index is not None:
        index = np.array(index, float).ravel()
        if index.shape != (len(prior.returns),):
            raise InputError('benchmark="index" needs y to be one series, as long as the scenarios of the prior')
    probabilities = None if prior.sample_weight is None else np.array(prior.sample_weight, float)
    returns = np.array(prior.returns[:, is_known], float)
    scenarios = Market("the prior", kept, returns, index, probabilities, left_out=left_out)
    estimates: dict[str, Any] = {"means": dict(zip(kept, prior.mu[is_known].tolist(), strict=True))}
    limits = checked_value(KEYS["risk_limits"], keys["risk_limits"] or [])
    risks = {keys["risk"] or "variance", *(limit["risk"] for limit in limits)}
    # Against an index, the covariance is that of the differences, which only the scenarios give.
    if index is None and ("variance" in risks or keys["max_yearly_volatility"] is not None):
        matrix = np.array(prior.covariance[np.ix_(is_known, is_known)], float)
        covariance = Covariance.from_matrix(semidefinite(matrix, kept, "the prior", Journal()))
        estimates["risk_scenarios"] = [ReadSource(Market("the prior", kept, covariance=covariance), Journal())]
    return ReadSource(scenarios, Journal()), estimates


def _signature_with_keys() -> inspect.Signature:
    """scikit-learn finds an estimator's parameters in its signature."""
    *own, _ = inspect.signature(Optimizer.__init__).parameters.values()
    keys = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _KEYS]
    return inspect.Signature([*own, *keys])


Optimizer.__init__.__signature__ = _signature_with_keys()  # type: ignore[attr-defined]
