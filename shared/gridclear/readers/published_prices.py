"""A short cut for large PRICE_AND_DEMAND files, as AEMO publishes them or as a spreadsheet saves them again."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridclear.calendars import REGIONS, Region
from gridclear.files.arrays import MINUTES_A_DAY, Grid, Integers, Lookup, Minutes, Unusual, require
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT
from gridclear.nem.packed_prices import PackedPrices, pack
from gridclear.readers.price_layouts import PRICES, is_actual, region_named

_NEEDED = {"region", "interval_end", "rrp", "demand"}


def read_published(content: bytes, *more: bytes) -> dict[Region, PackedPrices] | None:
    """The prices in these files, or None if they need the general reader."""
    blocks: defaultdict[Region, list[PackedPrices]] = defaultdict(list)
    try:
        for region, prices in _blocks((content, *more)):
            blocks[region].append(prices)
        return {region: _in_order(parts) for region, parts in blocks.items()}
    except Unusual:
        return None


def _blocks(contents: tuple[bytes, ...]) -> Iterator[tuple[Region, PackedPrices]]:
    minutes, actual = Minutes(), Lookup(is_actual, words=1)
    regions = Lookup(lambda text: REGIONS.index(region_named(text)), words=1)
    for content in contents:
        grid = Grid(content, PRICES)
        require(grid.positions.keys() - {"type"} == _NEEDED)
        for columns in grid.blocks():
            require("type" not in columns or actual(columns["type"]).all())
            intervals, numbers = _intervals(minutes(columns["interval_end"])), regions(columns["region"])
            rrp, demand = pack(*grid.numbers(columns["rrp"])), pack(*grid.numbers(columns["demand"]))
            for number, region in enumerate(REGIONS):
                if len(rows := np.flatnonzero(numbers == number)):
                    yield region, PackedPrices(intervals[rows], rrp[rows], demand[rows])


def _intervals(minutes: Integers) -> Integers:
    ticks, rest = np.divmod(minutes - FIVE_MINUTE_SETTLEMENT.toordinal() * MINUTES_A_DAY, 5)
    require(not rest.any())
    if ticks.min() > 0:
        return ticks - 1
    require(((ticks > 0) | (ticks % 6 == 0)).all())
    return np.where(ticks > 0, ticks, ticks // 6) - 1


def _in_order(parts: list[PackedPrices]) -> PackedPrices:
    """An interval that comes twice may be a revision, or a mistake."""
    prices = PackedPrices(*map(np.concatenate, zip(*parts, strict=True)))
    if not (np.diff(prices.intervals) > 0).all():
        order = np.argsort(prices.intervals, kind="stable")
        prices = PackedPrices(*(column[order] for column in prices))
        require((np.diff(prices.intervals) > 0).all())
    return prices
