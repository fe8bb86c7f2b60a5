"""Market impact, Σ impact_cost·|x - holdings|^impact_power, and a cap on each trade's share of the daily volume."""

from collections.abc import Iterator
from typing import Annotated

from typing_extensions import TypedDict

from distbb.common.text import listing
from distbb.errors import InputError
from distbb.problem.arrays import Floats, np
from distbb.problem.primitives import Cells, Cost, Distance, Domain, Gauge, Power
from distbb.problem.rule import ByAsset, Key, Rule, Statement


class ImpactKeys(TypedDict, total=False):
    """What a large trade costs, and how large it may be."""

    impact_cost: Annotated[
        float | ByAsset | None,
        Key("A trade costs this times its size to the impact_power.", 0.0, low=0, per_asset=True),
    ]
    impact_power: Annotated[float | None, Key("The power of a trade's size in its impact.", 1.5, low=1, high=2)]
    impact_factor: Annotated[
        float | None, Key("Works out impact_cost from volatility, capital and the column daily_volume.", low=0)
    ]
    max_participation: Annotated[
        float | None, Key("Largest trade, as a share of the column daily_volume. Needs capital.", low=0)
    ]


def _primitives(stated: Statement) -> Iterator[Cost | Domain]:
    holdings = stated["holdings"]
    rates = _rates(stated)
    power = stated["impact_power"]
    if rates.any():
        total = Distance(holdings, rates, rates) if power == 1 else Power(holdings, rates, power)
        yield Cost("impact_cost", total, "impact")
    if stated["max_participation"] is not None:
        most = stated["max_participation"] * _volumes(stated, "max_participation")
        yield Domain("max_participation", Cells.around(holdings, (-most, most)), Gauge(most, False, 0, holdings))


def _rates(stated: Statement) -> Floats:
    """An asset's own impact_cost wins over the one that is worked out."""
    given = stated["impact_cost"]
    if not stated["impact_factor"]:
        return given
    depth = _volumes(stated, "impact_factor") ** (stated["impact_power"] - 1)
    return np.where(given > 0, given, stated["impact_factor"] * stated.numbers["daily_volatility"] / depth)


def _volumes(stated: Statement, key: str) -> Floats:
    """As shares of the capital."""
    if stated["capital"] is None:
        raise InputError(f"{key} needs capital, the portfolio's value in money. Set it, or give holdings in shares.")
    if "daily_volume" not in stated.numbers:
        raise InputError(f"{key} needs an asset_table with a column daily_volume, in money. Add one.")
    volumes = stated.numbers["daily_volume"]
    unknown = np.flatnonzero(~(volumes > 0))
    if unknown.size:
        raise InputError(f"{key} needs a daily_volume above 0 for {listing([stated.names[i] for i in unknown])}.")
    return volumes / stated["capital"]


RULE = Rule("Trading", _primitives)
