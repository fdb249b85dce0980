"""Prices read from files, by region and interval."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import groupby

from gridclear.calendars import Region
from gridclear.messages.feeds import Gap, ReportedRun
from gridclear.money import EXACT
from gridclear_feeds.rules import numbering
from gridclear_feeds.rules.prices import Price, Verdict, gaps, standing


@dataclass
class Series:
    """One region's prices by interval number. They are held as columns, which are quick to fill."""

    rrp: dict[int, Decimal] = field(default_factory=dict)
    demand: dict[int, Decimal | None] = field(default_factory=dict)
    changed: dict[int, datetime | None] = field(default_factory=dict)
    not_firm: set[int] = field(default_factory=set)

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
            return sum(self.rrp.values(), Decimal(0))

    def mean(self) -> Fraction:
        return Fraction(self.total()) / len(self.rrp)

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
        return ReportedRun.model_construct(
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
        self.series: defaultdict[Region, Series] = defaultdict(Series)
        self.warnings: list[str] = []

    def by_region(self) -> dict[Region, dict[datetime, Decimal]]:
        """The price of each interval by its end, in time order."""
        return {
            region: {numbering.end_of(interval): series.rrp[interval] for interval in sorted(series.rrp)}
            for region, series in sorted(self.series.items())
        }

    def gaps(self, region: Region) -> list[Gap]:
        return gaps(region, numbering.spans(sorted(self.series[region].rrp)))
