"""The settlement, billing and prudential tables that AEMO sends a participant, from one table of layouts."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from gridclear.errors import InputError
from gridclear.files import FileTable, Layout, Row, Source, cells
from gridclear.files.layout import folded
from gridclear.files.sheet import DELIMITERS, Sheet, split
from gridclear.files.table import together
from gridclear.model import FIRST_YEAR, LAST_YEAR
from gridclear.money import cents
from gridclear.nem.aemo_figures import (
    AemoEnergyDay,
    AemoFigure,
    AemoInterval,
    BilledLine,
    BillingRunDay,
    BillingRunStatus,
    LineKind,
    ProvidedDeposit,
    PrudentialRun,
)
from gridclear.nem.billing_calendar import WEEK, week_number, week_start
from gridclear.nem.intervals import periods
from gridclear.readers.aemo_answers import read_answers
from gridclear.readers.price_layouts import region_named

WHAT = "AEMO's settlement, billing or prudential figures"


def _layout(report: str, required: str, optional: str = "", plain: bool = True) -> Layout:
    group, _, table = report.partition(",")
    return Layout(
        WHAT, dict.fromkeys(required.split(), ()), dict.fromkeys(optional.split(), ()), [(group, table)], plain
    )


def _week(row: Row, prefix: str = "") -> date:
    if not FIRST_YEAR <= (year := row.integer(f"{prefix}CONTRACTYEAR")) <= LAST_YEAR:
        raise row.error(f"{prefix}CONTRACTYEAR", f"a year from {FIRST_YEAR} to {LAST_YEAR}")
    first, number = week_start(date(year, 1, 1)), row.integer(f"{prefix}WEEKNO")
    if not 1 <= number <= 53 or week_number(start := first + (number - 1) * WEEK) != (year, number):
        raise row.error(f"{prefix}WEEKNO", f"a billing week of {year}")
    return start


def _status(row: Row) -> AemoFigure:
    return BillingRunStatus(week=_week(row), run=row.integer("BILLRUNNO"), status=row.get("STATUS").upper())


def _billing_day(row: Row) -> AemoFigure:
    if week_start(day := row.date("SETTLEMENTDATE")) != (week := _week(row)):
        raise row.error("SETTLEMENTDATE", f"a day of the billing week that starts on {week}")
    return BillingRunDay(week=week, run=row.integer("BILLRUNNO"), day=day, settlement_run=row.integer("RUNNO"))


def _line(kind: LineKind, subject: str, part: str, amount: str, row: Row) -> AemoFigure:
    about = {"participant": row.text("PARTICIPANTID"), "subject": row.text(subject), "part": row.get(part)}
    return BilledLine.trusted(
        week=_week(row), run=row.integer("BILLRUNNO"), kind=kind, amount=row.decimal(amount), **about
    )


_POSITION = {
    "outstandings": "OUTSTANDINGS",
    "credit_support": "CREDIT_SUPPORT",
    "prudential_margin": "PRUDENTIAL_MARGIN",
    "trading_limit": "TRADING_LIMIT",
    "trading_margin": "TRADING_MARGIN",
    "deposits": "SECURITY_DEPOSIT_BALANCE",
    "maximum_credit_limit": "MCL",
    "typical_accrual": "TYPICAL_ACCRUAL",
}


def _position(row: Row) -> AemoFigure:
    given = {name: row.decimal(column) for name, column in _POSITION.items() if row.has(column)}
    about = {"day": row.time("PRUDENTIAL_DATE").date(), "run": row.integer("RUNNO"), "company": row.text("COMPANY_ID")}
    return PrudentialRun.trusted(**about, **given)


def _deposit(row: Row) -> AemoFigure:
    if (amount := row.decimal("AMOUNT")) <= 0 or amount != cents(amount):
        raise row.error("AMOUNT", "dollars and cents, above zero")
    about = {"id": row.text("SECURITY_DEPOSIT_ID"), "participant": row.text("PARTICIPANTID"), "amount": amount}
    return ProvidedDeposit.trusted(paid=row.time("TRANSACTION_DATE").date(), week=_week(row, "MATURITY_"), **about)


class _Known(NamedTuple):
    layout: Layout
    figure: Callable[[Row], AemoFigure]
    unless: str = ""  # a column that makes a plain table another one


def _billed(report: str, kind: LineKind, subject: str, part: str, amount: str, unless: str = "") -> _Known:
    layout = _layout(f"BILLING,{report}", f"{_RUN} PARTICIPANTID {subject} {amount}", f"{part} {unless}")
    return _Known(layout, partial(_line, kind, subject, part, amount), unless)


_RUN = "CONTRACTYEAR WEEKNO BILLRUNNO"
_DEPOSIT = "SECURITY_DEPOSIT_ID PARTICIPANTID TRANSACTION_DATE MATURITY_CONTRACTYEAR MATURITY_WEEKNO AMOUNT"
_INTERVAL = "SETTLEMENTDATE VERSIONNO PERIODID PARTICIPANTID CONNECTIONPOINTID REGIONID RRP TLF TOTAL_MWH TOTAL_AMOUNT"
# By interval. Each has the columns that tell apart the rows of one point and interval.
_BY_INTERVAL: Mapping[str, tuple[Layout, tuple[str, ...]]] = {
    "energy": (_layout("SETTLEMENTS,ENERGY_TRANSACTION", f"{_INTERVAL} UFEA_MWH METER_TYPE"), ("METER_TYPE",)),
    "genset": (
        _layout("SETTLEMENTS,ENERGY_GENSET_DETAIL", f"{_INTERVAL} UFEA_MWH DUID GENSETID", "STATIONID"),
        ("STATIONID", "DUID", "GENSETID"),
    ),
}
_BY_ROW = (
    _Known(_layout("BILLING,RUNTRK", f"{_RUN} STATUS"), _status),
    _Known(_layout("BILLING,DAYTRK", f"{_RUN} SETTLEMENTDATE RUNNO"), _billing_day),
    _billed("ENERGY_TRANSACTION", "energy", "CONNECTIONPOINTID", "REGIONID", "TOTAL_AMOUNT", unless="GENSETID"),
    _billed("REALLOC_DETAIL", "reallocation", "REALLOCATIONID", "COUNTERPARTY", "VALUE"),
    _billed("REALLOC", "reallocations_with", "COUNTERPARTY", "", "VALUE", unless="REALLOCATIONID"),
    _Known(_layout("BILLING_CONFIG,SECDEPOSIT_PROVISION", _DEPOSIT), _deposit),
    _billed("FEES", "fee", "MARKETFEEID", "PARTICIPANTCATEGORYID", "VALUE"),
    _billed("GST_SUMMARY", "gst", "BAS_CLASS", "", "GST_AMOUNT", unless="TRANSACTION_TYPE"),
    _Known(
        _layout(
            "PRUDENTIAL,COMPANY_POSITION", "PRUDENTIAL_DATE RUNNO COMPANY_ID OUTSTANDINGS", " ".join(_POSITION.values())
        ),
        _position,
    ),
)

# Tables that come with those, and that nothing here needs.
_NOT_NEEDED = {
    "SETTLEMENTS": """DAYTRACK ENERGY_REGION_SUMMARY CPDATA CPDATAREGION GENDATA REALLOCATIONS MARKETFEES FCAS_PAYMENT
        FCAS_RECOVERY FCASREGIONRECOVERY FPP FCAS_REG_AMT FCAS_REG_RESIDAMT NMAS_RECOVERY RECOVERY_ENERGY
        ANCILLARY_SUMMARY LOCALAREAENERGY LOCALAREATNI INTRAREGIONRESIDUES WDR_TRANSACT""",
    "BILLING": """ENERGY_GENSET_DETAIL DAILY_ENERGY_SUMMARY ASPAYMENTS ASRECOVERY FPP GST_DETAIL PRIORADJUSTMENTS
        FINANCIALADJUSTMENTS SECDEPOSIT_APPLICATION SECDEP_INTEREST_PAY EFTSHORTFALL_AMOUNT APC_RECOVERY
        DIR_PROV_RECOVERY DIR_FINAL_RECOVERY RESERVETRADERRECOVERY NMAS_TST_RECOVERY WDR REGIONFIGURES""",
    "BILLING_CONFIG": """GST_RATE GST_BAS_CLASS GST_TRANSACTION_CLASS GST_TRANSACTION_TYPE SECDEPOSIT_INTEREST_RATE""",
    "PRUDENTIAL": "RUNTRK",
    "SETTLEMENT_CONFIG": "MARKETFEE MARKETFEEDATA",
    "MARKET_CONFIG": "TRANSMISSIONLOSSFACTOR MARKET_PRICE_THRESHOLDS",
    "PARTICIPANT_REGISTRATION": "DUDETAILSUMMARY",
    "AP": "APEVENT APEVENTREGION",
}
_ANY_KEY = """SETTLEMENTDATE CONTRACTYEAR PRUDENTIAL_DATE EFFECTIVEDATE BAS_CLASS TRANSACTION_TYPE
    MARKETFEEID DUID APEVENTID"""
_SKIPPED = Layout(
    WHAT,
    {"key": _ANY_KEY.split()},
    reports=[(group, table) for group, tables in _NOT_NEEDED.items() for table in tables.split()],
    plain=False,
)
# A plain table with one of these sets of columns is by day and period, or by week. It holds no prices or meter data.
_OF_A_RUN = [
    set(map(folded, names.split()))
    for names in (
        "SETTLEMENTDATE PERIODID VERSIONNO",
        "SETTLEMENTDATE PERIODID SETTLEMENTRUNNO",
        "SETTLEMENTDATE PERIODID RUNNO PARTICIPANTID",
        "SETTLEMENTDATE PERIODID RUNNO IRSS",
        _RUN,
    )
]


def _whole(table: FileTable, text: str) -> int:
    return cells.whole_number(table.number(text))


def _given(text: str) -> str:
    if not text:
        raise ValueError("a value")
    return text


def _add_intervals(kind: str, table: FileTable, apart: tuple[str, ...], days: dict[Any, AemoEnergyDay]) -> None:
    """A column at a time, since a retailer's week has hundreds of thousands of rows."""
    whole = partial(_whole, table)
    numbers, ufe, rrp, tlf, mwh, amounts, *about = together(
        partial(table.converted, "PERIODID", whole),
        partial(table.optional_decimals, "UFEA_MWH"),
        *(partial(table.decimals, column) for column in ("RRP", "TLF", "TOTAL_MWH", "TOTAL_AMOUNT")),
        partial(table.converted, "SETTLEMENTDATE", cells.day),
        partial(table.converted, "VERSIONNO", whole),
        *(partial(table.converted, column, _given) for column in ("PARTICIPANTID", "CONNECTIONPOINTID")),
        partial(table.converted, "REGIONID", region_named),
        *(partial(table.texts, column) for column in apart),
    )
    none = Decimal(0)  # a generator is given no UFE
    intervals = map(AemoInterval._make, zip(rrp, tlf, mwh, [each or none for each in ufe], amounts, strict=True))
    for index, (place, number, interval) in enumerate(zip(zip(*about, strict=True), numbers, intervals, strict=True)):
        if (found := days.get(place)) is None:
            named = dict(zip(("day", "run", "participant", "point", "region"), place, strict=False))
            found = days[place] = AemoEnergyDay.trusted(table=kind, meters=" ".join(place[5:]), periods={}, **named)
        if not 1 <= number <= periods(place[0]):
            raise Row(table, index).error("PERIODID", f"a period from 1 to {periods(place[0])}")
        if found.periods.setdefault(number, interval) != interval:
            raise InputError(f"{Row(table, index).place}: this point, run and period came before with other figures")


