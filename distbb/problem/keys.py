"""The keys that say what the data is, and the table of all keys."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Literal

from typing_extensions import TypedDict

from distbb.problem.key import Key, Source, declared
from distbb.problem.objectives import ObjectiveKeys
from distbb.problem.registry import RULES, RuleKeys
from distbb.problem.risks import RiskKeys
from distbb.problem.values import checked_names, checked_period


class PortfolioKeys(TypedDict, total=False):
    """The keys that no single rule owns."""

    benchmark: Annotated[
        Source,
        Key(
            "equal, index, or a file of weights or of an index. Of several, the worst counts.",
            many=True,
            table=True,
            is_benchmark=True,
        ),
    ]
    holdings: Annotated[
        Source, Key("The current portfolio: a file of weights, values, shares or tax lots.", table=True)
    ]
    holdings_column: Annotated[
        str | None,
        Key(
            "The column of the holdings to use, where several could be meant.",
            idle=("without holdings", lambda values: values["holdings"] is None),
        ),
    ]
    cash: Annotated[float | None, Key("Money that the account holds beside its shares. Negative for a withdrawal.")]
    accounts: Annotated[
        Source, Key("For a batch: a table of the keys that differ among the accounts of the holdings.", table=True)
    ]
    absent_assets: Annotated[
        Literal["error", "rescale"] | None,
        Key("If a benchmark or the holdings have assets that the data lacks: refuse, or scale up the rest."),
    ]
    asset_table: Annotated[
        Source, Key("Table of per-asset classes, prices, limits, expected returns and costs.", table=True)
    ]


class EstimationKeys(TypedDict, total=False):
    """How means and covariances are estimated from a history."""

    start: Annotated[
        int | str | datetime.date | None,
        Key("First return used: a date, or its number counted from 1.", parse=checked_period),
    ]
    end: Annotated[
        int | str | datetime.date | None,
        Key("Last return used: a date, or its number counted from 1.", parse=checked_period),
    ]
    log_returns: Annotated[bool | None, Key("Use log(1 + r).", False)]
    covariance: Annotated[Literal["sample", "ledoit-wolf", "factor"] | None, Key("How to estimate the covariance.")]
    factors: Annotated[
        int | None,
        Key(
            "Principal components kept by the factor covariance.",
            10,
            low=1,
            idle=("unless covariance is factor", lambda values: values["covariance"] != "factor"),
        ),
    ]
    risk_scenarios: Annotated[
        int | Source, Key("A count of windows, or files. The worst variance counts.", 1, many=True, table=True)
    ]
    return_scenarios: Annotated[
        int | Source, Key("A count of windows, or files. The worst mean counts.", 1, many=True, table=True)
    ]
    means: Annotated[Source, Key("Expected returns, to go with a covariance matrix or factor loadings.", table=True)]
    specific_variances: Annotated[Source, Key("Specific variances, to go with factor loadings.", table=True)]
    factor_covariance: Annotated[Source, Key("Covariance of the factors. Default: the identity.", table=True)]


class InputKeys(TypedDict, total=False):
    """Where the data is, and how it is read."""

    data_kind: Annotated[
        Literal["auto", "prices", "returns", "gross-returns", "covariance", "loadings"] | None,
        Key("What the numbers in the data are."),
    ]
    units: Annotated[Literal["auto", "fraction", "percent"] | None, Key("Whether a return of 1% is written 0.01 or 1.")]
    layout: Annotated[
        Literal["auto", "wide", "long", "transposed"] | None,
        Key("A column per asset, a row per quote, or a row per asset."),
    ]
    price_field: Annotated[
        str | None, Key("The field to use where there are several. Default: one that allows for splits.")
    ]
    asset_column: Annotated[str | None, Key("The column that names the assets, in a table with a row per quote.")]
    index_column: Annotated[str | None, Key("The column that holds the index to track. It is not an asset.")]
    exclude: Annotated[
        str | Sequence[str] | None, Key("Assets or columns to leave out.", many=True, parse=checked_names)
    ]
    missing: Annotated[
        Literal["drop-assets", "drop-periods", "fill", "error"] | None,
        Key("What to do about missing prices or returns."),
    ]
    date_order: Annotated[Literal["auto", "dmy", "mdy", "ymd"] | None, Key("How to read a date such as 01/02/03.")]
    decimal: Annotated[Literal["auto", "point", "comma"] | None, Key("The decimal mark.")]
    delimiter: Annotated[str | None, Key("The character between cells, or tab, or space. Default: detected.")]
    encoding: Annotated[str | None, Key("Text encoding, such as cp1252. Default: detected.")]
    header_row: Annotated[
        int | None, Key("Line number of the data's header; 0 if it has none. Default: detected.", low=0)
    ]
    sheet: Annotated[str | None, Key("The data's sheet, in a workbook.")]


class ProblemKeys(ObjectiveKeys, RiskKeys, RuleKeys, PortfolioKeys, EstimationKeys, InputKeys):
    """Every key that says what to solve."""


# Those that shape the problem once its data is read.
MODEL_KEYS = declared(ObjectiveKeys, "Objective") | declared(RiskKeys, "Objective")
MODEL_KEYS |= {name: key for keys, rule in RULES.items() for name, key in declared(keys, rule.section).items()}
KEYS = MODEL_KEYS | declared(PortfolioKeys, "Portfolios and assets")
KEYS |= declared(EstimationKeys, "Estimation") | declared(InputKeys, "Input")
PER_ASSET_KEYS = [name for name, key in KEYS.items() if key.per_asset]
