"""Every problem and input key. Each is a TOML key, a keyword argument and a flag. Imports no NumPy."""

from dataclasses import dataclass
from math import inf
from typing import Any


@dataclass(frozen=True)
class Key:
    """`type` is that of the flag. Every key also takes its value as text, as typed on a command line."""

    name: str
    type: type
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    low: float = -inf
    high: float = inf
    strict: bool = False  # the value may not equal `low` or `high`
    many: bool = False  # takes a list, or a repeated flag
    table: bool = False  # may name a file, or be a table in memory
    section: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _choice(name: str, choices: str, text: str) -> Key:
    options = tuple(choices.split())
    return Key(name, str, options[0], text, options)


_SECTIONS = {
    "Objective": (
        _choice("objective", "min-risk max-return utility max-sharpe revision", "What to optimise."),
        _choice("risk", "variance semivariance mad cvar", "The risk measure."),
        Key("risk_aversion", float, 1.0, "Weight of risk in the utility and revision objectives.", low=0),
        Key("confidence", float, 0.95, "Confidence level of CVaR.", low=0, high=1, strict=True),
        Key("downside_target", float, None, "Semivariance counts shortfall below this. Default: the return asked for."),
        Key("ridge", float, 0.0, "Adds ridge times the sum of squared weights to the variance.", low=0),
        Key(
            "benchmark",
            str,
            None,
            "equal, index or a weights file. Of several, the worst counts.",
            many=True,
            table=True,
        ),
    ),
    "Limits": (
        Key("min_return", float, None, "Net return per period, at least."),
        Key("target_return", float, None, "Net return per period, exactly."),
        Key("max_risk", float, None, "Risk per period, at most."),
        Key("assets", int, None, "Number of positions, exactly.", low=1),
        Key("min_assets", int, None, "Number of positions, at least.", low=0),
        Key("max_assets", int, None, "Number of positions, at most.", low=1),
        Key("min_weight", float, 0.0, "Smallest long position.", low=0),
        Key("max_weight", float, 1.0, "Largest long position.", low=0),
        Key("min_short", float, 0.0, "Size of the smallest short position.", low=0),
        Key("max_short", float, 0.0, "Size of the largest short position.", low=0),
        _choice("budget", "net gross", "net: the weights sum to 1. gross: their sizes do."),
        Key("risk_free_rate", float, None, "Allows cash at this rate per period. With max-sharpe, only the hurdle."),
        Key("max_borrow", float, 0.0, "Cash that may be borrowed, as a share of capital.", low=0),
        Key("asset_table", str, None, "Table of per-asset groups, bounds, expected returns and costs.", table=True),
        Key("groups", str, None, "Limits by group, such as '{Tech = {max_weight = 0.3}}'."),
    ),
    "Trading": (
        Key("holdings", str, None, "Weights file of the current portfolio.", table=True),
        Key("buy_cost", float, 0.0, "Cost of buying, as a share of the trade.", low=0, high=1),
        Key("sell_cost", float, 0.0, "Cost of selling, as a share of the trade.", low=0, high=1),
        Key("step_costs", str, None, "Fees by trade size, in money, such as '[[2, 0.02], [4, 0.04]]'."),
        Key("capital", float, 1.0, "The portfolio's value in the money of the step costs.", low=0, strict=True),
        Key("max_turnover", float, None, "Sum of the sizes of all trades, at most.", low=0),
    ),
    "Estimation": (
        Key("start", str, None, "First return used: a date, or its number counted from 1."),
        Key("end", str, None, "Last return used: a date, or its number counted from 1."),
        Key("log_returns", bool, False, "Use log(1 + r)."),
        _choice("covariance", "sample ledoit-wolf factor", "How to estimate the covariance."),
        Key("factors", int, 10, "Principal components kept by the factor covariance.", low=1),
        Key(
            "risk_scenarios", str, 1, "A count of windows, or files. The worst variance counts.", many=True, table=True
        ),
        Key("return_scenarios", str, 1, "A count of windows, or files. The worst mean counts.", many=True, table=True),
        Key("means", str, None, "Expected returns, to go with a covariance matrix or factor loadings.", table=True),
        Key("specific_variances", str, None, "Specific variances, to go with factor loadings.", table=True),
        Key("factor_covariance", str, None, "Covariance of the factors. Default: the identity.", table=True),
    ),
    "Input": (
        _choice(
            "data_kind", "auto prices returns gross-returns covariance loadings", "What the numbers in the data are."
        ),
        _choice("units", "auto fraction percent", "Whether a return of 1% is written 0.01 or 1."),
        _choice("layout", "auto wide long transposed", "A column per asset, a row per quote, or a row per asset."),
        Key("price_field", str, None, "The field to use where there are several. Default: the adjusted close."),
        Key("index_column", str, None, "The column that holds the index to track. It is not an asset."),
        Key("exclude", str, None, "Assets or columns to leave out.", many=True),
        _choice("missing", "drop-assets drop-periods fill error", "What to do about missing prices or returns."),
        _choice("date_order", "auto dmy mdy ymd", "How to read a date such as 01/02/03."),
        _choice("decimal", "auto point comma", "The decimal mark."),
        Key("delimiter", str, None, "The character between cells, or tab, or space. Default: detected."),
        Key("encoding", str, None, "Text encoding, such as cp1252. Default: detected."),
        Key("header_row", int, None, "Line number of the data's header; 0 if it has none. Default: detected.", low=0),
        Key("sheet", str, None, "The data's Excel sheet."),
    ),
}

KEYS: dict[str, Key] = {
    key.name: Key(**{**vars(key), "section": section}) for section, keys in _SECTIONS.items() for key in keys
}
