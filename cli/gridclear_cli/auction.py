"""`gridclear auction`: calculators for the settlements residue auction, and a market's published files."""

from pathlib import Path
from typing import Annotated

import typer

from gridclear_cli.output import DataDirOption, JsonOption

app = typer.Typer(help="The settlements residue auction: clearing, residue and margin.", no_args_is_help=True)


@app.command()
def clear(
    bids: Annotated[list[Path], typer.Option(help="A public, participant or plain file of bids. May be repeated.")],
    offers: Annotated[list[Path], typer.Option(help="The same for offers. Primary units are offers at 0.")],
    my_bids: Annotated[list[Path] | None, typer.Option(help="What if this file's bids were added?")] = None,
    my_offers: Annotated[list[Path] | None, typer.Option(help="What if this file's offers were added?")] = None,
    bid: Annotated[
        list[str] | None, typer.Option(help="What if I bid this? As C2025Q3T12:NSWQLD:10@5000; join legs with +.")
    ] = None,
    offer: Annotated[list[str] | None, typer.Option(help="What if I offered this? Written as a bid is.")] = None,
    add_primary: Annotated[
        bool, typer.Option("--add-primary", help="Add the usual tranche to each product that has no offer at 0.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(help="Show only this contract, quarter or category, or C2025Q3T12:NSWQLD.")
    ] = None,
    curves: Annotated[Path | None, typer.Option(help="Draw the supply and demand curves to this SVG file.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write results to this folder in AEMO's public format.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Clear each product that has a bid, and show what your own extra bids or offers would change."""
    from gridclear_cli.auction_calculators import books, clearing

    book = books.read_book(bids, offers)
    extra = books.read_extra(book, my_bids or [], my_offers or [], bid or [], offer or [])
    clearing.run(book, extra, add_primary, only or [], curves, out, as_json)


@app.command()
def residue(
    files: list[Path],
    as_json: JsonOption = False,
    loop: Annotated[
        bool, typer.Option("--loop", help="Apply the loop rule whatever the date, as a back-cast.")
    ] = False,
) -> None:
    """Each direction's residue, from files of prices and flows. Loss shares and revenue meter data may be added."""
    from gridclear_cli.auction_calculators import residue

    residue.run(files, as_json, loop)


@app.command()
def margin(case: Path, as_json: JsonOption = False) -> None:
    """Trading positions, prudential exposure and trading margin, from a YAML file of holdings."""
    from gridclear_cli.auction_calculators import margin

    margin.run(case, as_json)


@app.command()
def publish(
    auction: str,
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    data_dir: DataDirOption = None,
) -> None:
    """Write a market's cleared auction as public files: results, and bids and offers without names."""
    from asyncio import run

    from gridclear_cli.auction_calculators.publication import publish

    run(publish(auction, out, data_dir))
