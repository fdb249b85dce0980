"""Prices read from files, by region and interval."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import groupby
from typing import TYPE_CHECKING

from gridclear.calendars import Region, days
from gridclear.messages.feeds import Gap, ReportedRun
from gridclear.money import EXACT
from gridclear.nem import numbering
from gridclear.nem.prices import Price, Verdict, gaps, outside_limits, standing
from gridclear.rulebook import Rulebook

if TYPE_CHECKING:
    from gridclear.nem.packed_prices import PackedPrices


class RegionPrices:
    """One region's prices by interval number. Packed stretches become `Decimal`s when single prices are needed."""

    def __init__(self) -> None:
        self._changed: dict[int, datetime | None] = {}
        self.not_firm: set[int] = set()
        self._rrp: dict[int, Decimal] = {}
        self._demand: dict[int, Decimal | None] = {}
        self._packed: list[PackedPrices] = []
        self._untimed: list[PackedPrices] = []  # those whose times of change are not yet in `_changed`

    def __len__(self) -> int:
        return len(self._rrp) + sum(len(packed.intervals) for packed in self._packed)

    @property
    def rrp(self) -> dict[int, Decimal]:
        self._unpack()
        return self._rrp

    @property
    def demand(self) -> dict[int, Decimal | None]:
        self._unpack()
        return self._demand

    @property
    def changed(self) -> dict[int, datetime | None]:
        while self._untimed:
            packed = self._untimed.pop()
            self._changed.update(zip(packed.intervals.tolist(), packed.times_changed(), strict=False))
        return self._changed

    def _unpack(self) -> None:
        while self._packed:
            packed = self._packed.pop(0)
            intervals, rrp, demand = packed.unpacked()
            self._rrp.update(zip(intervals, rrp, strict=True))
            self._demand.update(zip(intervals, demand, strict=False))

    def stretches(self) -> tuple[Sequence["PackedPrices"], dict[str, Mapping[int, Decimal | None]]]:
        """The prices as they are held: packed, and singly under `rrp` and `demand`."""
        return self._packed, {"rrp": self._rrp, "demand": self._demand}

    def has_room_for(self, packed: "PackedPrices") -> bool:
        """Whether it revises nothing."""
        first, last = packed.intervals[0], packed.intervals[-1]
        if any(first <= other.intervals[-1] and other.intervals[0] <= last for other in self._packed):
            return False
        return not self._rrp or self._rrp.keys().isdisjoint(packed.intervals.tolist())

    def add(self, packed: "PackedPrices") -> None:
        self._packed.append(packed)
        self._untimed.append(packed)

    def get(self, interval: int) -> Price | None:
        if interval not in self.rrp:
            return None
        firm = interval not in self.not_firm
        return Price(self.rrp[interval], self.demand.get(interval), firm, self.changed.get(interval))

    def offer(self, interval: int, new: Price) -> Verdict:
        verdict, price = standing(self.get(interval), new)
        self.rrp[interval] = price.rrp
        if price.demand is not None:
            self.demand[interval] = price.demand
        if price.changed:
            self.changed[interval] = price.changed
        (self.not_firm.discard if price.firm else self.not_firm.add)(interval)
        return verdict

    def total(self) -> Decimal:
        with localcontext(EXACT):
            return sum([*self._rrp.values(), *(packed.total() for packed in self._packed)], Decimal(0))

    def mean(self) -> Fraction:
        return Fraction(self.total()) / len(self)

    def extremes(self) -> tuple[Decimal, Decimal]:
        prices = [*self._rrp.values(), *(price for packed in self._packed for price in packed.extremes())]
        return min(prices), max(prices)

    def spans(self) -> tuple[numbering.Span, ...]:
        packed = (span for packed in self._packed for span in packed.spans())
        return numbering.joined([*numbering.spans(sorted(self._rrp)), *packed])

    def runs(self, region: Region, intervals: Sequence[int]) -> Iterator[ReportedRun]:
        """The given intervals, which are in order, as runs that are each within a day and equally firm."""
        for span in numbering.spans(intervals):
            for part in numbering.by_day(span):
                if self.not_firm.isdisjoint(part):
                    yield self._run(region, part)
                else:
                    yield from (self._run(region, list(same)) for _, same in groupby(part, self.not_firm.__contains__))

    def _run(self, region: Region, intervals: Sequence[int]) -> ReportedRun:
        day, slot = numbering.day_and_slot(intervals[0])
        return ReportedRun.trusted(
            region=region,
            day=day,
            first_slot=slot,
            rrp=tuple(map(self.rrp.__getitem__, intervals)),
            demand=tuple(map(self.demand.get, intervals)) if self.demand else None,
            firm=intervals[0] not in self.not_firm,
            changed=tuple(map(self.changed.get, intervals)) if self.changed else None,
        )


class PriceBook:
    def __init__(self) -> None:
        self.series: defaultdict[Region, RegionPrices] = defaultdict(RegionPrices)
        self.warnings: list[str] = []

    def by_region(self) -> dict[Region, dict[datetime, Decimal]]:
        """The price of each interval by its end, in time order."""
        return {
            region: {numbering.end_of(interval): rrp for interval, rrp in sorted(series.rrp.items())}
            for region, series in sorted(self.series.items())
        }

    def gaps(self, region: Region) -> list[Gap]:
        return gaps(region, self.series[region].spans())

    def outside_limits(self, rules: Rulebook) -> list[str]:
        found = []
        for region, series in sorted(self.series.items()):
            (lowest, highest), spans = series.extremes(), series.spans()
            period = list(days(numbering.day_and_slot(spans[0][0])[0], numbering.day_and_slot(spans[-1][1])[0]))
            floor = max(rules.number("nem.price_floor", day) for day in period)
            if lowest < floor or highest > min(rules.number("nem.price_cap", day) for day in period):
                found += outside_limits(rules, series.runs(region, sorted(series.rrp)))
        return found
