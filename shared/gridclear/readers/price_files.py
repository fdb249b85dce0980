"""Every kind of NEM price file: PRICE_AND_DEMAND, the dashboard's export, TradingIS, DispatchIS and the archives."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import chain
from typing import TypeVar

from gridclear.calendars import AEST, Region
from gridclear.errors import InputError
from gridclear.files import FileTable, Row, Source, cells
from gridclear.files.table import together
from gridclear.model import Attachment
from gridclear.nem import numbering
from gridclear.nem.price_book import PriceBook
from gridclear.nem.prices import Price, trading_price
from gridclear.readers import stamps
from gridclear.readers.aemo_tables import read_figures
from gridclear.readers.price_layouts import (
    ABOLISHED,
    DEMAND,
    DISPATCH_REPORTS,
    PRICES,
    is_actual,
    is_firm,
    is_pricing_run,
    region_named,
    regions_named,
)

T = TypeVar("T")

_ROW_BYTES = 45
_ROWS_WORTH_ARRAYS = 300
_ROWS_WORTH_NUMPY = 15_000  # fewer are read before it would have loaded


def read_prices(files: Iterable[Attachment], *, required: bool = True) -> PriceBook:
    """The settlement prices in these files; a later file revises an earlier. See `PriceBook.by_region`.

    Unless `required` is false, a file without a table of prices is an error.
    """
    book = PriceBook()
    problems: list[str] = []
    for file in files:
        try:
            with Source(file, required=required) as source:
                read_figures(source)  # claims AEMO's settlement tables, which have an RRP column too
                add_prices(source, book)
            book.warnings += source.warnings
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return book


def add_prices(source: Source, book: PriceBook) -> None:
    _PriceFile(source, book).read()


class _PriceFile:
    def __init__(self, source: Source, book: PriceBook) -> None:
        self._source = source
        self._book = book
        self._counts: Counter[str] = Counter()
        self._dispatch: defaultdict[tuple[Region, int], dict[int, Decimal]] = defaultdict(dict)
        self._sheet, self._is_dispatch = "", False
        self._in_sheet: defaultdict[Region, list[Sequence[int]]] = defaultdict(list)
        self._seen: defaultdict[Region, set[int]] = defaultdict(set)

    def read(self) -> None:
        found = False
        for table in () if self._add_from_arrays() else self._source.tables(PRICES):
            found = True
            with self._source.problems.noted():
                self._add(self._settled(table))
        if found:
            for table in self._source.tables(DEMAND):
                with self._source.problems.noted():
                    self._add_demand(self._settled(table))
        self._add_half_hours()
        self._source.warnings += [f"{self._source.name}: {text.format(n)}" for text, n in self._counts.items() if n]

    def _add_from_arrays(self) -> bool:
        source, known = self._source, self._book.series
        if not (contents := source.large_contents()) or source.report_sections(DEMAND):
            return False
        sections = source.report_sections(PRICES)
        rows = sum(len(section.rows) for section in sections) or sum(map(len, contents)) // _ROW_BYTES
        if rows + sum(map(len, known.values())) < (_ROWS_WORTH_ARRAYS if "numpy" in sys.modules else _ROWS_WORTH_NUMPY):
            return False
        from gridclear.readers.published_prices import read_arrays

        if sections and {section.sheet for section in sections} != set(source.sheets):
            return False
        found = read_arrays(sections or contents)
        if not found or not all(
            known[name].has_room_for(found.settled[name]) for name in found.settled.keys() & known.keys()
        ):
            return False
        for region, packed in found.settled.items():
            known[region].add(packed)
        for region, ticks, prices in found.early_dispatch:
            for tick, rrp in zip(ticks, prices, strict=True):
                self._dispatch[region, (tick - 1) // 6][tick] = rrp
        for sheet in source.sheets:
            source.claim(sheet)
        return True

    def _settled(self, table: FileTable) -> FileTable:
        """Without forecasts, the physical run of an intervention, or a region that has been abolished."""
        if "region" in table.columns and not all(
            kept := table.converted("region", lambda x: x.upper() not in ABOLISHED)
        ):
            self._counts["{:,} rows of the abolished Snowy region were left out"] += kept.count(False)
            table = table.where(kept)
        if "type" in table.columns and not all(kept := table.converted("type", is_actual)):
            self._counts["{:,} forecast rows were left out"] += kept.count(False)
            table = table.where(kept)
        if "intervention" in table.columns and not all(kept := table.converted("intervention", is_pricing_run)):
            table = table.where(kept)
        return table

    def _add(self, table: FileTable) -> None:
        if not len(table):
            return
        if table.file != self._sheet:
            self._sheet = table.file
            self._in_sheet.clear()
            self._seen.clear()
            self._is_dispatch = not table.report and _has_early_dispatch_stamps(table)
        if self._is_dispatch or table.report in DISPATCH_REPORTS or "dispatchinterval" in table.columns:
            table = self._set_aside_early_dispatch(table)
        regions, intervals, rrp, demand, firm, changed = together(
            lambda: _regions(table),
            lambda: stamps.intervals(table, "interval_end"),
            lambda: table.decimals("rrp"),
            lambda: table.optional_decimals("demand") if "demand" in table.columns else None,
            lambda: table.converted("price_status", is_firm) if "price_status" in table.columns else None,
            lambda: table.converted("lastchanged", _changed) if "lastchanged" in table.columns else None,
        )
        for region, rows in _rows_by_region(regions):
            series, numbers = self._book.series[region], _pick(intervals, rows)
            if series.rrp.keys().isdisjoint(numbers) and (type(numbers) is range or len(set(numbers)) == len(numbers)):
                series.rrp.update(zip(numbers, _pick(rrp, rows), strict=True))
                if demand:
                    series.demand.update(zip(numbers, _pick(demand, rows), strict=True))
                if changed:
                    series.changed.update(zip(numbers, _pick(changed, rows), strict=True))
                if firm:
                    series.not_firm.update(intervals[row] for row in rows if not firm[row])
                self._in_sheet[region].append(numbers)
                continue
            self._seen[region].update(chain.from_iterable(self._in_sheet.pop(region, ())))
            for row in rows:
                price = Price(rrp[row], demand and demand[row], not firm or firm[row], changed and changed[row])
                self._revise(Row(table, row), region, intervals[row], price)

    def _revise(self, row: Row, region: Region, interval: int, price: Price) -> None:
        series = self._book.series[region]
        known = series.get(interval)
        verdict = series.offer(interval, price)
        if known and verdict == "revised" and known.rrp != price.rrp:
            unordered = known.firm == price.firm and known.changed == price.changed and not row.table.report
            if unordered and interval in self._seen[region]:
                expected = f"one price for {region} at {numbering.end_of(interval):%Y-%m-%d %H:%M}"
                self._source.problems.add(
                    str(row.error("rrp", f"{expected}, which an earlier row gives as {known.rrp}"))
                )
            self._counts["{:,} prices revise ones that were read before them"] += 1
        self._seen[region].add(interval)

    def _set_aside_early_dispatch(self, table: FileTable) -> FileTable:
        """Five-minute prices from before five-minute settlement are not settlement prices."""
        ticks = stamps.ticks(table, "interval_end")
        if min(ticks) > 0:
            return table
        early = table.where([tick <= 0 for tick in ticks])
        for region, tick, rrp in zip(_regions(early), (t for t in ticks if t <= 0), early.decimals("rrp"), strict=True):
            self._dispatch[region, (tick - 1) // 6][tick] = rrp
        return table.where([tick > 0 for tick in ticks])

    def _add_half_hours(self) -> None:
        for (region, interval), prices in self._dispatch.items():
            if len(prices) == 6:
                self._book.series[region].offer(interval, Price(trading_price(list(prices.values())), firm=False))
                self._counts["{:,} half-hour prices before October 2021 are means of six dispatch prices"] += 1
            else:
                self._counts["{:,} half hours lack some of their six dispatch prices, and were left out"] += 1

    def _add_demand(self, table: FileTable) -> None:
        columns = _regions(table), stamps.ticks(table, "interval_end"), table.optional_decimals("demand")
        for region, tick, demand in zip(*columns, strict=True):
            if tick > 0 and demand is not None and region in self._book.series:
                self._book.series[region].demand[tick - 1] = demand


def _has_early_dispatch_stamps(table: FileTable) -> bool:
    """Most of them fall inside half hours before October 2021. A few such stamps are mistakes, and are refused."""
    try:
        if stamps.ticks(table.where([True]), "interval_end")[0] > 0:
            return False
        early = {tick for tick in stamps.ticks(table, "interval_end") if tick <= 0}
    except InputError:
        return False
    inside = sum(1 for tick in early if tick % 6)
    return inside >= 5 and 2 * inside > len(early)


def _rows_by_region(regions: list[Region]) -> Iterator[tuple[Region, Sequence[int]]]:
    """The indexes of each region's rows: a range, if the regions take strict turns."""
    present = list(dict.fromkeys(regions))
    if regions[len(present) :] == regions[: len(regions) - len(present)]:
        return ((region, range(start, len(regions), len(present))) for start, region in enumerate(present))
    return ((region, [index for index, other in enumerate(regions) if other == region]) for region in present)


def _pick(values: Sequence[T], rows: Sequence[int]) -> Sequence[T]:
    return values[rows.start :: rows.step] if isinstance(rows, range) else [values[row] for row in rows]


def _regions(table: FileTable) -> list[Region]:
    if "region" in table.columns:
        return table.converted("region", region_named)
    for name in reversed(table.file.split(" > ")):  # the dashboard's export has its region only in its name
        if len(named := regions_named(name)) == 1:
            return named * len(table)
    raise InputError(f"{table.file}: expected a REGION column, or one region such as NSW1 in the file's name")


def _changed(text: str) -> datetime | None:
    return cells.moment(text, AEST) if text else None
