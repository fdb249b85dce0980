"""A short cut for large price files: PRICE_AND_DEMAND, also as a spreadsheet saves it again, and C/I/D archives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gridclear.calendars import REGIONS, Region
from gridclear.files.arrays import MINUTES_A_DAY, Grid, Integers, Lookup, Minutes, Seconds, Unusual, require
from gridclear.files.sheet import Section
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT
from gridclear.nem.packed_prices import PackedPrices, decimals, pack
from gridclear.readers.price_layouts import DISPATCH_REPORTS, PRICES, is_actual, is_firm, is_pricing_run, region_named

_NEEDED = {"region", "interval_end", "rrp", "demand"}


class ArrayPrices(NamedTuple):
    settled: dict[Region, PackedPrices]
    early_dispatch: list[tuple[Region, list[int], list[Decimal]]]  # by tick, from before five-minute settlement


def read_published(content: bytes, *more: bytes) -> dict[Region, PackedPrices] | None:
    """The prices in these plain tables, or None if they need the general reader."""
    return found.settled if (found := read_arrays((content, *more))) else None


def read_arrays(tables: Iterable[bytes | Section]) -> ArrayPrices | None:
    """None if they need the general reader, as a revision or a price that is not firm does."""
    blocks: defaultdict[Region, list[PackedPrices]] = defaultdict(list)
    early = []
    try:
        for region, is_dispatch, by_tick in _blocks(tables):
            if is_dispatch and (before := by_tick.intervals <= 0).any():
                early.append((region, by_tick.intervals[before].tolist(), decimals(by_tick.rrp[before])))
                by_tick = by_tick.taking(np.flatnonzero(~before))
            if len(by_tick.intervals):
                blocks[region].append(by_tick._replace(intervals=_intervals(by_tick.intervals)))
        return ArrayPrices({region: _in_order(parts) for region, parts in blocks.items()}, early)
    except Unusual:
        return None


def _blocks(tables: Iterable[bytes | Section]) -> Iterator[tuple[Region, bool, PackedPrices]]:
    """With whether they are dispatch prices, and with ticks in place of intervals."""
    minutes, seconds = Minutes(), Seconds()
    actual, firm, pricing = (Lookup(convert, words=1) for convert in (is_actual, is_firm, is_pricing_run))
    regions = Lookup(lambda text: REGIONS.index(region_named(text)), words=1)
    for table in tables:
        grid, report = Grid(table, PRICES), table.report if isinstance(table, Section) else None
        require("region" in grid.positions if report else grid.positions.keys() - {"type"} == _NEEDED)
        for columns in grid.blocks():
            require("type" not in columns or actual(columns["type"]).all())
            require("price_status" not in columns or firm(columns["price_status"]).all())
            ticks, rest = np.divmod(
                minutes(columns["interval_end"]) - FIVE_MINUTE_SETTLEMENT.toordinal() * MINUTES_A_DAY, 5
            )
            require(not rest.any())
            prices = PackedPrices(
                ticks,
                pack(*grid.numbers(columns["rrp"])),
                pack(*grid.numbers(columns["demand"])) if "demand" in columns else None,
                seconds(columns["lastchanged"]) if "lastchanged" in columns else None,
            )
            numbers = regions(columns["region"])
            if "intervention" in columns:
                numbers = np.where(pricing(columns["intervention"]), numbers, -1)
            for number, region in enumerate(REGIONS):
                if len(rows := np.flatnonzero(numbers == number)):
                    yield region, report in DISPATCH_REPORTS or "dispatchinterval" in columns, prices.taking(rows)


def _intervals(ticks: Integers) -> Integers:
    if ticks.min() > 0:
        return ticks - 1
    require(((ticks > 0) | (ticks % 6 == 0)).all())
    return np.where(ticks > 0, ticks, ticks // 6) - 1


def _in_order(parts: list[PackedPrices]) -> PackedPrices:
    """An interval that comes twice may be a revision, or a mistake."""
    require(len({(part.demand is None, part.changed is None) for part in parts}) == 1)
    prices = PackedPrices._make(None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True))
    if not (np.diff(prices.intervals) > 0).all():
        prices = prices.taking(np.argsort(prices.intervals, kind="stable"))
        require((np.diff(prices.intervals) > 0).all())
    return prices
