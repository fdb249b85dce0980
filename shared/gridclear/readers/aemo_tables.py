"""The settlement, billing and prudential tables that AEMO sends a participant, from one table of layouts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal, localcontext
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

from gridclear.errors import InputError
from gridclear.files import FileTable, Layout, Row, Source
from gridclear.files.layout import folded
from gridclear.files.sheet import DELIMITERS, Sheet, split
from gridclear.files.table import together
from gridclear.money import EXACT, ZERO
from gridclear.nem.aemo_figures import (
    AemoColumns,
    AemoEnergyDay,
    AemoFigure,
    BilledLine,
    BillingRunDay,
    BillingRunStatus,
    LineKind,
    LocalAreaDay,
    LocalAreaPoint,
    ProvidedDeposit,
    PrudentialRun,
    SettledAmounts,
)
from gridclear.nem.billing_calendar import numbered_week, week_start
from gridclear.nem.intervals import periods
from gridclear.readers.aemo_answers import read_answers, whole_cents
from gridclear.readers.price_layouts import region_named

WHAT = "AEMO's settlement, billing or prudential figures"

_RUN = "CONTRACTYEAR WEEKNO BILLRUNNO"


def _layout(report: str, required: str, optional: str = "", amounts: str = "") -> Layout:
    """Of the `amounts`, it needs any one."""
    (group, _, table), names = report.partition(","), amounts.replace("-", "").split()
    needed: dict[str, Sequence[str]] = dict.fromkeys(required.split(), ())
    needed |= {"amounts" if names[1:] else names[0]: names if names[1:] else ()} if names else {}
    return Layout(WHAT, needed, dict.fromkeys([*optional.split(), *names], ()), [(group, table)])


def _each(names: str, endings: str) -> str:
    return " ".join(name + ending.strip("-") for name in names.split() for ending in endings.split())


_FCAS = _each("RAISE LOWER", "1SEC 6SEC 60SEC 5MIN REG")
_OTHER_SERVICES = "AGC FCASCOMP LOADSHED RGUL RGUU REACTIVEPOWER SYSTEMRESTART"
_SERVICES = f"{_FCAS} {_OTHER_SERVICES} AVAILABILITY_REACTIVE AVAILABILITY_REACTIVE_RBT"
_REGULATION = _each("RAISEREG LOWERREG", "_USED _UNUSED")
_PERFORMANCE = "RAISEREG_AMOUNT LOWERREG_AMOUNT"


def _totals(columns: str, table: FileTable) -> list[Decimal]:
    """Each row's sum of those that it has; a name after a minus is taken off. One column alone may not be empty.

    Regulation that is given as used and unused is not counted again from its older columns.
    """
    if len(names := columns.split()) == 1:
        return table.decimals(columns)
    names, totals = [name for name in names if name.lstrip("-") in table.columns], []
    for row in zip(*together(*(partial(table.optional_decimals, name.lstrip("-")) for name in names)), strict=True):
        given = {name: amount for name, amount in zip(names, row, strict=True) if amount}
        newer = tuple(name.partition("_")[0] for name in given if name.endswith("USED"))
        counted = (name for name in given if name.endswith("USED") or not name.startswith(newer))
        totals.append(sum((-given[name] if name[0] == "-" else given[name] for name in counted), ZERO))
    return totals


# Tables with a row for each figure


def _week(row: Row, prefix: str = "") -> date:
    year, number = row.integer(f"{prefix}CONTRACTYEAR"), row.integer(f"{prefix}WEEKNO")
    return row.converted(f"{prefix}WEEKNO", lambda _: numbered_week(year, number))


def _status(row: Row) -> AemoFigure:
    return BillingRunStatus(week=_week(row), run=row.integer("BILLRUNNO"), status=row.get("STATUS").upper())


def _billing_day(row: Row) -> AemoFigure:
    if week_start(day := row.date("SETTLEMENTDATE")) != (week := _week(row)):
        raise row.error("SETTLEMENTDATE", f"a day of the billing week that starts on {week}")
    return BillingRunDay(week=week, run=row.integer("BILLRUNNO"), day=day, settlement_run=row.integer("RUNNO"))


def _area_point(row: Row) -> AemoFigure:
    about = {"day": row.date("SETTLEMENTDATE"), "run": row.integer("SETTLEMENTRUNNO")}
    return LocalAreaPoint.trusted(**about, area=row.text("LOCALAREAID"), point=row.text("TNI"))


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


def _given(row: Row, columns: Mapping[str, str]) -> dict[str, Decimal]:
    return {name: row.decimal(column) for name, column in columns.items() if row.has(column)}


def _position(row: Row) -> AemoFigure:
    about = {"day": row.time("PRUDENTIAL_DATE").date(), "run": row.integer("RUNNO"), "company": row.text("COMPANY_ID")}
    return PrudentialRun.trusted(**about, **_given(row, _POSITION))


def _deposit(row: Row) -> AemoFigure:
    return ProvidedDeposit.trusted(
        id=row.text("SECURITY_DEPOSIT_ID"),
        participant=row.text("PARTICIPANTID"),
        amount=row.converted("AMOUNT", lambda text: whole_cents(row.table.number(text))),
        paid=row.time("TRANSACTION_DATE").date(),
        week=_week(row, "MATURITY_"),
    )


class _ByRow(NamedTuple):
    layout: Layout
    figures: Callable[[FileTable], Iterable[Callable[[], AemoFigure]]]
    unless: str = ""  # a column that makes a plain table another one


def _rows(report: str, required: str, build: Callable[[Row], AemoFigure], optional: str = "") -> _ByRow:
    return _ByRow(_layout(report, required, optional), lambda table: (partial(build, row) for row in table))


def _billed(
    report: str, kind: LineKind, subject: str, part: str, amounts: str, unless: str = "", **beside: str
) -> _ByRow:
    """`subject` and `part` are the rest of its key."""

    def line(row: Row, amount: Decimal) -> AemoFigure:
        return BilledLine.trusted(
            week=_week(row),
            run=row.integer("BILLRUNNO"),
            participant=row.text("PARTICIPANTID"),
            kind=kind,
            subject=subject and row.text(subject),
            part=" ".join(map(row.get, part.split())),
            amount=amount,
            beside=_given(row, beside),
        )

    return _ByRow(
        _layout(
            f"BILLING,{report}", f"{_RUN} PARTICIPANTID {subject}", " ".join([part, unless, *beside.values()]), amounts
        ),
        lambda table: map(partial, repeat(line), table, _totals(amounts, table)),
        unless,
    )


_BY_ROW = (
    _rows("BILLING,RUNTRK", f"{_RUN} STATUS", _status),
    _rows("BILLING,DAYTRK", f"{_RUN} SETTLEMENTDATE RUNNO", _billing_day),
    _billed(
        *("ENERGY_TRANSACTION", "energy", "CONNECTIONPOINTID", "REGIONID", "TOTAL_AMOUNT"),
        unless="GENSETID",
        consumed="ACE_AMOUNT",
        sent_out="ASOE_AMOUNT",
    ),
    _billed("REALLOC_DETAIL", "reallocation", "REALLOCATIONID", "COUNTERPARTY", "VALUE"),
    _billed("REALLOC", "reallocations_with", "COUNTERPARTY", "", "VALUE", unless="REALLOCATIONID"),
    _billed("FEES", "fee", "MARKETFEEID", "PARTICIPANTCATEGORYID", "VALUE"),
    _billed("ASPAYMENTS", "ancillary_payment", "CONNECTIONPOINTID", "", _SERVICES),
    _billed(
        *("ASRECOVERY", "ancillary_recovery", "REGIONID", "", f"{_each(_SERVICES, '- _GEN _ACE _ASOE')} {_REGULATION}"),
        unless="CONNECTIONPOINTID",
    ),
    _billed("FPP", "frequency_performance", "REGIONID", "", _PERFORMANCE),
    _billed(
        *("GST_SUMMARY", "gst", "BAS_CLASS", "", "GST_AMOUNT"),
        unless="TRANSACTION_TYPE",
        before_gst="GST_EXCLUSIVE_AMOUNT",
    ),
    _billed(
        "GST_DETAIL", "gst_detail", "TRANSACTION_TYPE", "BAS_CLASS", "GST_AMOUNT", before_gst="GST_EXCLUSIVE_AMOUNT"
    ),
    _billed(
        *("PRIORADJUSTMENTS", "revision", "ADJWEEKNO", "ADJCONTRACTYEAR ADJBILLRUNNO"),
        "ADJAMOUNT -PREVAMOUNT INTERESTAMOUNT",
    ),
    _billed("SECDEPOSIT_APPLICATION", "deposit", "", "", "APPLICATION_AMOUNT"),
    _rows(
        "BILLING_CONFIG,SECDEPOSIT_PROVISION",
        "SECURITY_DEPOSIT_ID PARTICIPANTID TRANSACTION_DATE MATURITY_CONTRACTYEAR MATURITY_WEEKNO AMOUNT",
        _deposit,
    ),
    _rows("SETTLEMENTS,LOCALAREATNI", "SETTLEMENTDATE SETTLEMENTRUNNO LOCALAREAID TNI", _area_point),
    _rows(
        "PRUDENTIAL,COMPANY_POSITION",
        "PRUDENTIAL_DATE RUNNO COMPANY_ID OUTSTANDINGS",
        _position,
        " ".join(_POSITION.values()),
    ),
)


# Tables with a row for each period of a figure


class _ByPeriod(NamedTuple):
    layout: Layout
    key: Sequence[str]  # the columns that tell its figures apart, after the day
    values: Callable[[FileTable], Iterable[Any]]
    figure: Callable[[Row], Callable[..., AemoFigure]]  # it is then given its day, and its periods or columns


def _intervals(table: FileTable) -> Iterator[tuple[Decimal, ...]]:
    rrp, tlf, mwh, amounts, ufe = together(
        *(partial(table.decimals, column) for column in ("RRP", "TLF", "TOTAL_MWH", "TOTAL_AMOUNT")),
        partial(table.optional_decimals, "UFEA_MWH"),
    )
    return zip(rrp, tlf, mwh, [each or ZERO for each in ufe], amounts, strict=True)  # a generator is given no UFE


def _energy(report: str, table: str, meters: str, optional: str = "") -> _ByPeriod:
    def figure(row: Row) -> Callable[..., AemoFigure]:
        return partial(
            AemoEnergyDay.trusted,
            table=table,
            run=row.integer("VERSIONNO"),
            participant=row.text("PARTICIPANTID"),
            point=row.text("CONNECTIONPOINTID"),
            region=row.converted("REGIONID", region_named),
            meters=" ".join(map(row.get, f"{optional} {meters}".split())),
        )

    key = f"VERSIONNO PARTICIPANTID CONNECTIONPOINTID REGIONID {meters}"
    required = f"SETTLEMENTDATE PERIODID {key} RRP TLF TOTAL_MWH TOTAL_AMOUNT UFEA_MWH"
    return _ByPeriod(
        _layout(f"SETTLEMENTS,{report}", required, optional), f"{key} {optional}".split(), _intervals, figure
    )


def _settled(report: str, kind: LineKind, run: str, subject: str, part: str, amounts: str) -> _ByPeriod:
    def figure(row: Row) -> Callable[..., AemoFigure]:
        about = {"participant": row.text("PARTICIPANTID"), "subject": row.text(subject), "part": row.get(part)}
        return partial(SettledAmounts.trusted, run=row.integer(run), kind=kind, **about)

    key = f"{run} PARTICIPANTID {subject}"
    layout = _layout(f"SETTLEMENTS,{report}", f"SETTLEMENTDATE PERIODID {key}", part, amounts)
    return _ByPeriod(layout, f"{key} {part}".split(), partial(_totals, amounts), figure)


_BY_PERIOD = (
    _energy("ENERGY_TRANSACTION", "energy", "METER_TYPE"),
    _energy("ENERGY_GENSET_DETAIL", "genset", "DUID GENSETID", "STATIONID"),
    _settled("REALLOCATIONS", "reallocation", "RUNNO", "REALLOCATIONID", "", "REALLOCATIONVALUE"),
    _settled("MARKETFEES", "fee", "RUNNO", "MARKETFEEID", "PARTICIPANTCATEGORYID", "MARKETFEEVALUE"),
    _settled("FCAS_PAYMENT", "ancillary_payment", "VERSIONNO", "DUID", "", _each(_FCAS, "_PAYMENT")),
    _settled(
        *("FCAS_RECOVERY", "ancillary_recovery", "VERSIONNO", "REGIONID", ""),
        f"{_each(_FCAS, '_RECOVERY _RECOVERY_GEN _ACE _ASOE')} {_REGULATION}",
    ),
    _settled("FPP", "frequency_performance", "VERSIONNO", "REGIONID", "", _PERFORMANCE),
    _ByPeriod(
        _layout("SETTLEMENTS,LOCALAREAENERGY", "SETTLEMENTDATE SETTLEMENTRUNNO LOCALAREAID PERIODID UFE ADMELA"),
        ("SETTLEMENTRUNNO", "LOCALAREAID"),
        lambda table: zip(table.decimals("UFE"), table.decimals("ADMELA"), strict=True),
        lambda row: partial(LocalAreaDay.trusted, run=row.integer("SETTLEMENTRUNNO"), area=row.text("LOCALAREAID")),
    ),
)

_PERIOD_NUMBERS = {str(number): number for number in range(1, 289)}


class _Days:
    """One layout's figures. Rows are taken a column at a time, since a retailer's week has hundreds of thousands."""

    def __init__(self, known: _ByPeriod) -> None:
        self._known, self._is_energy = known, known.values is _intervals
        self._as_written: dict[tuple[str, ...], dict[int, Any]] = {}
        self._last_period = 288  # of the shortest day
        self._found: dict[tuple[object, ...], tuple[AemoFigure, dict[int, Any]]] = {}

    def _figure(self, row: Row, content: object = None) -> Any:
        field = "columns" if self._is_energy else "periods"
        return self._known.figure(row)(day=row.date("SETTLEMENTDATE"), **{field: content})

    def _periods_of(self, row: Row) -> dict[int, Any]:
        figure = self._figure(row)
        self._last_period = min(self._last_period, periods(figure.day))
        return self._found.setdefault(figure.place, (figure, {}))[1]

    def figures(self) -> Iterator[AemoFigure]:
        for figure, given in self._found.values():
            if isinstance(figure, AemoEnergyDay):
                yield figure.but(columns=AemoColumns.of(figure.day, given))
            else:
                yield figure.but(periods=given)

    def add(self, table: FileTable) -> None:
        columns = (table.columns.get(name) or [""] * len(table) for name in ("SETTLEMENTDATE", *self._known.key))
        keys = list(zip(*columns, strict=True))
        days: list[Any] = list(map(self._as_written.get, keys))
        for index in [index for index, day in enumerate(days) if day is None]:
            if keys[index] not in self._as_written:
                self._as_written[keys[index]] = self._periods_of(Row(table, index))
            days[index] = self._as_written[keys[index]]
        numbers: list[Any] = list(map(_PERIOD_NUMBERS.get, table.columns["PERIODID"]))
        if not all(numbers) or max(numbers) > self._last_period:
            numbers = [self._period(row) for row in table]
        values = list(self._known.values(table))
        if (kept := list(map(dict.setdefault, days, numbers, values))) != values:
            index = next(index for index, value in enumerate(values) if value != kept[index])
            raise InputError(
                f"{Row(table, index).place}: this row's day, run and period came before with other figures"
            )

    def as_arrays(self, source: Source) -> list[tuple[Sheet, AemoFigure]]:
        """Nothing, if the source is to be read a table at a time."""
        if not self._is_energy or not source.large_contents():
            return []
        if not source.report_sections(self._known.layout) and not all(map(_is_of_a_run, source.sheets)):
            return []
        from gridclear.files.arrays import Unusual
        from gridclear.readers.aemo_arrays import energy_days

        try:
            days = energy_days(source, self._known.layout, ("SETTLEMENTDATE", *self._known.key))
            found = [(row.table.section.sheet, self._figure(row, columns)) for row, columns in days]
        except (Unusual, InputError):
            return []
        is_usual = len({figure.place for _, figure in found if periods(figure.day) == 288}) == len(found)
        return found if is_usual else []

    @staticmethod
    def _period(row: Row) -> int:
        if not 1 <= (number := row.integer("PERIODID")) <= (last := periods(row.date("SETTLEMENTDATE"))):
            raise row.error("PERIODID", f"a period from 1 to {last}")
        return number


# Tables that come with those, and that nothing here needs.
_NOT_NEEDED = {
    "SETTLEMENTS": """DAYTRACK ENERGY_REGION_SUMMARY CPDATA CPDATAREGION GENDATA FCASREGIONRECOVERY FCAS_REG_AMT
        FCAS_REG_RESIDAMT NMAS_RECOVERY RECOVERY_ENERGY ANCILLARY_SUMMARY INTRAREGIONRESIDUES WDR_TRANSACT""",
    "BILLING": """ENERGY_GENSET_DETAIL DAILY_ENERGY_SUMMARY FINANCIALADJUSTMENTS SECDEP_INTEREST_PAY EFTSHORTFALL_AMOUNT
        APC_RECOVERY DIR_PROV_RECOVERY DIR_FINAL_RECOVERY RESERVETRADERRECOVERY NMAS_TST_RECOVERY WDR REGIONFIGURES""",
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


def _tabled(source: Source, read: set[Sheet]) -> Iterator[AemoFigure]:
    for known in _BY_PERIOD:
        days = _Days(known)
        for sheet, figure in (quickly := days.as_arrays(source)):
            source.claim(sheet)
            read.add(sheet)
            yield figure
        for table in () if quickly else source.tables(known.layout):
            read.add(table.section.sheet)
            with source.problems.noted():
                days.add(table)
        yield from days.figures()
    for layout, figures, unless in _BY_ROW:
        for table in source.tables(layout):
            if table.report or unless not in table.columns:
                read.add(table.section.sheet)
                with source.problems.noted():
                    yield from together(*figures(table))


def read_figures(source: Source) -> list[AemoFigure]:
    """Call it before any other reader: it takes plain tables of AEMO's runs out of `source`.

    Their SETTLEMENTDATE is a day, so a reader of prices would take their RRP for the price at midnight.
    """
    read = set[Sheet]()
    with localcontext(EXACT):
        figures = [*read_answers(source), *_tabled(source, read)]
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
