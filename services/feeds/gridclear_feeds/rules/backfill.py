"""Which archives could hold the prices that are missing, and the order in which a backlog is read."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta
from typing import TypeVar

from gridclear.calendars import DAY
from gridclear.nem import numbering
from gridclear.nem.numbering import Span

File = TypeVar("File")
Days = tuple[date, date]

_INTERVAL = re.compile(r"(?<!\d)\d{12}(?!\d)")  # PUBLIC_TRADINGIS_202506011205_0000000465432101.zip
_DATES = re.compile(r"_(\d{8})(?:_(\d{8}))?\.\w+$")  # PUBLIC_TRADINGIS_20250601_20250607.zip, or one day


def wanted(regions: Iterable[Sequence[Span]], opened: datetime | None, days_back: int) -> list[Days]:
    """The stretches of days that lack a price, since the market opened and up to `days_back` before the latest."""
    found = []
    for priced in regions:
        earliest = numbering.last_ended(numbering.end_of(priced[-1][1]) - timedelta(days_back))
        before = numbering.last_ended(opened) if opened else priced[0][0]
        floor = max(earliest, before) if opened else earliest
        for first, last in priced:
            if (start := max(before, floor) + 1) < first:
                found.append((numbering.day_and_slot(start)[0], numbering.day_and_slot(first - 1)[0]))
            before = last
    return found


def _days(archive: str) -> Days | None:
    match = _DATES.search(archive)
    try:
        return (date.fromisoformat(match[1]), date.fromisoformat(match[2] or match[1])) if match else None
    except ValueError:
        return None


def may_hold(archive: str, stretches: Iterable[Days]) -> bool:
    """An archive runs a little past midnight of the last day in its name."""
    days = _days(archive)
    return days is not None and any(days[0] <= end and start - DAY <= days[1] for start, end in stretches)


def interval_of(name: str) -> int | None:
    """The interval whose end is in a current file's name."""
    try:
        end = datetime.strptime(f"{_INTERVAL.findall(name)[0]}+1000", "%Y%m%d%H%M%z")
    except (IndexError, ValueError):
        return None
    return numbering.last_ended(end)


def replaces(archive: str, name: str) -> bool:
    """Whether a current file is of one of the days in an archive's name."""
    interval, days = interval_of(name), _days(archive)
    return interval is not None and days is not None and days[0] <= numbering.day_and_slot(interval)[0] <= days[1]


def is_priced(name: str, regions: Sequence[Sequence[Span]]) -> bool:
    """Whether every region has a price for a current file's interval."""
    if (interval := interval_of(name)) is None or not regions:
        return False
    return all(any(first <= interval <= last for first, last in priced) for priced in regions)


def newest_first(files: Sequence[File], name: Callable[[File], str]) -> list[File]:
    """By the interval in each name. Files of one interval, or of none, keep their order, as revisions must."""
    return sorted(files, key=lambda file: found[0] if (found := _INTERVAL.search(name(file))) else "", reverse=True)
