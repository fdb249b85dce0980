"""Time zones, regions and business days."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta, timezone
from functools import cache
from typing import Literal, get_args
from zoneinfo import ZoneInfo

AEST = timezone(timedelta(hours=10))  # NEM market time, all year
AWST = timezone(timedelta(hours=8))  # WEM market time
SYDNEY = ZoneInfo("Australia/Sydney")  # NEM deadlines for calls and payments
DAY = timedelta(days=1)

Market = Literal["NEM", "WEM"]
Region = Literal["NSW1", "QLD1", "SA1", "TAS1", "VIC1"]
CalendarName = Literal["NEM", "NSW1", "QLD1", "SA1", "TAS1", "VIC1", "WEM", "ASX"]

REGIONS: tuple[Region, ...] = get_args(Region)
MARKET_TIME: dict[Market, timezone] = {"NEM": AEST, "WEM": AWST}


@cache
def _holidays(name: CalendarName, year: int) -> frozenset[date]:
    import holidays  # slow to load, and most commands need no calendar

    if name == "ASX":
        return frozenset(holidays.financial_holidays("ASX", years=year))
    states = {"NEM": ("NSW", "VIC", "QLD", "SA", "TAS", "ACT"), "WEM": ("WA",)}.get(name, (name.removesuffix("1"),))
    days = (frozenset(holidays.country_holidays("AU", subdiv=state, years=year)) for state in states)
    return frozenset.intersection(*days)


@dataclass(frozen=True)
class Calendar:
    """Weekdays that are not holidays. A NEM holiday is one that every participating state keeps on that date."""

    name: CalendarName = "NEM"
    overrides: Mapping[date, bool] = field(default_factory=dict)
    _counted: dict[tuple[date, int], date] = field(default_factory=dict, init=False, repr=False, compare=False)

    def is_business_day(self, day: date) -> bool:
        if day in self.overrides:
            return self.overrides[day]
        return day.weekday() < 5 and day not in _holidays(self.name, day.year)

    def after(self, day: date, business_days: int = 1) -> date:
        """The nth business day after `day`, or before it for a negative n."""
        if (found := self._counted.get((day, business_days))) is None:
            found, step = day, DAY if business_days > 0 else -DAY
            for _ in range(abs(business_days)):
                found += step
                while not self.is_business_day(found):
                    found += step
            self._counted[day, business_days] = found
        return found

    def on_or_after(self, day: date) -> date:
        return self.after(day - DAY)


def days(first: date, last: date) -> Iterator[date]:
    """Each day from `first` to `last`, both included."""
    return map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
