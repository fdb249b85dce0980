"""NEM intervals as consecutive integers, across the change from 30 minutes to 5. Number 0 is the first of 5."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta

from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT, midnight, periods

ORIGIN = midnight(FIVE_MINUTE_SETTLEMENT)
FIVE_MINUTES = timedelta(minutes=5)
HALF_HOUR = timedelta(minutes=30)

Span = tuple[int, int]  # the first and the last


def number(day: date, slot: int) -> int:
    return (day - FIVE_MINUTE_SETTLEMENT).days * periods(day) + slot


def day_and_slot(interval: int) -> tuple[date, int]:
    days, slot = divmod(interval, 288 if interval >= 0 else 48)
    return FIVE_MINUTE_SETTLEMENT + timedelta(days), slot


def end_of(interval: int) -> datetime:
    return ORIGIN + (interval + 1) * (FIVE_MINUTES if interval >= 0 else HALF_HOUR)


def last_ended(at: datetime) -> int:
    """The latest interval that ends at or before `at`."""
    return (at - ORIGIN) // (FIVE_MINUTES if at > ORIGIN else HALF_HOUR) - 1


def spans(intervals: Sequence[int]) -> Iterator[Span]:
    """The unbroken stretches of a sorted list without repeats."""
    start = 0
    while start < len(intervals):
        skipped = intervals[start] - start
        after = bisect_left(range(len(intervals)), skipped + 1, start, key=lambda index: intervals[index] - index)
        yield intervals[start], intervals[after - 1]
        start = after


def by_day(span: Span) -> Iterator[range]:
    """A span cut at each midnight."""
    first, last = span
    while first <= last:
        size = 288 if first >= 0 else 48
        after = min(first - first % size + size, last + 1)
        yield range(first, after)
        first = after


def joined(stretches: Iterable[Span]) -> tuple[Span, ...]:
    """The fewest spans that cover the same intervals, in order."""
    result: list[Span] = []
    for first, last in sorted(stretches):
        if result and first <= result[-1][1] + 1:
            result[-1] = result[-1][0], max(result[-1][1], last)
        else:
            result.append((first, last))
    return tuple(result)


def ending(first: datetime, last: datetime) -> range:
    """The intervals that end from `first` to `last`, both included."""
    return range(last_ended(first), last_ended(last) + 1)
