"""What users of skfolio, PyPortfolioOpt and Riskfolio call things, and what to write here instead.

None of these words is taken as it stands: units and meanings differ, and a limit that is misread binds nothing.
In the advice, a key stands in backticks, with any value after it.
"""

import re

_HAS_NO_SUCH_RISK = "distbb has no such risk measure. `risk` lists those that it has."
_OWN_COVARIANCE = (
    "Give your own matrix as the data, with `means`; or beside a history, as `risk_scenarios`. "
    "It must be per period, as the returns are."
)

_KEYS = {
    "max_tracking_error tracking_error te allowte": "Use `max_yearly_volatility` with a `benchmark`. It is yearly.",
    "target_volatility max_volatility max_vol max_standard_deviation max_annualized_standard_deviation upperdev "
    "target_risk": "Use `max_yearly_volatility`, which is yearly, or `max_risk`, which is a variance per period.",
    "max_variance": "Use `max_risk`, which is per period, or `max_yearly_volatility`.",
    "max_cvar target_cvar uppercvar": 'Use `risk_limits` with {risk = "cvar", max = ...}, per period.',
    "max_cdar target_cdar uppercdar": 'Use `risk_limits` with {risk = "cdar", max = ...}.',
    "max_drawdown max_max_drawdown uppermdd": 'Use `risk_limits` with {risk = "max-drawdown", max = ...}.',
    "max_mean_absolute_deviation max_mad uppermad": 'Use `risk_limits` with {risk = "mad", max = ...}, per period.',
    "max_semi_variance max_semi_deviation target_semideviation uppersdev upperslpm": (
        'Use `risk_limits` with {risk = "semivariance", max = ...}: the square of a deviation, per period.'
    ),
    "max_evar max_edar max_worst_realization max_average_drawdown max_ulcer_index max_gini_mean_difference "
    "max_first_lower_partial_moment evar_beta edar_beta upperevar upperedar upperwr upperadd upperuci uppergmd "
    "upperflpm upperkt": _HAS_NO_SUCH_RISK,
    "risk_measure rm": "Use `risk`.",
    "objective_function obj": "Use `objective`.",
    "l": "Use `risk_aversion`.",
    "rf": "Use `risk_free_rate`, which is per period.",
    "lowerret": "Use `min_return`, which is per period, or `min_yearly_return`.",
    "min_acceptable_return mar": "Use `downside_target`, which is per period.",
    "cvar_beta cdar_beta beta": "Use `confidence`, such as 0.95.",
    "alpha": "Use `confidence`, which is 1 - alpha.",
    "cardinality card": "Use `max_assets`.",
    "nea": "distbb counts positions, and not their effective number. Use `min_assets` or `max_weight`.",
    "group_cardinalities": "Use `groups`, each with its max_assets.",
    "max_weights upperlng": "Use `max_weight`.",
    "min_weights lowerlng weight_bounds bounds": (
        "Use `max_weight`, and `max_short` for a bound below 0. `min_weight` binds only the assets that are held; "
        "list those that must be in `required`."
    ),
    "threshold_long": "Use `min_weight`.",
    "threshold_short": "Use `min_short`, which is a size above 0.",
    "sht uppersht budgetsht allow_short short_ratio max_long": (
        "`max_short` limits each short position, and `max_leverage` the sum of the sizes of all positions."
    ),
    "market_neutral": "Use `net_exposure 0` with `max_short`.",
    "min_budget max_budget": "The weights sum to `net_exposure`, or to less by up to `max_cash`.",
    "transaction_costs transaction_cost": "Use `buy_cost` and `sell_cost`. `horizon` spreads them over periods.",
    "management_fees": "Take them off the expected returns, and give those as `means`.",
    "previous_weights w_prev current_weights": "Use `holdings`.",
    "turnover allowto": "`max_turnover` limits the sum of all trades, and `max_buy` and `max_sell` each one.",
    "target_weights benchweights benchmark_weights benchindex benchmark_returns kindbench": "Use `benchmark`.",
    "linear_constraints left_inequality right_inequality ainequality binequality add_constraints sector_mapper "
    "sector_lower sector_upper": "Use `limits` or `groups`, on the columns of an `asset_table`.",
    "l2_coef gamma l2_reg": "Use `ridge`, which is added to the variance.",
    "l1_coef": "To hold few assets, use `max_assets`. To limit the sum of their sizes, use `max_leverage`.",
    "expected_returns mu mu_estimator method_mu": "Give your own estimates as `means`, per period.",
    "cov cov_matrix covariance_matrix sigma": _OWN_COVARIANCE,
    "covariance_estimator method_cov risk_model": "Use `covariance`.",
    "prior_estimator": "Use `covariance` and `means`. The estimator distbb.skfolio.Optimizer takes any prior.",
    "mu_uncertainty_set_estimator covariance_uncertainty_set_estimator": "Use `return_scenarios` or `risk_scenarios`.",
    "frequency annualized_factor annualization_factor": "Use `periods_per_year`.",
    "returns_data": "Use `data_kind returns`.",
    "total_portfolio_value": "Use `capital`, with `lot_size 1` for whole shares.",
    "latest_prices": "Add a column price to the `asset_table`.",
    "efficient_frontier_size": "Use distbb's frontier, and its points.",
    "solver solvers solver_params solver_options": "distbb is its own solver. See `gap`, `time_limit` and `engine`.",
}
_VALUES = {
    "risk": {
        "mv standard_deviation annualized_variance volatility std": "Use `risk variance`.",
        "msv slpm semi_variance semi_deviation": "Use `risk semivariance`, with `downside_target`.",
        "mean_absolute_deviation": "Use `risk mad`.",
        "cvar expected_shortfall es": "Use `risk cvar`.",
        "cdar": "Use `risk cdar`.",
        "mdd max_drawdown": "Use `risk max-drawdown`.",
        "tracking_error te": "Use `risk variance` with a `benchmark`.",
        "wr worst_realization": "Use `risk cvar` with a `confidence` so near 1 that only the worst period is left.",
        "var value_at_risk evar edar add average_drawdown uci ulcer_index gmd gini_mean_difference flpm "
        "first_lower_partial_moment kt rlvar": "distbb has no such risk measure.",
    },
    "objective": {
        "minimize_risk minrisk min_volatility min_variance": "Use `objective min-risk`.",
        "min_cvar": "Use `objective min-risk` with `risk cvar`.",
        "min_cdar": "Use `objective min-risk` with `risk cdar`.",
        "min_semivariance": "Use `objective min-risk` with `risk semivariance`.",
        "maximize_return maxret": "Use `objective max-return`.",
        "maximize_utility max_quadratic_utility": "Use `objective utility` with `risk_aversion`.",
        "maximize_ratio sharpe": "Use `objective max-sharpe`. It divides by whichever `risk` is chosen.",
        "sortino max_sortino": "Use `objective max-sharpe` with `risk semivariance`.",
        "efficient_risk": "Use `objective max-return` with `max_yearly_volatility`.",
        "efficient_return": "Use `objective min-risk` with `min_yearly_return`.",
    },
    "covariance": {
        "sample_cov hist empirical empirical_covariance": "Use `covariance sample`.",
        "ledoit ledoit_wolf ledoit_wolf_constant_variance": "Use `covariance ledoit-wolf`.",
        "oas oracle_approximating shrunk shrunk_covariance ledoit_wolf_single_factor "
        "ledoit_wolf_constant_correlation": f"The nearest is `covariance ledoit-wolf`. {_OWN_COVARIANCE}",
        "denoise_covariance fixed spectral": f"The nearest is `covariance factor`. {_OWN_COVARIANCE}",
        "semicovariance semi": "Use `risk semivariance`.",
    },
}
# For a value that is like no known one.
_OTHER_VALUES = {"covariance": _OWN_COVARIANCE, "budget": "What the weights sum to is `net_exposure`."}


def advice_on_key(name: str, as_flags: bool = False) -> str:
    """Sentences, with a leading space, on what stands for another library's key. Empty if it is no such key."""
    return _written(_looked_up(name, _KEYS), as_flags)


def advice_on_value(key: str, value: str) -> str:
    """The same for a value, which may be written as a member of an enumeration: RiskMeasure.CVAR."""
    return _written(_looked_up(value.rpartition(".")[2], _VALUES.get(key, {})))


def advice_on_other_value(key: str) -> str:
    """The same where other libraries give the key a value of another kind, such as a matrix."""
    return _written(_OTHER_VALUES.get(key, ""))


def _bare(word: str) -> str:
    return "".join(filter(str.isalnum, word.lower()))


def _looked_up(word: str, table: dict[str, str]) -> str:
    bare = _bare(word)
    return next((advice for words, advice in table.items() if bare in map(_bare, words.split())), "")


def _written(advice: str, as_flags: bool = False) -> str:
    def spelled(match: re.Match[str]) -> str:
        key, value = match.groups()
        if as_flags:
            return f"--{key.replace('_', '-')} {value}".rstrip()
        return f"{key} = {value}" if value else key

    return advice and " " + re.sub(r"`(\w+) ?([^`]*)`", spelled, advice)
