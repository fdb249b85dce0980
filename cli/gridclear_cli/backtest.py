"""`gridclear backtest`: how well the price model would have done."""

from datetime import date, datetime
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridclear_cli.output import JsonOption, console, print_json, print_table, warn
from gridclear_cli.prices import MOST_LINES

if TYPE_CHECKING:
    from gridclear.nem.inputs import MarketInputs
    from gridclear.nem.risk.backtest import Score

MOST_DAYS = 62  # that are listed without --json

app = typer.Typer()

_DAY = ["%Y-%m-%d"]


@app.command()
def backtest(
    files: Annotated[list[Path], typer.Argument(help="Price files of any kind, with up to a year before --from.")],
    region: Annotated[str | None, typer.Option(help="Needed if the files have several.")] = None,
    days: Annotated[int, typer.Option(min=1, max=92, help="Forecast the mean price of this many days.")] = 7,
    first: Annotated[datetime | None, typer.Option("--from", formats=_DAY, help="The first day to forecast.")] = None,
    last: Annotated[datetime | None, typer.Option("--to", formats=_DAY, help="The last.")] = None,
    paths: Annotated[int, typer.Option(min=100, max=20_000, help="Price paths for each day.")] = 2_000,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    as_json: JsonOption = False,
) -> None:
    """Run the forecast's price model on each past day, with only earlier prices, and score it."""
    from rich.progress import track

    from gridclear import calendars
    from gridclear.errors import InputError
    from gridclear.nem.risk import backtest as trial

    inputs, region, priced = _read(files, region)
    start, end = first.date() if first else priced[0], last.date() if last else priced[1]
    if end < start:
        raise InputError(f"--to: expected a day from {start}, not {end}")
    among, errors = list(calendars.days(start, end)), console(stderr=True)
    shown = track(among, "Forecasting", console=errors, transient=True, disable=not errors.is_terminal)
    found = list(trial.backtest(inputs, region, shown, days, paths, seed))
    tried = [each for each in found if isinstance(each, trial.BacktestDay)]
    skipped = [
        {"day": day, "reason": str(each)} for day, each in zip(among, found, strict=True) if isinstance(each, Exception)
    ]
    if not tried:
        raise InputError(f"There is too little history to forecast any day. On {end}: {found[-1]}.")
    if skipped:
        example = f"On {skipped[0]['day']}: {skipped[0]['reason']}."
        warn(f"Warning: {len(skipped):,} days have too little history, and no forecast. {example}")
    years = {str(year): trial.score(list(own)) for year, own in groupby(tried, lambda each: each.day.year)}
    scores = {name: each for name, each in (years | {"all": trial.score(tried)}).items() if each}
    rows = [{"day": each.day, **each.levels, "actual": each.actual, "last_week": each.last_week} for each in tried]
    if as_json:
        summary = {name: each._asdict() for name, each in scores.items()}
        print_json({"region": region, "estimate": True, "days": rows, "skipped": skipped, "scores": summary})
    else:
        _show(f"{region}: estimates of the mean price over {days} days, in $/MWh", rows, scores)


def _read(files: list[Path], named: str | None) -> "tuple[MarketInputs, str, list[date]]":
    """The files' prices, the region, and its first and last days."""
    from gridclear.errors import InputError
    from gridclear.files import load
    from gridclear.model import LAST_YEAR
    from gridclear.nem.inputs import MarketInputs
    from gridclear.nem.intervals import midnight
    from gridclear.nem.numbering import day_and_slot
    from gridclear.parameters import shipped
    from gridclear.readers.market_files import MarketFiles
    from gridclear.readers.price_layouts import region_named

    end = midnight(date(LAST_YEAR, 12, 31))
    read = MarketFiles(map(load, files), end)
    for text in read.warnings[:MOST_LINES]:
        warn(f"Warning: {text}")
    held = sorted(name for name, series in read.book.series.items() if series)
    try:
        region = region_named(named) if named else held[0] if len(held) == 1 else None
    except ValueError as error:
        raise InputError(f"--region: expected {error}, not {named}") from None
    if region is None or region not in held:
        raise InputError(f"--region: expected one that the files have prices for: {', '.join(held) or 'there is none'}")
    spans = read.book.series[region].spans()
    inputs = MarketInputs(now=end, opened=end, elapsed=end, rules=shipped(), calendars={}, prices=read.prices)
    return inputs, region, [day_and_slot(number)[0] for number in (spans[0][0], spans[-1][1])]


def _show(title: str, rows: list[dict[str, Any]], scores: "dict[str, Score]") -> None:
    if len(rows) <= MOST_DAYS:
        headings = ["From", "POE90", "POE50", "POE10", "POE1", "Actual", "Last week"]
        print_table(title, headings, ([str(row["day"]), *list(row.values())[1:]] for row in rows))
    print_table(
        "Pinball loss beside that of last week's mean, and the share of days above each level (--json gives every day)",
        ["Year", "Days", "Loss", "Last week's", "Ratio", "POE90", "POE50", "POE10", "POE1"],
        ([name, *each[:-1], *each.exceeded.values()] for name, each in scores.items()),
    )
