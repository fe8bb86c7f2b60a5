"""Each rule accepts a portfolio on its limit, and names itself when the limit is a little tighter."""

from dataclasses import replace

import numpy as np
import pytest

from distbb.problem import build_problem, violations
from distbb.problem.registry import RULES
from distbb.problem.scoring import costs
from distbb.problem.statement import TaxLots
from tests.problems import make_problem, random_returns

RETURNS = random_returns(0, 4)
WEIGHTS = np.array([0.5, 0.3, 0.2, 0.0])
HOLDINGS = np.array([0.2, 0.3, 0.1, 0.4])  # so the trades are 0.3, 0, 0.1 and -0.4
MEAN = (RETURNS @ WEIGHTS).mean()
VARIANCE = (RETURNS @ WEIGHTS).var()
NUMBERS = {"beta": np.array([1.0, 2.0, 0.5, 1.0]), "price": np.full(4, 10.0)}  # a beta of 1.2
COLUMNS = {"group": ("a", "a", "b", "b")}


def mandate(**keys):
    return make_problem(RETURNS, holdings=HOLDINGS, numbers=NUMBERS, columns=COLUMNS, **keys)


# One lot of each asset that is held, bought at half its price.
HELD = np.flatnonzero(HOLDINGS)
LOTS = TaxLots(
    HELD, (1000 * HOLDINGS / NUMBERS["price"])[HELD], NUMBERS["price"][HELD] / 2, np.full(len(HELD), 730_000)
)

# The name of what breaks, a key, its value at the level of WEIGHTS, a tighter value, and other keys that it needs.
LIMITS = [
    ("budget", "net_exposure", 1.0, 1.00001, {}),
    ("budget", "net_exposure", 1.0, 0.99999, {}),
    ("budget", "max_cash", 0.1, 0.09999, dict(net_exposure=1.1)),
    ("assets", "max_assets", 3, 2, {}),
    ("assets", "min_assets", 3, 4, dict(min_weight=0.1)),
    ("min_weight", "min_weight", 0.2, 0.20001, {}),
    ("max_weight", "max_weight", 0.5, 0.49999, {}),
    ("max_leverage", "max_leverage", 1.0, 0.99999, {}),
    ("max_active_weight", "max_active_weight", 0.25, 0.24999, dict(benchmark=np.full(4, 0.25))),
    ("max_large_total", "max_large_total", 0.8, 0.79999, dict(large_position=0.2, max_large_total=1)),
    ("required", "required", ["A3"], ["A4"], dict(min_weight=0.1)),
    ("group a", "groups", {"a": {"max_weight": 0.8}}, {"a": {"max_weight": 0.79999}}, {}),
    ("beta", "limits", [{"of": "beta", "max": 1.2}], [{"of": "beta", "max": 1.19999}], {}),
    ("group b", "limits", [{"by": "group", "min": 0.2}], [{"by": "group", "min": 0.20001}], {}),
    ("max_turnover", "max_turnover", 0.8, 0.79999, {}),
    ("max_trades", "max_trades", 3, 2, {}),
    ("min_trade", "min_trade", 0.1, 0.10001, {}),
    ("max_buy", "max_buy", 0.3, 0.29999, {}),
    ("max_sell", "max_sell", 0.4, 0.39999, {}),
    ("lot_size", "lot_size", 10, 15, dict(capital=1000.0)),
    ("min_return", "min_return", MEAN, 1.0001 * MEAN, {}),
    ("target_return", "target_return", MEAN, 0.9999 * MEAN, {}),
    ("max_risk", "max_risk", VARIANCE, 0.9999 * VARIANCE, {}),
    ("min_yearly_return", "min_yearly_return", 52 * MEAN, 52.01 * MEAN, dict(periods_per_year=52)),
    ("max_yearly_volatility", "max_yearly_volatility", (52 * VARIANCE) ** 0.5, (51.99 * VARIANCE) ** 0.5, {}),
    ("costs from cash", "buy_cost", 0.01, 0.0101, dict(net_exposure=1.004, max_cash=0.01)),
    ("step_costs", "step_costs", [(0.4, 1e-3)], [(0.39999, 1e-3)], {}),
    ("costs from cash", "impact_cost", 0.01, 0.0101, dict(net_exposure=1.0026, max_cash=0.01, impact_power=2)),
    ("max_gain", "max_gain", 200.0, 199.99, dict(capital=1000.0, as_of="2024-01-01", lots=LOTS)),
]


def with_key(key, value, others):
    """Stated anew, since `make_problem` takes groups in another form and gives a further cap no market."""
    stated = mandate(**{"periods_per_year": 52, **others}).stated
    return build_problem(replace(stated, values=stated.values | {key: value}, limit_markets=(stated.markets,)))


@pytest.mark.parametrize(("name", "key", "met", "missed", "others"), LIMITS, ids=[row[1] for row in LIMITS])
def test_a_limit_is_met_at_its_level_and_broken_just_inside_it(name, key, met, missed, others):
    assert violations(with_key(key, met, others), WEIGHTS) == []
    assert violations(with_key(key, missed, others), WEIGHTS) == [name]


def test_every_rule_in_the_registry_has_a_limit_here():
    tested = {row[1] for row in LIMITS}
    assert [keys.__name__ for keys in RULES if not tested & keys.__annotations__.keys()] == [
        "BorrowingKeys"
    ]  # no limit


@pytest.mark.parametrize("weight", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_named_as_such(weight):
    assert violations(mandate(), np.array([weight, 0.3, 0.2, 0.0])) == ["finite weights"]


def test_costs_add_up():
    problem = mandate(buy_cost=0.01, sell_cost=0.02, step_costs=[(0.1, 1e-3), (0.5, 2e-3)])
    assert costs(problem, WEIGHTS) == pytest.approx(0.01 * 0.4 + 0.02 * 0.4 + 1e-3 + 2 * 2e-3)
