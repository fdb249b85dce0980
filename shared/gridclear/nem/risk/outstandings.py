"""A company's outstandings and trading margin on every path at once.

Each distinct day of prices is valued once, with the live valuation's own terms. A path then only adds up its days.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np

from gridclear.calendars import DAY, days
from gridclear.messages.outlook import PricePath
from gridclear.nem import futures_timetable
from gridclear.nem.book import Book
from gridclear.nem.cash_flows import CashFlows
from gridclear.nem.forecast import Prospect, limit_changes
from gridclear.nem.futures_timetable import INSTANT
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, market_day, midnight, periods
from gridclear.nem.price_paths import PathPrices
from gridclear.nem.risk.futures_margins import margin_payments
from gridclear.nem.risk.model import Flags, Floats, in_five_minutes
from gridclear.nem.risk.paths import DrawnPaths, earned, slots_by
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import DayPrices, PriceRun
from gridclear.nem.valuation import Series

LOOKED_AT = range(48, 289, 48)  # every four hours, besides each payment, change of limit and assessment
_HALF_HOUR = 6

_Weights = list[tuple[Series, Floats]]  # dollars for a unit of each series, in each five minutes


class _Accruals:
    """What a book earns from the start of a day to each of `slots`."""

    def __init__(
        self, inputs: MarketInputs, book: Book, drawn: DrawnPaths, prices: PathPrices, slots: Sequence[int]
    ) -> None:
        self._inputs, self.book, self._drawn, self._prices, self._slots = inputs, book, drawn, prices, slots
        self._until = np.arange(288) < np.array(slots)[:, None]
        self._of_plan = cache(self._find_weights)
        self._tables: dict[object, Floats] = {}

    @staticmethod
    def _find_weights(plan: Plan, count: int) -> _Weights:
        return [(series, in_five_minutes(weights) * count / 288 / 12) for series, weights, _ in plan.terms]

    def _weights(self, day: date) -> Iterator[tuple[Series, Floats]]:
        for series, weights in self._of_plan(self.book.day_plan(self._inputs, day), periods(day)):
            if series.kind == "demand":
                yield Series("rrp", series.region), weights * in_five_minutes(self._prices.demand(day, series.region))
            else:
                yield series, weights

    def _table(self, region: str, terms: _Weights) -> Floats:
        """By slot, and by row of the region's prices."""
        if (found := self._tables.get(name := tuple((each, weights.tobytes()) for each, weights in terms))) is None:
            found = self._tables[name] = np.zeros((len(self._slots), len(self._drawn.regions[region].rows)))
            for series, weights in terms:
                whole = self._until * weights
                width = _HALF_HOUR if (whole[:, ::_HALF_HOUR].repeat(_HALF_HOUR, 1) == whole).all() else 1
                found += whole[:, ::width] @ self._drawn.regions[region].earnings(series, width).T
        return found

    def on(self, day: date, slots: Sequence[int]) -> Floats:
        """By slot and path."""
        by_region, ahead = defaultdict[str, _Weights](list), (day - self._inputs.today).days
        places = np.searchsorted(self._slots, slots)
        for series, weights in self._weights(day):
            by_region[series.region].append((series, weights))
        fixed = sum((self._until[places] @ weights for _, weights in by_region.pop("", ())), np.zeros(len(slots)))
        found = fixed[:, None].repeat(self._drawn.paths, 1)
        for region, terms in by_region.items():
            table, chosen = self._table(region, terms), self._drawn.regions[region].chosen[ahead]
            for row, place in zip(found, places, strict=True):
                row += table[place].take(chosen)
        return found

    def past(self, day: date, at: datetime) -> float:
        """The part of the day that is over by then, which is the same on every path."""
        total, after = 0.0, slots_by(day, at)
        for series, weights in self._weights(day) if after else ():
            rates = np.ones(288)
            if series.region:
                rates = earned(series, self._drawn.regions[series.region].path(0)[(day - self._inputs.today).days])
            total += float(weights[:after] @ rates[:after])
        return total


class Assessment(NamedTuple):
    at: datetime
    outstandings: Floats
    shortfall: Floats  # of the trading margin that a call rests on; negative while there is room


@dataclass
class PathOutcomes:
    """Arrays are by day from today, and by path."""

    outstandings: Floats  # at the day's end
    limits: list[Decimal]
    breached: list[Flags]  # whether it has been in breach by then
    assessments: list[Assessment]
    accrued: Floats  # earned from now to each day's time of assessment, whatever is paid


class _Timeline:
    """What does not depend on prices."""

    def __init__(self, inputs: MarketInputs, company: Prospect, count: int, runs: Sequence[PriceRun]) -> None:
        self.days = list(days(inputs.today, inputs.today + (count - 1) * DAY))
        self.start, self.end = max(inputs.now, company.unassessed), midnight(self.days[-1] + DAY)
        self.prices = PathPrices(inputs, PricePath.trusted(runs=runs), company.unassessed, self.start)
        self.tape = cache(self._cut)
        self.limits = dict(limit_changes(inputs, company, self.end))
        self.assessed_at = {
            day: futures_timetable.time_on(day, "call.assessment_time", inputs.rules) for day in self.days
        }

    def _cut(self, day: date) -> Tape:
        """Up to the start, with overdue prices filled in as a single forecast would."""
        whole, unknown, count = self.prices.tape(day), DayPrices.unknown(day), ended_by(day, self.start)

        def prices(region: str) -> DayPrices:
            return unknown.but(
                rrp=whole.prices(region).rrp[:count] + unknown.rrp[count:], demand=whole.prices(region).demand
            )

        return Tape(day, cache(prices), self.start)


