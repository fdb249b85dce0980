"""`gridclear prices`: look at NEM price files without a market."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gridclear.calendars import Region
    from gridclear_feeds.rules.price_book import PriceBook

GAPS_SHOWN = 20

app = typer.Typer(help="Look at NEM price files.", no_args_is_help=True)


@app.callback()
def prices() -> None:
    """Look at NEM price files."""


@app.command()
def summary(
    files: Annotated[list[Path], typer.Argument(help="Price files of any kind. A later one revises an earlier.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Count each region's intervals, give their mean price, and report gaps."""
    from gridclear.errors import InputError
    from gridclear.files import load
    from gridclear_feeds.price_files import read_prices

    book = read_prices(map(load, files))
    if not book.series:
        raise InputError(*book.warnings, f"{', '.join(path.name for path in files)}: no rows with a settlement price")
    regions = {region: _summary(book, region) for region in sorted(book.series)}
    if as_json:
        print(json.dumps(regions, indent=2))


def _summary(book: "PriceBook", region: "Region") -> dict[str, Any]:
    from gridclear.money import cents
    from gridclear_feeds.rules.numbering import end_of

    series, gaps = book.series[region], book.gaps(region)
    return {
        "intervals": len(series.rrp),
        "mean": str(cents(series.mean())),
        "min": str(cents(min(series.rrp.values()))),
        "max": str(cents(max(series.rrp.values()))),
        "first": end_of(min(series.rrp)).isoformat(),
        "last": end_of(max(series.rrp)).isoformat(),
        "not_firm": len(series.not_firm),
        "missing": sum(gap.intervals for gap in gaps),
        "gaps": [gap.model_dump(mode="json", exclude={"region"}) for gap in gaps],
    }
