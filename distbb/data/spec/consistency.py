"""Keys that contradict each other, and keys that would have no effect."""

from distbb.data import Journal, Market, Settings
from distbb.errors import InputError
from distbb.problem import Problem
from distbb.problem.keys import KEYS, PER_ASSET_KEYS
from distbb.problem.primitives import SelfFinanced
from distbb.problem.registry import RULES
from distbb.problem.risks import RISKS

_NEED_A_HISTORY = ("start", "end", "log_returns", "risk", "index_column")

IDLE_HOLDINGS = "holdings does not steer the portfolio without costs, or a limit on trades such as max_turnover."


def check_keys(keys: Settings, journal: Journal) -> None:
    """Refuse keys that contradict each other, and warn of those with no effect, before the data is read."""
    values = {name: keys[name] for name in KEYS}
    for name in PER_ASSET_KEYS:
        if isinstance(values[name], dict):  # the largest stands for them all
            values[name] = max(values[name].values(), default=KEYS[name].default)
    capped = {limit["risk"] for limit in keys["risk_limits"] or ()}
    if keys["max_yearly_volatility"] is not None:
        capped.add("variance")
    for name, key in KEYS.items():
        if not key.per_asset and values[name] is not None:
            for other in key.at_most:
                _check_at_most(name, values[name], other, values[other])
        if not keys.changed(name):
            continue
        readers = [risk for risk, measure in RISKS.items() if name in measure.reads]
        risks_in_use = {values["risk"]}
        if name != "confidence":  # a risk limit has its own
            risks_in_use |= capped
        if readers and risks_in_use.isdisjoint(readers):
            journal.warn(f"{name} has no effect unless risk is {' or '.join(readers)}.")
        if key.idle:
            reason, is_idle = key.idle
            if is_idle(values):
                journal.warn(f"{name} has no effect {reason}.")
    for rule in RULES.values():
        journal.warnings.extend(rule.doubts(values))


def _check_at_most(name: str, value: float, other: str, limit: float | None) -> None:
    if limit is not None and value > limit:
        raise InputError(f"{name} ({value:g}) is above {other} ({limit:g}). Lower {name} or raise {other}.")


def warn_of_idle_trading(problem: Problem, keys: Settings, journal: Journal) -> None:
    """Warn where holdings, costs or limits on trades will not do what the user probably expects."""
    origins = [getattr(part, "origin", None) for row in problem.rows for part in row.total.parts]
    origins += [domain.gauge.origin for domain in problem.domains if domain.gauge]
    limits_trades = any(origin is problem.holdings for origin in origins)
    has_account = any(keys[name] is not None for name in ("holdings", "capital", "cash"))
    if not has_account and (limits_trades or isinstance(problem.objective, SelfFinanced)):
        journal.warn("There are no holdings, so trades are counted from an empty portfolio.")
    is_paid = any(row.pays_costs for row in problem.rows)
    if problem.costs and not (problem.objective.return_weight or problem.return_limits or is_paid):
        journal.warn("Costs lower only the net return, so they do not steer min-risk. Set min_return or use utility.")
    elif any(cost.kind == "tax" for cost in problem.costs) and not problem.objective.return_weight:
        journal.warn("min-risk does not try to lower the tax. Use the objective min-cost for that.")
    if keys["holdings"] is not None and not (problem.costs or limits_trades or problem.grid or problem.stated.lots):
        journal.warn(IDLE_HOLDINGS)


def check_against_data(keys: Settings, market: Market) -> None:
    """Refuse keys that ask for more assets than the data has, or for a history that it lacks."""
    for name in ("assets", "min_assets"):
        if (keys[name] or 0) > len(market.names):
            raise InputError(f"{name} is {keys[name]}, but {market.source} has only {len(market.names)}. Lower it.")
    if market.returns is not None:
        return
    windows = [name for name in ("risk_scenarios", "return_scenarios") if isinstance(keys[name], int)]
    is_factor_model = market.covariance is not None and market.covariance.loadings is not None
    fits_covariance = isinstance(keys["risk_scenarios"], tuple) or (is_factor_model and keys["covariance"] == "factor")
    need_a_history = [*_NEED_A_HISTORY, *windows]
    if not fits_covariance:
        need_a_history.append("covariance")
    for name in need_a_history:
        if keys.changed(name):
            raise InputError(
                f"{name} = {keys[name]} needs a history, and {market.source} holds only means and covariances. "
                f"Leave {name} out, or give a table of prices or returns."
            )