def _participant_book(book: Book, participant: str) -> Book:
    legs = (leg for leg in book.legs if participant == (leg.credit if book.side(leg) > 0 else leg.debit))
    return Book(book.company, (point for point in book.points if point.participant == participant), legs)


def _payments(
    inputs: MarketInputs, company: Prospect, cash: CashFlows, line: _Timeline, drawn: DrawnPaths, whole: _Accruals
) -> dict[datetime, Floats]:
    """Only a participant with a deposit for the week needs a statement of its own."""
    totals = {}
    for week in cash.weeks:
        known = {name: float(exact) / 12 for name, exact, _ in cash.statements(week, line.tape)}

        def to_come(accruals: _Accruals, first: date = week.start, last: date = week.end) -> Floats:
            own = (day for day in line.days if first <= day <= last)
            return sum((accruals.on(day, [288])[0] - accruals.past(day, line.start) for day in own), np.zeros(1))

        apart = {
            name: known.get(name, 0)
            + to_come(_Accruals(inputs, _participant_book(whole.book, name), drawn, line.prices, [288]))
            for name, deposit in company.billing.deposits.items()
            if week.start in deposit.earmarked
        }
        totals[week.start] = apart | {"": sum(known.values()) + to_come(whole) - sum(apart.values())}
    return cash.payments(totals, lambda amount: np.full(1, float(amount)), np.maximum)


def outcomes(
    inputs: MarketInputs, company: Prospect, ahead: Book, drawn: DrawnPaths, count: int, runs: Sequence[PriceRun] = ()
) -> PathOutcomes:
    """For `count` days from today. `ahead` is the company's book, with an estimate for every point."""
    line, book, first_day = _Timeline(inputs, company, count, runs), company.book, market_day(company.unassessed)
    cash = CashFlows(inputs, book, company.billing, first_day, line.end)
    margins = margin_payments(inputs, company, drawn, line.end)
    times = defaultdict[date, set[datetime]](set)
    for at in (*cash.payments(defaultdict(dict), Decimal, max), *margins, *line.limits, *line.assessed_at.values()):
        times[market_day(max(at, line.start + INSTANT) - INSTANT)].add(at)
    slots = {day: {at: slots_by(day, at) for at in times[day] if at > line.start} for day in line.days}
    every_slot = sorted({*LOOKED_AT, *(slot for own in slots.values() for slot in own.values())})
    accruals = _Accruals(inputs, ahead, drawn, line.prices, every_slot)
    paid = _payments(inputs, company, cash, line, drawn, accruals)
    for at, amount in margins.items():
        paid[at] = paid.get(at, 0) + amount

    plans = ((book.day_plan(inputs, day), day) for day in days(first_day, market_day(line.start)))
    so_far = {
        day: float(plan.value(line.tape(day), ended_by(day, line.start))) / 12 for plan, day in plans if plan.terms
    }
    owed = np.full(drawn.paths, float(company.before_its_day) / 12 - sum(so_far.values()))
    limit, accrued = company.account.trading_limit, np.zeros(drawn.paths)
    breached = np.full(drawn.paths, company.twelfths > 12 * limit)
    found = PathOutcomes(np.empty((count, drawn.paths)), [], [], [], np.zeros((count, drawn.paths)))
    for number, day in enumerate(line.days):
        stops = sorted({*(slot for slot in LOOKED_AT if slot > slots_by(day, line.start)), *slots[day].values()})
        gains = accruals.on(day, stops)
        gains -= accruals.past(day, line.start)
        events = defaultdict[int, list[datetime]](list)
        for at in sorted(times[day]):
            events[slots[day].get(at, -1)].append(at)
        gained = np.zeros(drawn.paths)
        for slot, gained in zip([-1, *stops], [gained, *gains], strict=True):  # noqa: B020
            breached |= gained < owed - float(limit)
            for at in events[slot]:
                owed, limit = owed - paid.get(at, 0), line.limits.get(at, limit)
                breached |= gained < owed - float(limit)
                if at == line.assessed_at[day] and at >= inputs.now:
                    found.accrued[number] = accrued + gained
                    if inputs.calendars["NEM"].is_business_day(day):
                        counts_today = inputs.rules.choice("call.trading_to", day) == "now"
                        assessed = owed - gained if counts_today else owed + so_far.get(day, 0)
                        found.assessments.append(Assessment(at, owed - gained, assessed - float(limit)))
        owed, accrued = owed - gained, accrued + gained
        found.outstandings[number] = owed
        found.limits.append(limit)
        found.breached.append(breached.copy())
    return found
