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
from gridclear.nem.billing_calendar import BillingWeek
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
from gridclear.nem.tape import Plan
from gridclear.nem.terms import PriceRun
from gridclear.nem.valuation import Series

LOOKED_AT = (96, 192, 288)  # 08:00, 16:00 and midnight, besides each payment, change of limit and assessment
_HALF_HOUR = 6

_Weights = list[tuple[Series, Floats]]  # dollars for a unit of each series, in each five minutes


class _Accruals:
    """What a book earns in a day up to each of `slots`, leaving out what is over."""

    def __init__(
        self, inputs: MarketInputs, book: Book, drawn: DrawnPaths, line: "_Timeline", slots: Sequence[int]
    ) -> None:
        self._inputs, self.book, self._drawn, self._line, self._slots = inputs, book, drawn, line, slots
        self._until = np.arange(288) < np.array(slots)[:, None]
        self._of_plan = cache(self._find_weights)
        self._tables: dict[object, Floats] = {}

    @staticmethod
    def _find_weights(plan: Plan, count: int) -> _Weights:
        return [(series, in_five_minutes(weights) * count / 288 / 12) for series, weights, _ in plan.terms]

    def _weights(self, day: date) -> Iterator[tuple[Series, Floats]]:
        for series, weights in self._of_plan(self.book.day_plan(self._inputs, day), periods(day)):
            if series.kind == "demand":
                yield (
                    Series("rrp", series.region),
                    weights * in_five_minutes(self._line.prices.demand(day, series.region)),
                )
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
        found = (fixed - self._past(day))[:, None].repeat(self._drawn.paths, 1)
        for region, terms in by_region.items():
            table, chosen = self._table(region, terms), self._drawn.regions[region].chosen[ahead]
            for row, place in zip(found, places, strict=True):
                row += table[place].take(chosen, mode="clip")  # which is quicker than checking
        return found

    def _past(self, day: date) -> float:
        """The part of the day that is over by the start, which is the same on every path."""
        total, after = 0.0, slots_by(day, self._line.start)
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
        self.first_day = market_day(company.unassessed)
        self.limits = dict(limit_changes(inputs, company, self.end))
        self.assessed_at = {
            day: futures_timetable.time_on(day, "call.assessment_time", inputs.rules) for day in self.days
        }

        self._inputs = inputs

    def earned(self, book: Book, day: date) -> float:
        """On the day, up to the start. Overdue prices are filled in as a single forecast would fill them."""
        if not (count := ended_by(day, self.start)) or not (plan := book.day_plan(self._inputs, day)).terms:
            return 0
        return float(plan.value(self._inputs.tape(day) if day < self.first_day else self.prices.tape(day), count)) / 12


def _participant_book(book: Book, participant: str) -> Book:
    legs = (leg for leg in book.legs if participant == (leg.credit if book.side(leg) > 0 else leg.debit))
    return Book(book.company, (point for point in book.points if point.participant == participant), legs)


def _payments(
    inputs: MarketInputs, company: Prospect, cash: CashFlows, line: _Timeline, drawn: DrawnPaths, whole: _Accruals
) -> dict[datetime, Floats]:
    """Only a participant with a deposit for the week needs a statement of its own."""

    def total(week: BillingWeek, so_far: Book, accruals: _Accruals) -> Floats:
        to_come = (accruals.on(day, [288])[0] for day in line.days if week.start <= day <= week.end)
        return sum(to_come, np.full(1, sum(line.earned(so_far, day) for day in days(week.start, week.end))))

    totals = defaultdict[date, dict[str, Floats]](dict)
    for week in (week for week in cash.weeks if week.payment <= line.days[-1]):
        charges, own = company.billing.charges(week.start), totals[week.start]
        for name in (name for name, deposit in company.billing.deposits.items() if week.start in deposit.earmarked):
            accruals = _Accruals(inputs, _participant_book(whole.book, name), drawn, line, [288])
            own[name] = total(week, _participant_book(company.book, name), accruals) + float(charges.get(name, 0))
        own[""] = total(week, company.book, whole) + float(sum(charges.values())) - sum(own.values())
    return cash.payments(totals, lambda amount: np.full(1, float(amount)), np.maximum)


def outcomes(
    inputs: MarketInputs, company: Prospect, ahead: Book, drawn: DrawnPaths, count: int, runs: Sequence[PriceRun] = ()
) -> PathOutcomes:
    """For `count` days from today. `ahead` is the company's book, with an estimate for every point."""
    line, book = _Timeline(inputs, company, count, runs), company.book
    cash = CashFlows(inputs, book, company.billing, line.first_day, line.end)
    margins = margin_payments(inputs, company, drawn, line.end)
    times = defaultdict[date, set[datetime]](set)
    for at in (*cash.payments(defaultdict(dict), Decimal, max), *margins, *line.limits, *line.assessed_at.values()):
        times[market_day(max(at, line.start + INSTANT) - INSTANT)].add(at)
    slots = {day: {at: slots_by(day, at) for at in times[day] if at > line.start} for day in line.days}
    every_slot = sorted({*LOOKED_AT, *(slot for own in slots.values() for slot in own.values())})
    accruals = _Accruals(inputs, ahead, drawn, line, every_slot)
    paid = _payments(inputs, company, cash, line, drawn, accruals)
    for at, amount in margins.items():
        paid[at] = paid.get(at, 0) + amount

    so_far = {day: line.earned(book, day) for day in days(line.first_day, market_day(line.start))}
    owed = np.full(drawn.paths, float(company.before_its_day) / 12 - sum(so_far.values()))
    limit, accrued = company.account.trading_limit, np.zeros(drawn.paths)
    breached = np.full(drawn.paths, company.twelfths > 12 * limit)
    found = PathOutcomes(np.empty((count, drawn.paths)), [], [], [], np.zeros((count, drawn.paths)))
    for number, day in enumerate(line.days):
        stops = sorted({*(slot for slot in LOOKED_AT if slot > slots_by(day, line.start)), *slots[day].values()})
        gains = accruals.on(day, stops)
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
