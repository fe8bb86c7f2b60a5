"""`distbb generate`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from distbb.cli.flags import Overwrite, Quiet
from distbb.cli.output import say
from distbb.common.text import counted
from distbb.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from distbb.data.generate.synthetic import SyntheticMarket


Kind = Literal["prices", "returns", "scenarios", "factor-model"]


def generate(
    out: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .csv or .parquet.")],
    kind: Annotated[
        Kind, typer.Option(help="Dated prices or returns, numbered scenarios, or the factor model itself.")
    ] = "prices",
    assets: Annotated[int, typer.Option(metavar="N", help="Number of assets.")] = 50,
    periods: Annotated[int, typer.Option(metavar="N", help="Number of weekly returns or scenarios.")] = 260,
    factors: Annotated[int, typer.Option(metavar="N", help="The market, up to eight sectors, then styles.")] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same market.")] = 0,
    holdings: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an example portfolio.")] = None,
    asset_table: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write each asset's sector.")] = None,
    benchmark: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an index's weights.")] = None,
    book: Annotated[
        int | None, typer.Option(metavar="N", help="Make --holdings a book of this many accounts, with tax lots.")
    ] = None,
    lots: Annotated[
        int | None, typer.Option(metavar="N", help="Tax lots in each account. Default: two an asset.")
    ] = None,
    accounts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each account's cash and tax rates.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write a seeded synthetic market."""
    import pyarrow as pa

    from distbb.data.generate.accounts import SyntheticBook, index_weights
    from distbb.data.generate.synthetic import synthetic_market
    from distbb.data.generate.writing import claim_files, write_tables

    if book is None and (lots is not None or accounts is not None):
        raise InputError("--lots and --accounts describe a book. Add --book, with the number of accounts.")
    if book is not None and (holdings is None or kind != "prices"):
        raise InputError("--book needs --holdings FILE for its tax lots, and --kind prices for what they cost.")
    claim_files([out, holdings, asset_table, benchmark, accounts], overwrite)
    market = synthetic_market(assets, factors, seed)
    tables, content = _tables(market, kind, periods)
    files = [(out, tables, f"{counted(assets, 'asset')}, {content}")]
    if holdings is not None and book is not None:
        made = SyntheticBook(market, periods, book, 2 * assets if lots is None else lots)
        files.append((holdings, made.holdings(), f"{counted(book, 'account')} of {counted(made.lots, 'tax lot')}"))
        if accounts is not None:
            files.append((accounts, [made.accounts()], "each account's cash and tax rates"))
    elif holdings is not None and kind == "prices":
        files.append((holdings, [market.account(periods)], "an example account, in whole shares"))
    elif holdings is not None:
        files.append((holdings, [market.holdings()], "an example portfolio"))
    if benchmark is not None:
        index = pa.table({"asset": market.names, "weight": index_weights(market)})
        files.append((benchmark, [index], "an index, weighted by company size"))
    if asset_table is not None:
        files.append((asset_table, [market.asset_table()], f"the groups {', '.join(dict.fromkeys(market.groups))}"))
    for path, tables, content in files:
        write_tables(path, tables)
        if not quiet:
            say(f"Wrote {path}: {content}.")


def _tables(market: "SyntheticMarket", kind: Kind, periods: int) -> tuple[Iterable["pa.Table"], str]:
    """The file's tables, and a few words about them."""
    if kind == "prices":
        return [market.prices(periods)], counted(periods + 1, "weekly price")
    if kind == "returns":
        return [market.returns(periods)], counted(periods, "weekly return")
    if kind == "scenarios":
        return market.scenarios(periods), counted(periods, "scenario")
    return [market.factor_model()], counted(market.loadings.shape[1], "factor")
