"""Trading intervals, days and months, and the WEM's two years. A stamp marks the start of an interval, in AWST."""

import re
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Annotated

from pydantic import BeforeValidator, Field

from gridclear.calendars import AWST, DAY
from gridclear.model import FIRST_YEAR, LAST_YEAR

INTERVALS = 48
INTERVAL = timedelta(minutes=30)
_DAY_STARTS = timedelta(hours=8)


def _month(value: object) -> object:
    if not (isinstance(value, str) and re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", value)):
        raise ValueError("expected a month such as 2019-06")
    if not FIRST_YEAR <= int(value[:4]) <= LAST_YEAR:
        raise ValueError(f"expected a year from {FIRST_YEAR} to {LAST_YEAR}")
    return value


Month = Annotated[str, Field(pattern=r"^[0-9]{4}-[0-9]{2}$", examples=["2019-06"]), BeforeValidator(_month)]
Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]


def at(day: date, time_of_day: time) -> datetime:
    return datetime.combine(day, time_of_day, AWST)


def calendar_day(moment: datetime) -> date:
    """The date in Perth, by which business days and interest are counted."""
    return moment.astimezone(AWST).date()


def trading_day(moment: datetime) -> date:
    """The trading day under way. It starts at 08:00."""
    return calendar_day(moment - _DAY_STARTS)


def interval_start(day: date, slot: int = 0) -> datetime:
    return at(day, time()) + _DAY_STARTS + slot * INTERVAL


def locate(start: datetime) -> tuple[date, int]:
    """The trading day of the interval that starts then, and its slot from 0."""
    slot, rest = divmod(start - interval_start(day := trading_day(start)), INTERVAL)
    if rest:
        raise ValueError("the start of a trading interval, on the hour or half hour")
    return day, slot


def first_trading_day(opened: datetime) -> date:
    """Settlement is by whole trading days, from the first that starts once the market is open."""
    day = trading_day(opened)
    return day if interval_start(day) == opened else day + DAY


def saturday(day: date) -> date:
    """The last trading day of the week that holds `day`, under the weekly rules."""
    return day + timedelta(days=(5 - day.weekday()) % 7)


def month_of(day: date) -> str:
    return f"{day.year}-{day.month:02}"


def shifted(month: str, months: int) -> str:
    year, index = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + months, 12)
    return f"{year}-{index + 1:02}"


@cache
def first_day(month: str) -> date:
    return date(int(month[:4]), int(month[5:]), 1)


@cache
def last_day(month: str) -> date:
    return first_day(shifted(month, 1)) - DAY


@cache
def days_in(month: str) -> int:
    return last_day(month).day


def days_of(month: str, since: date, before: date) -> int:
    """How many of the month's trading days are on or after `since` and before `before`."""
    return max((min(before, last_day(month) + DAY) - max(since, first_day(month))).days, 0)


@cache
def capacity_year(month: str) -> int:
    """The year in whose October the month's capacity year starts."""
    return int(shifted(month, -9)[:4])


def financial_year(month: str) -> int:
    """The year in whose July the month's financial year starts."""
    return int(shifted(month, -6)[:4])


def hot_season(year: int) -> tuple[date, date]:
    """The first and last trading days of the hot season before the capacity year that starts in `year`."""
    return date(year - 1, 12, 1), date(year, 3, 31)
