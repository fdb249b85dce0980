"""Values a whole book by week, in arrays of exact integers. `Tape` does the same a day at a time, in Decimals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from math import lcm
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gridclear.calendars import Region, days
from gridclear.money import Twelfths
from gridclear.nem import numbering
from gridclear.nem.billing import WeekAccrued, share
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, market_day, periods
from gridclear.nem.packed_prices import Integers, unpack
from gridclear.nem.price_book import PriceBook, RegionPrices
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.nem.valuation import (
    Series,
    Span,
    Term,
    applies,
    energy_terms,
    is_unestimated,
    reallocation_terms,
    unmetered,
    window,
)

_INT64 = 2**63


class _Exact(NamedTuple):
    """Numbers as integers over one denominator. None of the integers is further from zero than `bound`."""

    top: NDArray[Any]
    bottom: int
    bound: int

    def within(self, bound: int) -> NDArray[Any]:
        """The integers, in a type that holds results up to `bound`: int64, or else Python's own."""
        return self.top if bound < _INT64 else self.top.astype(object)


def _exact(numbers: Iterable[Decimal]) -> _Exact:
    ratios = [number.as_integer_ratio() for number in numbers]
    bottom = lcm(*{below for _, below in ratios})
    tops = [above * (bottom // below) for above, below in ratios]
    bound = max(max(tops), -min(tops), 1)
    return _Exact(np.array(tops, np.int64 if bound < _INT64 else object), bottom, bound)


def _unpacked(packed: Integers) -> _Exact:
    digits, places = unpack(packed)
    most = int(places.max())
    bound = max(int(np.abs(digits).max()), 1) * 10 ** (most - int(places.min()))
    return _Exact(_Exact(digits, 1, 1).within(bound) * 10 ** (most - places), 10**most, bound)


class _Era:
    """Days whose intervals are of one length, as the rows of matrices."""

    def __init__(self, inputs: MarketInputs, book: PriceBook, each_day: Sequence[date]) -> None:
        self._book = book
        self.days, self._count = each_day, periods(each_day[0])
        self._passed = np.arange(self._count) < np.array([[ended_by(day, inputs.elapsed)] for day in each_day])
        self._column, self._blocks, self._weeks = cache(self._read), cache(self._sum), cache(self._find_weeks)
        self._rates = cache(self._work_out)

    def _read(self, region: str, name: str) -> tuple[_Exact, NDArray[np.bool_]]:
        """A region's prices or demand, and where they are unknown. Packed ones never become Decimals."""
        packed, single = self._book.series.get(cast("Region", region), RegionPrices()).stretches()
        known = {number: value for number, value in single[name].items() if value is not None}
        parts = [(each.intervals, _unpacked(getattr(each, name))) for each in packed if getattr(each, name) is not None]
        parts += [(np.array(list(known)), _exact(known.values()))] if known else []
        bottom, first = lcm(*(part.bottom for _, part in parts)), numbering.number(self.days[0], 0)
        bound = max((part.bound * (bottom // part.bottom) for _, part in parts), default=1)
        top, unknown = (
            _Exact(np.zeros(self._passed.size, np.int64), 1, 1).within(bound),
            np.ones(self._passed.size, bool),
        )
        for numbers, part in parts:
            inside = (first <= numbers) & (numbers < first + top.size)
            top[numbers[inside] - first] = part.within(bound)[inside] * (bottom // part.bottom)
            unknown[numbers[inside] - first] = False
        return _Exact(top.reshape(self._passed.shape), bottom, bound), unknown.reshape(self._passed.shape)

    def _work_out(self, series: Series) -> tuple[_Exact, NDArray[np.bool_]]:
        """The series in each interval that has passed, and where it is unknown."""
        if series.kind == "fixed":
            return _Exact(self._passed.astype(np.int64), 1, 1), np.zeros_like(self._passed)
        rate, unknown = self._column(series.region, "rrp")
        if series.kind == "demand":
            demand, no_demand = self._column(series.region, "demand")
            bound, unknown = rate.bound * demand.bound, unknown | no_demand
            rate = _Exact(rate.within(bound) * demand.within(bound), rate.bottom * demand.bottom, bound)
        elif series.kind != "rrp":
            strike = _exact(series.strike)
            bound, strikes = rate.bound * strike.bottom + strike.bound * rate.bottom, self._count // len(series.strike)
            above = rate.within(bound) * strike.bottom - np.repeat(strike.within(bound), strikes) * rate.bottom
            rate = _Exact(np.maximum(above if series.kind == "cap" else -above, 0), rate.bottom * strike.bottom, bound)
        return rate._replace(top=np.where(self._passed & ~unknown, rate.top, 0)), unknown & self._passed

    def _sum(self, series: Series, span: Span, weights: int) -> tuple[_Exact, NDArray[np.bool_]]:
        """For each day: the series' sum under each of so many weights, and whether any of the span is unknown."""
        (rate, unknown), slots = self._rates(series), np.arange(self._count)
        bound = rate.bound * (self._count // weights)
        inside = np.where((span[0] <= slots) & (slots < span[1]), rate.within(bound), 0)
        sums = inside.reshape(len(self.days), weights, -1).sum(axis=2)
        return _Exact(sums, rate.bottom, bound), np.asarray(unknown[:, span[0] : span[1]].any(axis=1))

    def _find_weeks(self, rows: tuple[int, ...]) -> tuple[NDArray[np.intp], list[date], list[int]]:
        weeks = [week_start(self.days[row]) for row in rows]
        firsts = [place for place, week in enumerate(weeks) if not place or week != weeks[place - 1]]
        return np.array(rows), [weeks[place] for place in firsts], firsts

    def add(self, term: Term, rows: tuple[int, ...], totals: dict[date, Twelfths], unknown: set[date]) -> None:
        """Add a term's worth on those days to each week's total, and note the weeks in which it lacks a price."""
        (sums, gaps), weights = self._blocks(term.series, term.span, len(term.weights)), _exact(term.weights)
        (chosen, weeks, firsts), bound = self._weeks(rows), 7 * sums.bound * weights.bound * len(term.weights)
        bottom = Decimal(sums.bottom * weights.bottom)
        by_week = np.add.reduceat((sums.within(bound) @ weights.within(bound))[chosen], firsts)
        for week, top in zip(weeks, by_week.tolist(), strict=True):
            totals[week] += top / bottom
        if gaps.any():
            unknown.update(week_start(self.days[row]) for row in rows if gaps[row])


class Accruals(NamedTuple):
    weeks: dict[date, dict[str, WeekAccrued]]  # by Sunday and participant
    incomplete: set[tuple[date, str]]  # the weeks and participants that lack an input, and are not to be relied on


def accrue(
    inputs: MarketInputs, points: Iterable[ConnectionPoint], reallocations: Iterable[Reallocation], prices: PriceBook
) -> Accruals:
    """What `billing.accrue` gives for each week, up to `inputs.elapsed`, on `prices`. Run it under `money.EXACT`."""
    passed = [day for day in days(market_day(inputs.opened), inputs.today) if ended_by(day, inputs.elapsed)]
    eras = [
        _Era(inputs, prices, alike)
        for count in (48, 288)
        if (alike := [day for day in passed if periods(day) == count])
    ]
    found = Accruals(defaultdict(lambda: defaultdict(WeekAccrued)), set())
    covered: dict[object, dict[Span | None, tuple[int, ...]]] = {}

    def by_span(era: _Era, likeness: object, spans: Iterable[Span | None]) -> dict[Span | None, tuple[int, ...]]:
        """The days that have each span. Most deals share these with another, whose `spans` are then not needed."""
        if (era, likeness) not in covered:
            listed = list(spans)
            covered[era, likeness] = {
                span: tuple(row for row, own in enumerate(listed) if own == span) for span in set(listed) - {None}
            }
        return covered[era, likeness]

    for point in points:
        totals, unknown = defaultdict[date, Twelfths](Decimal), set[date]()
        for era in eras:
            windows = (window(day, point.after, point.until) for day in era.days)
            for rows in by_span(era, (point.after, point.until), windows).values():
                metered = (
                    {row: inputs.reading(era.days[row], point.meter) for row in rows}
                    if inputs.metered_to(point.meter)
                    else {}
                )
                estimated = tuple(row for row in rows if not metered.get(row))
                for same in filter(None, [estimated, *((row,) for row, reading in metered.items() if reading)]):
                    for term in energy_terms(point, era.days[same[0]], metered.get(same[0])):
                        era.add(term, same, totals, unknown)
        for day in passed if is_unestimated(point) else ():
            gaps = unmetered(point, day, inputs.reading(day, point.meter))
            if gaps and gaps[0][0] < ended_by(day, inputs.elapsed):
                unknown.add(week_start(day))
        for week, amount in totals.items():
            found.weeks[week][point.participant].energy[point.region] += amount
        found.incomplete.update((week, point.participant) for week in unknown)
    for deal in reallocations:
        totals, unknown = defaultdict[date, Twelfths](Decimal), set[date]()
        for era in eras:
            spans = (applies(deal, day, inputs.calendars[deal.calendar]) for day in era.days)
            likeness = deal.start, deal.end, deal.day_type, deal.calendar, deal.after, deal.until
            for span, rows in by_span(era, likeness, spans).items():
                for term in reallocation_terms(deal, era.days[rows[0]], span) if span else ():
                    era.add(term, rows, totals, unknown)
        for week, amount in totals.items():
            share(found.weeks[week], deal, amount)
        found.incomplete.update((week, party) for week in unknown for party in (deal.credit, deal.debit))
    return found
