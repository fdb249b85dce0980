"""NEM trading intervals. An interval is named for its end; a slot is its place in its day, from 0."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from gridclear.calendars import AEST
from gridclear.model import Number

FIVE_MINUTE_SETTLEMENT = date(2021, 10, 1)
_FIVE_MINUTES, _HALF_HOUR = timedelta(minutes=5), timedelta(minutes=30)


def periods(day: date) -> int:
    return 288 if day >= FIVE_MINUTE_SETTLEMENT else 48


def length(day: date) -> timedelta:
    return _FIVE_MINUTES if day >= FIVE_MINUTE_SETTLEMENT else _HALF_HOUR


@lru_cache(4096)
def midnight(day: date) -> datetime:
    """The start of a day in market time."""
    return datetime.combine(day, time(), AEST)


def market_day(at: datetime) -> date:
    return at.astimezone(AEST).date()


def interval_end(day: date, slot: int) -> datetime:
    return midnight(day) + length(day) * (slot + 1)


def locate(end: datetime) -> tuple[date, int]:
    """The day and slot of the interval that ends at `end`. The one that ends at 00:00 belongs to the day before."""
    day = market_day(end - timedelta(microseconds=1))
    count, rest = divmod(end - midnight(day), length(day))
    if rest:
        raise ValueError(f"{end:%Y-%m-%d %H:%M:%S} is not the end of a {length(day).seconds // 60}-minute interval")
    return day, count - 1


def ended_by(day: date, at: datetime) -> int:
    """How many of the day's intervals have ended by `at`."""
    return max(0, min(periods(day), (at - midnight(day)) // length(day)))


def stretched(values: Sequence[Decimal], count: int) -> list[Decimal]:
    """Repeat each value to fill `count` places."""
    times = count // len(values)
    return list(values) * times if 1 in (len(values), times) else [value for value in values for _ in range(times)]


def twelfths(amounts: Sequence[Decimal], count: int) -> list[Decimal]:
    """A day's amounts spread or summed over `count` intervals, times 12, so that a sixth of a half hour is exact."""
    if len(amounts) > count:
        size = len(amounts) // count
        return [12 * sum(amounts[start : start + size], Decimal(0)) for start in range(0, len(amounts), size)]
    factor = 12 * len(amounts) // count
    return stretched([amount * factor for amount in amounts], count)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


def _whole_day(values: tuple[Decimal, ...]) -> tuple[Decimal, ...]:
    if len(values) not in (1, 48, 288):
        raise ValueError(f"expected one number, or a list of 48 or 288, not {len(values)}")
    return values


_NUMBER = {"type": ["number", "string"]}
# One number for each of 48 half hours, or a list of 48 or 288.
Profile = Annotated[
    tuple[Number, ...],
    BeforeValidator(_listed),
    AfterValidator(_whole_day),
    WithJsonSchema({"anyOf": [_NUMBER, {"type": "array", "items": _NUMBER, "minItems": 1, "maxItems": 288}]}),
]
