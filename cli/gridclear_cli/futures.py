"""`gridclear futures`: the futures calculators, which need no market."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear_cli.output import JsonOption, print_json, print_table, say, warn

if TYPE_CHECKING:
    from gridclear.nem.futures import Contract
    from gridclear.nem.price_book import PriceBook

MOST_LINES = 20  # of warnings, and of gaps

app = typer.Typer(help="Futures margins and cash settlement prices.", no_args_is_help=True)


@app.command()
def margins(
    case: Annotated[Path, typer.Argument(help="A YAML file: the arrangement, its prices and any withdrawals.")],
    as_json: JsonOption = False,
) -> None:
    """Work out an arrangement's daily payments and minimum deposit."""
    from decimal import localcontext

    from gridclear.calendars import Calendar
    from gridclear.money import EXACT, cents
    from gridclear.parameters import shipped
    from gridclear_cli.futures_case import read_margins_case, wrong
    from gridclear_futures.rules import worksheet

    given, exchange = read_margins_case(case), Calendar("ASX")
    with localcontext(EXACT):
        try:
            days = worksheet.work(given, shipped(), exchange)
        except ValueError as error:
            raise wrong(case, str(error)) from None
        total = cents(sum(day.payment + day.top_up for day in days))
    doubts = worksheet.doubts(given, exchange)
    if as_json:
        print_json({"days": days, "total": total, "warnings": doubts})
    else:
        columns = {
            "Price date": "price_date",
            "DSPt": "price",
            "DSPh": "highest_price",
            "Due": "due",
            "Payment": "payment",
            "Top-up": "top_up",
            "Minimum": "minimum_deposit",
            "Withdrawn": "withdrawn",
            "Deposit": "deposit",
        }
        title = f"Margins on {days[0].quantity_mwh:,f} MWh lodged at {days[0].lodgement_price:f} ($)"
        print_table(title, list(columns), ([getattr(day, name) for name in columns.values()] for day in days))
        say(f"Paid in all: {total:,f}")
    for doubt in doubts:
        warn(f"Warning: {doubt}")


@app.command("cash-price")
def cash_price(
    code: Annotated[str, typer.Argument(help="Such as BNU2021 (base) or PNU2021 (peak). The files settle BNU1.")],
    files: Annotated[list[Path], typer.Argument(help="Spot price files of any kind that cover the quarter.")],
    holiday: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="For peak: another weekday to leave out.")
    ] = None,
    working_day: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="For peak: a public holiday to count.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Work out a contract's cash settlement price: the mean spot price over its intervals."""
    from gridclear.calendars import Calendar
    from gridclear.errors import InputError
    from gridclear.files import cells, load
    from gridclear.nem import numbering
    from gridclear.nem.intervals import periods
    from gridclear.parameters import shipped
    from gridclear.readers.price_files import read_prices
    from gridclear_feeds.rules.cash_price import cash_settlement

    overrides = {}
    for option, written, works in (("--holiday", holiday, False), ("--working-day", working_day, True)):
        for text in written or ():
            try:
                overrides[cells.day(text)] = works
            except ValueError as error:
                raise InputError(f"{option}: expected {error}; found {text[:60]!r}") from None
    book, rules, exchange = read_prices(map(load, files)), shipped(), Calendar("ASX")
    contract = _contract(code, book)
    working, series = Calendar(contract.working_days(rules), overrides), book.series[contract.region]
    rrp = series.rrp
    found = cash_settlement(
        contract,
        lambda day: [rrp.get(numbering.number(day, slot)) for slot in range(periods(day))],
        rules,
        working,
    )
    warnings = list(book.warnings)
    if found.price is None:
        missing = sum(gap.intervals for gap in found.gaps)
        lines = [
            f"{contract.code} has no cash settlement price: {missing:,} of {found.intervals:,} intervals are missing"
        ]
        lines += map(str, found.gaps[:MOST_LINES])
        if more := len(found.gaps[MOST_LINES:]):
            lines.append(f"... and {more:,} more gaps, which `gridclear prices summary --json` lists")
        raise InputError(*lines, *warnings[:MOST_LINES])
    used = (numbering.number(day, slot) for day, slots in contract.profile(rules, working) for slot in slots)
    if not_firm := len(series.not_firm.intersection(used)):
        warnings.append(f"{not_firm:,} of the prices are not firm, so the result may change")
    result = {
        "price": found.price,
        "contract": contract.code,
        "region": contract.region,
        "load_shape": contract.load_shape,
        "intervals": found.intervals,
        "mwh": contract.mwh(rules, working),
        "last_trading_day": contract.last_trading_day(exchange),
        "cash_settlement_day": contract.cash_settlement_day(exchange, rules),
    }
    if as_json:
        print_json(result | {"warnings": warnings})
    else:
        headings = ["$/MWh", "Contract", "Region", "Shape", "Intervals", "MWh", "Last traded", "Settles"]
        print_table("Cash settlement price", headings, [list(result.values())])
    for warning in warnings[:MOST_LINES]:
        warn(f"Warning: {warning}")


def _contract(code: str, book: "PriceBook") -> "Contract":
    """A one-digit year is the latest such year whose quarter the files reach into."""
    from datetime import date

    from gridclear.errors import InputError
    from gridclear.nem import numbering
    from gridclear.nem.futures import Contract

    spans = numbering.joined(span for series in book.series.values() for span in series.spans())
    if not spans:
        raise InputError(*book.warnings, "The files have no rows with a settlement price")
    days = {numbering.day_and_slot(part[0])[0] for span in spans for part in numbering.by_day(span)}
    try:
        readings = [Contract.parse(code, date(year, 1, 1)) for year in sorted({day.year for day in days}, reverse=True)]
    except ValueError as error:
        raise InputError(f"CODE: expected {error}; found {code[:20]!r}") from None
    return next((c for c in readings if any(c.first_day <= day <= c.last_day for day in days)), readings[0])
