"""Every rule and cost. To add one, list its keys here: the module that they come from must define RULE."""

from importlib import import_module

from typing_extensions import get_original_bases

from distbb.problem.costs import borrowing, impact, proportional, steps, taxes
from distbb.problem.rule import Rule
from distbb.problem.rules import (
    active_weights,
    budget,
    concentration,
    counts,
    exposures,
    groups,
    leverage,
    lots,
    required,
    returns,
    risk_cap,
    sizes,
    trades,
    turnover,
    yearly,
)


class RuleKeys(
    budget.BudgetKeys,
    counts.CountKeys,
    sizes.SizeKeys,
    leverage.LeverageKeys,
    active_weights.ActiveWeightKeys,
    concentration.ConcentrationKeys,
    required.RequiredKeys,
    groups.GroupKeys,
    exposures.ExposureKeys,
    turnover.TurnoverKeys,
    trades.TradeKeys,
    lots.LotKeys,
    returns.ReturnKeys,
    risk_cap.RiskCapKeys,
    yearly.YearlyKeys,
    proportional.ProportionalCostKeys,
    steps.StepCostKeys,
    impact.ImpactKeys,
    borrowing.BorrowingKeys,
    taxes.TaxKeys,
):
    """The order is that of the help, of the rows, and of the search for a conflict."""


RULES: dict[type, Rule] = {keys: import_module(keys.__module__).RULE for keys in get_original_bases(RuleKeys)}
