"""AEMO's auction results, Auction Units Reports, allocations and settled residue."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

from gridclear.calendars import REGIONS
from gridclear.errors import InputError
from gridclear.files import Layout, Row, Source
from gridclear.messages.flows import AemoReports, PublishAuctionReports
from gridclear.nem.auction_reports import (
    CONTRACT,
    AemoAllocation,
    AemoRecord,
    AemoResult,
    AemoUnitReport,
    SettledDay,
    SettledInterval,
)
from gridclear.nem.billing_calendar import WEEK, week_start
from gridclear.nem.intervals import periods
from gridclear_feeds.flow_files import link_name

_DIRECTION = {"INTERCONNECTORID": ["interconnector"], "FROMREGIONID": ["from_region", "REGIONID"]}
RESULTS = Layout(
    "auction results",
    required={"CONTRACTID": ["contract"], **_DIRECTION, "UNITSOFFERED": [], "UNITSSOLD": [], "CLEARINGPRICE": []},
    optional={"version": ["VERSIONNO"]},
)
UNIT_REPORTS = Layout(
    "auction unit reports",
    required={
        **{
            name: []
            for name in ("RESIDUEYEAR", "QUARTER", "DISTRIBUTEDSURPLUS", "AUCTIONFEES", "ACCUMULATEDNETPAYMENT")
        },
        **_DIRECTION,
    },
    optional={"STARTDATE": [], "WEEKNO": [], "TOTALSURPLUS": [], "version": ["BILLRUNNO"]},
)
ALLOCATIONS = Layout(
    "auction allocations",
    required={"CONTRACTYEAR": [], "QUARTER": [], **_DIRECTION, "MAXIMUMUNITS": []},
    optional={"version": ["VERSIONNO"], "AUCTIONFEE": [], "AUCTIONFEE_SALES": []},
)
SETTLED = Layout(
    "settled residue",
    required={"SETTLEMENTDATE": [], "PERIODID": [], **_DIRECTION, "SURPLUSVALUE": []},
    optional={"version": ["SETTLEMENTRUNNO"]},
    reports=[("SETTLEMENTS", "IRSURPLUS")],
)

_REGIONS = {name: region for region in REGIONS for name in (region, region[:-1])}
Record = TypeVar("Record", bound=AemoRecord)


class ReportBook:
    """What a set of files says. The highest run or version stands; among equals, the later file."""

    def __init__(self) -> None:
        self.results: dict[str, AemoResult] = {}
        self.unit_reports: dict[str, AemoUnitReport] = {}
        self.allocations: dict[str, AemoAllocation] = {}
        self.settled: dict[tuple[date, str], SettledDay] = {}

    def read(self, source: Source) -> None:
        _keep(source, RESULTS, _result, self.results)
        _keep(source, UNIT_REPORTS, _unit_report, self.unit_reports)
        _keep(source, ALLOCATIONS, _allocation, self.allocations)
        self.read_settled(source)

    def read_settled(self, source: Source) -> None:
        seen: dict[object, object] = {}

        def take(row: Row) -> None:
            day, period, side = row.time("SETTLEMENTDATE").date(), row.integer("PERIODID"), AemoRecord(**_about(row))
            if not 1 <= period <= periods(day):
                raise row.error("PERIODID", f"a period from 1 to {periods(day)}")
            new = SettledInterval(run=side.version, amounts={side.from_region: row.decimal("SURPLUSVALUE")})
            _once(row, seen, (day, period, side.name, side.version), new)
            if (name := (day, side.interconnector)) not in self.settled:
                self.settled[name] = SettledDay(interconnector=side.interconnector, day=day, periods={})
            known = self.settled[name].periods
            known[period] = known[period].updated(new) if period in known else new

        source.read(SETTLED, take)

    def reports(self) -> AemoReports:
        return AemoReports(**{name: tuple(getattr(self, name).values()) for name in AemoReports.model_fields})

    def commands(self) -> list[PublishAuctionReports]:
        kinds = {name: getattr(self, name) for name in ("results", "unit_reports", "allocations")}
        parts = [{name: tuple(rows.values())} for name, rows in kinds.items() if rows]
        parts += ({"settled": (day,)} for _, day in sorted(self.settled.items()))
        return [PublishAuctionReports(**part) for part in parts]


def _once(row: Row, seen: dict[object, object], name: object, value: object) -> None:
    if seen.setdefault((row.table.file, name), value) != value:
        raise InputError(f"{row.place}: an earlier row gives other figures for the same thing and version")


def _keep(source: Source, layout: Layout, build: Callable[[Row], Record], kept: dict[str, Record]) -> None:
    seen: dict[object, object] = {}

    def take(row: Row) -> None:
        record = build(row)
        _once(row, seen, (record.name, record.version), record)
        if kept.get(record.name, record).version <= record.version:
            kept[record.name] = record

    source.read(layout, take)


def _about(row: Row) -> dict[str, Any]:
    return {
        "interconnector": row.converted("INTERCONNECTORID", link_name),
        "from_region": row.choice("FROMREGIONID", _REGIONS),
        "version": row.integer("version") if row.has("version") else 0,
    }


def _quarter(row: Row, year: str) -> str:
    if not 1998 <= row.integer(year) <= 2099:
        raise row.error(year, "a year from 1998 to 2099")
    if not 1 <= row.integer("QUARTER") <= 4:
        raise row.error("QUARTER", "a quarter from 1 to 4")
    return f"{row.integer(year)}Q{row.integer('QUARTER')}"


def _contract(text: str) -> str:
    if not re.fullmatch(CONTRACT, text.upper()):
        raise ValueError("a contract such as C2025Q3T12")
    return text.upper()


def _result(row: Row) -> AemoResult:
    return AemoResult(
        contract=row.converted("CONTRACTID", _contract),
        units_offered=row.integer("UNITSOFFERED"),
        units_sold=row.integer("UNITSSOLD"),
        price=row.decimal("CLEARINGPRICE"),
        **_about(row),
    )


def _week(row: Row, quarter: str) -> date:
    """Week 1 is the one that has 1 January, so it may end the fourth quarter of the year before."""
    if row.has("STARTDATE") or not row.has("WEEKNO"):
        return week_start(row.time("STARTDATE").date())
    if not 1 <= (week := row.integer("WEEKNO")) <= 53:
        raise row.error("WEEKNO", "a week from 1 to 53")
    year = int(quarter[:4]) + (week == 1 and quarter.endswith("4")) - (week > 51 and quarter.endswith("1"))
    return week_start(date(year, 1, 1)) + (week - 1) * WEEK


def _unit_report(row: Row) -> AemoUnitReport:
    return AemoUnitReport(
        quarter=(quarter := _quarter(row, "RESIDUEYEAR")),
        period_start=_week(row, quarter),
        distributed=row.decimal("DISTRIBUTEDSURPLUS"),
        fees=row.decimal("AUCTIONFEES"),
        accumulated_net=row.decimal("ACCUMULATEDNETPAYMENT"),
        total=row.decimal("TOTALSURPLUS") if row.has("TOTALSURPLUS") else None,
        **_about(row),
    )


def _allocation(row: Row) -> AemoAllocation:
    return AemoAllocation(
        quarter=_quarter(row, "CONTRACTYEAR"),
        maximum_units=row.integer("MAXIMUMUNITS"),
        allocation_fee=row.decimal("AUCTIONFEE") if row.has("AUCTIONFEE") else None,
        cancellation_fee=row.decimal("AUCTIONFEE_SALES") if row.has("AUCTIONFEE_SALES") else None,
        **_about(row),
    )
