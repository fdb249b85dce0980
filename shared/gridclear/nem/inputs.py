"""What the NEM's calculations are worked out from."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial

from gridclear.calendars import Calendar, CalendarName
from gridclear.nem.billing_calendar import BillingWeek, scheduled_week, week_start
from gridclear.nem.intervals import market_day
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, MeterDay
from gridclear.nem.valuation import Need
from gridclear.rulebook import Rulebook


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
    # These two only save work.
    whole: Callable[[date], Collection[Need]] = lambda _: ()  # what is known for every interval of a day
    shared_tape: Callable[[date], Tape] | None = None

    @property
    def today(self) -> date:
        return market_day(self.now)

    @property
    def grace(self) -> timedelta:
        """How long after its interval a price becomes overdue."""
        return timedelta(minutes=self.rules.integer("prudential.price_grace_minutes", self.today))

    def tape(self, day: date) -> Tape:
        return self.shared_tape(day) if self.shared_tape else Tape(day, partial(self.prices, day), self.elapsed)

    def billing_week(self, day: date) -> BillingWeek:
        return self.fixed_week(start := week_start(day)) or scheduled_week(start, self.rules, self.calendars["NEM"])