def _is_of_a_run(sheet: Sheet) -> bool:
    """Whether it is a plain table of a settlement or billing run. A C/I/D header has its record type first.

    IRSURPLUS is one, but the auction reads it.
    """
    for _, line in sheet.head:
        if "periodid" in (words := folded(line[:4000])) or "billrunno" in words:
            for delimiter in DELIMITERS:
                header = [folded(title[:200]) for title in split(line, delimiter)]
                if (
                    header[0] != "i"
                    and "surplusvalue" not in header
                    and any(names.issubset(header) for names in _OF_A_RUN)
                ):
                    return True
    return False


def read_figures(source: Source) -> list[AemoFigure]:
    """Call it before any other reader: it takes plain tables of AEMO's runs out of `source`.

    Their SETTLEMENTDATE is a day, so a reader of prices would take their RRP for the price at midnight.
    """
    figures, read = list[AemoFigure](read_answers(source)), set[Sheet]()
    for kind, (layout, apart) in _BY_INTERVAL.items():
        days: dict[Any, AemoEnergyDay] = {}
        for table in source.tables(layout):
            read.add(table.section.sheet)
            with source.problems.noted():
                _add_intervals(kind, table, apart, days)
        figures += days.values()
    for layout, build, unless in _BY_ROW:
        for table in source.tables(layout):
            if table.report or unless not in table.columns:
                read.add(table.section.sheet)
                for row in table:
                    with source.problems.noted():
                        figures.append(build(row))
    skipped = {(table.file, ",".join(table.report or ())): None for table in source.tables(_SKIPPED)}
    source.warnings += [f"{file}: AEMO's table {name} is not needed, and was skipped" for file, name in skipped]
    for sheet in list(filter(_is_of_a_run, source.sheets)):
        source.claim(sheet)
        source.sheets.remove(sheet)
        if sheet not in read:
            source.warnings.append(
                f"{sheet.name}: this table of one of AEMO's runs was skipped. It is not needed, or it lacks a column"
            )
    return figures
