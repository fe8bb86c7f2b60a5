"""Seeded small problems of every model, and a whole search on one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from distbb.engines.choice import build_explorer
from distbb.problem import Covariance, RelativeMarket, SearchOptions, net_return, restated
from distbb.search import ROOT
from scripts.benchmark.mandate import Group
from tests.enumeration import best_loss
from tests.problems import AS_OF, make_problem, on_markets, random_lots, random_returns, with_risk_limits

# Each model is a list of the traits below.
MODELS = [
    "plain",
    "floor",
    "target exactly",
    "utility benchmark ridge",
    "factors floor",
    "own-bounds floor",
    "holdings costs floor",
    "holdings costs target",
    "holdings turnover",
    "groups floor",
    "cash floor",
    "cash borrow utility",
    "shorts floor",
    "shorts gross target",
    "shorts gross exactly holdings costs utility",
    "shorts gross cash utility",
    "shorts leverage utility",
    "shorts leverage holdings costs turnover floor",
    "cash borrow leverage utility",
    "cvar shorts leverage utility",
    "semivariance target exactly",
    "semivariance cap chances",
    "mad floor chances",
    "mad cap shorts",
    "cvar floor benchmark",
    "cvar utility chances",
    "cvar cap groups",
    "cap",
    "cap utility benchmark",
    "steps mad cap",
    "steps holdings utility",
    "steps holdings costs mad floor",
    "steps target",
    "worst utility costs exactly",
    "worst cap",
    "benchmarks floor",
    "benchmarks mad utility",
    "revision holdings costs",
    "revision holdings costs floor shorts",
    "revision holdings costs cvar",
    "sharpe",
    "sharpe shorts holdings costs",
    "sharpe semivariance groups",
]
# The rules of a mandate. Each is tried alone, and in random company.
RULES = [
    "exposure",
    "benchmark classes",
    "shorts neutral",
    "spare-cash holdings costs",
    "benchmark bands",
    "large",
    "holdings trades",
    "holdings least-trade",
    "holdings restricted",
    "required",
    "lots",
    "lots holdings costs",
    "fee holdings",
    "scarce",
    "cvar-limit",
    "benchmark variance-limit",
    "max-drawdown-limit",
    "cdar-limit mad-limit",
    "semivariance-limit",
]
# Costs, taxes and soft limits. The tax traits need holdings.
CHARGES = [
    "holdings tax",
    "holdings tax fifo costs spare-cash",
    "holdings tax hifo gain-budget",
    "holdings tax lifo wash",
    "holdings tax wash trades",
    "holdings tax withdrawal lots",
    "holdings impact",
    "holdings impact costs spare-cash trades",
    "holdings impact tax",
    "holdings impact participation square",
    "shorts borrowing holdings costs horizon",
    "holdings fee horizon spare-cash",
    "soft",
    "benchmark soft-classes",
    "shorts soft holdings costs",
]
COMPANY = [
    "floor",
    "utility",
    "utility",
    "cap",
    "sharpe",
    "cvar",
    "max-drawdown",
    "cdar utility",
    "semivariance",
    "mad",
]
COMPANY += ["factors", "holdings turnover", "groups", "cash", "singular", "exactly", "no-thresholds"]
AWKWARD_DATA = ["singular", "twins", "riskless", "tiny", "huge"]
AWKWARD = [*AWKWARD_DATA, "equal-weights", "no-thresholds", "one", "all", "unreachable"]


def search(problem, **options):
    """The incumbent and the bound of a search run to its end."""
    explorer = build_explorer(problem, SearchOptions(**{"gap": 1e-6, **options}))
    expansion = explorer.expand([ROOT], np.inf, max_nodes=20_000)
    assert not expansion.open
    return explorer.incumbent, expansion.closed_bound


def assert_proves_the_optimum(model, seed, **options):
    problem, best = draw(model, seed), _optimum(model, seed)
    incumbent, bound = search(problem, **options)
    noise = 1e-9 * problem.loss_scale
    assert incumbent.loss == pytest.approx(best, rel=2e-6, abs=noise)
    assert bound >= incumbent.cutoff
    assert min(bound, incumbent.loss) <= best + 2e-7 * abs(best) + noise


@cache
def _optimum(model, seed):
    return best_loss(draw(model, seed))


def draw(model, seed, assets=None):
    traits, rng = set(model.split()), np.random.default_rng(seed)
    size = assets or (
        4 if traits & {"shorts", "any-short", "steps", "trades", "least-trade", "fee", "lots", "tax", "impact"} else 5
    )
    returns = _returns(seed, size, traits)
    risks = sorted(traits & {"semivariance", "mad", "cvar", "max-drawdown", "cdar"})
    keys = dict(
        risk=risks.pop() if risks else "variance",
        confidence=0.8,
        downside_target=0.002,
        max_assets=int(rng.integers(2, min(size, 8))),
        min_weight=rng.choice([0.05, 0.15, 0.25]),
        max_weight=rng.choice([0.6, 1.0]),
    )
    for trait, settings in _settings(rng, size, keys["max_assets"], len(returns)).items():
        keys.update(settings if trait in traits else {})
    for trait, settings in _rules(np.random.default_rng([seed, 1]), size).items():
        for key, value in settings.items() if trait in traits else ():
            keys[key] = keys.get(key, type(value)()) + value if key == "limits" else value
    if traits & set(_NEED_COLUMNS):
        keys |= _columns(np.random.default_rng([seed, 2]), size)
    for trait, settings in _charges(np.random.default_rng([seed, 3]), size, keys).items():
        keys.update(settings if trait in traits else {})
    if "withdrawal" in traits:
        keys["holdings"] = 1.2 * keys["holdings"]
    if "tax" in traits:
        keys["lots"] = random_lots(np.random.default_rng([seed, 4]), keys["holdings"], keys["numbers"]["price"], 100.0)
    if keys["risk"] not in ("variance", "semivariance"):
        keys["risk_aversion"] = 0.2
    scale = 1e-4 if "tiny" in traits else 1e4 if "huge" in traits else 1
    problem = make_problem(returns * scale, **_scaled(keys, scale))
    problem = on_markets(problem, _views(problem.stated.markets[0], traits, rng))
    # Limits are set near what one random portfolio achieves, so that they tend to bind and can fail.
    x = np.zeros(size)
    x[rng.choice(size, 2, replace=False)] = 0.5
    limits = {
        "floor": dict(min_return=net_return(problem, x) + rng.uniform(0, 0.002) * scale),
        "target": dict(target_return=net_return(problem, x) + rng.uniform(-0.001, 0.001) * scale),
        "yearly": dict(periods_per_year=12, min_yearly_return=12 * net_return(problem, x) + 0.02),
        "unreachable": dict(target_return=problem.stated.markets[0].means.max() + 1e-5 * scale),
        "cap": dict(max_risk=problem.risk.value(x) * rng.uniform(0.7, 1.1)),
    }
    problem = restated(
        problem, **{key: value for trait in traits & set(limits) for key, value in limits[trait].items()}
    )
    capped = [
        dict(risk=trait.removesuffix("-limit"), max=0.0, active="benchmark" in traits)
        for trait in sorted(traits)
        if trait.endswith("-limit")
    ]
    if not capped:
        return problem
    levels = [cap.risk.value(x) for cap in with_risk_limits(problem, *capped).further_caps]
    return with_risk_limits(
        problem, *({**cap, "max": level * rng.uniform(0.75, 1.05)} for cap, level in zip(capped, levels, strict=True))
    )


def random_model(seed):
    """Two rules of a mandate and one other trait, but for combinations that are refused or too large."""
    rng = np.random.default_rng(seed)
    while True:
        traits = set(" ".join([*rng.choice(RULES, 2), rng.choice(COMPANY)]).split())
        has_floors = not traits & {"required", "classes"} or "no-thresholds" not in traits
        if has_floors and not {"shorts", "lots"} <= traits and not {"neutral", "sharpe"} <= traits:
            return " ".join(sorted(traits))


_NEED_COLUMNS = ("exposure", "classes", "lots", "scarce", "tax", "participation", "soft", "soft-classes")


def _charges(rng, size, keys):
    taxes = dict(as_of=str(AS_OF), long_term_tax=0.2, short_term_tax=0.4, capital=100.0, horizon=20.0)
    volumes = dict(keys.get("numbers", {}), daily_volume=rng.uniform(200, 600, size))
    return {
        "tax": taxes,
        **{order: dict(lot_order=order) for order in ("fifo", "lifo", "hifo")},
        "gain-budget": dict(max_gain=rng.uniform(-3, 2)),
        "wash": dict(wash_days=30, recent_losses=((int(rng.integers(size)), AS_OF.toordinal() - 30),)),
        "impact": dict(impact_cost=rng.uniform(0.002, 0.02, size)),
        "square": dict(impact_power=2.0),
        "participation": dict(max_participation=0.1, capital=100.0, numbers=volumes),
        "borrowing": dict(borrow_cost=rng.uniform(0, 0.002, size), risk_aversion=0.5),
        "horizon": dict(horizon=4.0),
        "soft": dict(limits=(dict(of="beta", min=1.2, max=1.25, penalty=rng.uniform(2e-4, 2e-3)),)),
        "soft-classes": dict(
            limits=(dict(by="sector", active=True, min=-0.02, max=0.02, penalty=5e-4),), min_weight=0.3
        ),
        "min-cost": dict(objective="min-cost", risk_aversion=rng.uniform(1, 10)),
        "costs-alone": dict(objective="min-cost", risk_aversion=0.0),
    }


def _columns(rng, size):
    columns = dict(sector=tuple("ab"[i % 2] for i in range(size)), size=tuple("xy"[i < 2] for i in range(size)))
    return dict(columns=columns, numbers=dict(beta=rng.uniform(0.5, 1.5, size), price=rng.uniform(8, 22, size)))


def _rules(rng, size):
    by_class = (
        dict(by="sector", active=True, min=-0.2, max=0.2, max_assets=2),
        dict(by="size", only=("x",), min_assets=int(rng.integers(1, 3)), max=0.8),
    )
    some = rng.permutation(size)
    loose = dict(min_weight=0.002) if size > 5 else {}  # or a few trades could not mend many small holdings
    return {
        "exposure": dict(limits=(dict(of="beta", min=0.9, max=1.05),)),
        "classes": dict(limits=by_class),
        "scarce": dict(
            limits=(dict(by="sector", max=rng.uniform(0.5, 0.62)),),
            max_weight=rng.uniform(0.26, 0.4),
            min_weight=0.05,
            max_assets=int(rng.integers(3, 6)),
        ),
        "neutral": dict(net_exposure=0.0, objective="utility", risk_aversion=2.0),
        "spare-cash": dict(max_cash=0.02),
        "bands": dict(max_active_weight=rng.uniform(0.15, 0.35), max_assets=size - 1),
        "large": dict(large_position=0.25, max_large_total=rng.uniform(0.3, 0.6), max_assets=size - 1, min_weight=0.05),
        "trades": dict(max_trades=int(rng.integers(2, 4)), max_assets=size - int(rng.integers(2)), **loose),
        "least-trade": dict(min_trade=rng.uniform(0.05, 0.25), max_assets=size - int(rng.integers(2)), **loose),
        "restricted": dict(
            max_buy=np.where(some < 2, 0.1 * some, np.nan), max_sell=np.where(some > 1, 0.1 * some - 0.2, np.nan)
        ),
        "required": dict(required=(f"A{some[0] + 1}",)),
        "lots": dict(lot_size=1.0, capital=100.0, max_cash=0.05),
        "fee": dict(
            capital=100.0, step_costs=((100.0, rng.uniform(0.02, 0.2)),), objective="utility", risk_aversion=8.0
        ),
    }


def _returns(seed, size, traits):
    returns = random_returns(seed, size, periods=3 if "singular" in traits else 24)
    if "twins" in traits:
        returns[:, 1] = returns[:, 0]
    if "riskless" in traits:
        returns[:, -1] = 0.001
    return returns


def _scaled(keys, scale):
    powers = dict(buy_cost=1, sell_cost=1, risk_free_rate=1, downside_target=1, ridge=2)
    powers["risk_aversion"] = -1 if keys["risk"] in ("variance", "semivariance") else 0
    scaled = {key: value * scale ** powers[key] if key in powers else value for key, value in keys.items()}
    return {**scaled, "step_costs": tuple((up_to, fee * scale) for up_to, fee in keys.get("step_costs", ()))}


def _settings(rng, size, count, periods):
    holdings = rng.dirichlet(np.ones(size)) * (np.arange(size) != rng.integers(size))
    half = size // 2
    groups = (
        Group("a", np.arange(half), min_weight=0.3, max_assets=1),
        Group("b", np.arange(half, size), max_weight=0.65, min_assets=int(rng.integers(1, 3))),
    )
    return {
        "cap": dict(objective="max-return"),
        "utility": dict(objective="utility", risk_aversion=rng.uniform(2, 20)),
        "revision": dict(objective="revision", risk_aversion=rng.uniform(2, 20)),
        "sharpe": dict(objective="max-sharpe", risk_free_rate=rng.uniform(0, 0.005)),
        "exactly": dict(min_assets=count),
        "equal-weights": dict(min_weight=1 / count, max_weight=1 / count),
        "no-thresholds": dict(min_weight=0.0),
        "one": dict(max_assets=1, max_weight=1.0),
        "all": dict(max_assets=size),
        "ridge": dict(ridge=2e-4),
        "benchmark": dict(benchmark=rng.dirichlet(np.ones(size))),
        "own-bounds": dict(min_weight=rng.uniform(0, 0.3, size), max_weight=rng.uniform(0.3, 0.9, size)),
        "holdings": dict(holdings=holdings / holdings.sum()),
        "costs": dict(buy_cost=rng.uniform(0, 0.004, size), sell_cost=rng.uniform(0, 0.004, size)),
        "turnover": dict(max_turnover=rng.uniform(0.3, 1.0)),
        "groups": dict(groups=groups),
        "cash": dict(risk_free_rate=0.001),
        "gross": dict(budget="gross"),
        "borrow": dict(max_borrow=0.3, risk_aversion=rng.uniform(0.5, 5)),
        "shorts": dict(min_short=0.1, max_short=0.5),
        "leverage": dict(max_leverage=1.25, risk_aversion=0.3),
        "any-short": dict(min_short=0.0, max_short=3.0, max_weight=4.0),
        "chances": dict(probabilities=rng.dirichlet(np.ones(periods))),
        "steps": dict(capital=50.0, step_costs=((15.0, rng.uniform(0.02, 0.06)), (rng.choice([30.0, 60.0]), 0.1))),
    }


def _views(view, traits, rng):
    size = len(view.benchmark)
    if "factors" in traits:
        factors = Covariance.from_loadings(rng.normal(0, 0.02, (size, 2)), rng.uniform(1e-4, 1e-3, size))
        view = replace(view, covariances=(factors,))
    if "worst" in traits:
        windows = np.array_split(view.returns, 2)
        covariances = tuple(Covariance.from_matrix(np.cov(window.T, bias=True)) for window in windows)
        view = RelativeMarket(view.benchmark, np.array([window.mean(0) for window in windows]), covariances)
    if "benchmarks" in traits:
        return tuple(replace(view, benchmark=benchmark) for benchmark in rng.dirichlet(np.ones(size), 2))
    return (view,)
