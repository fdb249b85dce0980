"""`gridclear prices`: look at NEM price files without a market."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridclear_cli.output import JsonOption, print_json, print_table, warn

if TYPE_CHECKING:
    from gridclear.calendars import Region
    from gridclear.nem.price_book import PriceBook

MOST_LINES = 20  # of warnings, and of gaps

app = typer.Typer(help="Look at NEM price files.", no_args_is_help=True)


@app.command()
def summary(
    files: Annotated[list[Path], typer.Argument(help="Price files of any kind. A later one revises an earlier.")],
    as_json: JsonOption = False,
) -> None:
    """Count each region's intervals, give their mean price, and report gaps."""
    from gridclear.errors import InputError
    from gridclear.files import load
    from gridclear.parameters import shipped
    from gridclear.readers.price_files import read_prices

    book = read_prices(map(load, files))
    if not book.series:
        raise InputError(*book.warnings, f"{', '.join(path.name for path in files)}: no rows with a settlement price")
    regions = {region: _summary(book, region) for region in sorted(book.series)}
    if as_json:
        print_json(regions)
    else:
        columns = ("intervals", "mean", "min", "max", "first", "last", "missing")
        headings = ["Region", "Intervals", "Mean", "Lowest", "Highest", "First end", "Last end", "Missing"]
        rows = ([region, *(figures[name] for name in columns)] for region, figures in regions.items())
        print_table("Prices in $/MWh, in market time (AEST)", headings, rows)
    gaps = [f"Gap: {gap}" for figures in regions.values() for gap in figures["gaps"]]
    warnings = [f"Warning: {text}" for text in (*book.warnings, *book.outside_limits(shipped()))]
    for lines in (warnings, gaps):
        for line in lines[:MOST_LINES]:
            warn(line)
        if len(lines) > MOST_LINES:
            warn(f"... and {len(lines) - MOST_LINES:,} more")


def _summary(book: "PriceBook", region: "Region") -> dict[str, Any]:
    from gridclear.money import cents
    from gridclear.nem.numbering import end_of

    series, gaps = book.series[region], book.gaps(region)
    (lowest, highest), spans = series.extremes(), series.spans()
    return {
        "intervals": len(series),
        "mean": cents(series.mean()),
        "min": cents(lowest),
        "max": cents(highest),
        "first": end_of(spans[0][0]),
        "last": end_of(spans[-1][1]),
        "not_firm": len(series.not_firm),
        "missing": sum(gap.intervals for gap in gaps),
        "gaps": gaps,
    }
