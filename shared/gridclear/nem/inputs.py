"""What the NEM's calculations are worked out from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property, partial
from itertools import repeat
from operator import is_

from gridclear.calendars import Calendar, CalendarName, days
from gridclear.money import ZERO
from gridclear.nem.billing_calendar import BillingWeek, scheduled_week, week_start
from gridclear.nem.intervals import ended_by, market_day
from gridclear.nem.price_forecasts import PriceForecast
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, MeterDay
from gridclear.nem.valuation import Need
from gridclear.rulebook import Rulebook

_TOTALS_KEPT = 200


@dataclass
class MarketInputs:
    """The market at one moment. Long histories are functions, so that only what is needed is read."""

    now: datetime
    opened: datetime
    elapsed: datetime  # intervals up to here have passed, by the clock or because one of them has a price
    rules: Rulebook
    calendars: Mapping[CalendarName, Calendar]
    prices: Callable[[date, str], DayPrices]  # by day and region
    reading: Callable[[date, str], MeterDay | None] = lambda *_: None  # by day and meter
    metered_to: Callable[[str], date | None] = lambda _: None  # a meter's latest day
    fixed_week: Callable[[date], BillingWeek | None] = lambda _: None  # by its Sunday
    clock: datetime | None = None
    opted_in: Callable[[str], bool] = lambda _: False  # whether a company has chosen margin offsets
    forecasts: Callable[[str], Sequence[PriceForecast]] = lambda _: ()  # AEMO's latest, by region
    # These only save work.
    unfinished: Callable[[Need, date, date], Iterable[date]] = lambda _, first, last: days(first, last)  # may lack it
    shared_tape: Callable[[date], Tape] | None = None
    totals: dict[tuple[date, str], tuple[DayPrices, Decimal, int]] = field(default_factory=dict)

    @property
    def today(self) -> date:
        return market_day(self.now)

    @property
    def grace(self) -> timedelta:
        """How long after its interval a price becomes overdue."""
        return timedelta(minutes=self.rules.integer("prudential.price_grace_minutes", self.today))

    @cached_property
    def overdue(self) -> datetime:
        """The prices and volumes of intervals up to here should have come."""
        return max(max(self.now, self.clock or self.now) - self.grace, self.opened)

    @cached_property
    def _overdue_days(self) -> dict[Need, list[date]]:
        return {}

    def overdue_days(self, need: Need) -> list[date]:
        """The days since the opening on which it is overdue for some interval."""
        if need not in self._overdue_days:
            since = self.unfinished(need, market_day(self.opened), market_day(self.overdue))
            self._overdue_days[need] = [day for day in since if self._lacks(day, need)]
        return self._overdue_days[need]

    def _lacks(self, day: date, need: Need) -> bool:
        column = getattr(self.prices(day, need[0]), need[1])
        return any(map(is_, column[ended_by(day, self.opened) : ended_by(day, self.overdue)], repeat(None)))

    def tape(self, day: date) -> Tape:
        return self.shared_tape(day) if self.shared_tape else Tape(day, partial(self.prices, day), self.elapsed)

    def price_total(self, day: date, region: str) -> tuple[Decimal, int]:
        """The sum of a day's known prices, and their number."""
        row, kept = self.prices(day, region), self.totals.get((day, region))
        if kept is None or kept[0] is not row:
            if len(self.totals) > _TOTALS_KEPT:
                self.totals.clear()
            known = [price for price in row.rrp if price is not None]
            kept = self.totals[day, region] = row, sum(known, ZERO), len(known)
        return kept[1:]

    def billing_week(self, day: date) -> BillingWeek:
        return self.fixed_week(start := week_start(day)) or scheduled_week(start, self.rules, self.calendars["NEM"])
