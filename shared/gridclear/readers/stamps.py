"""A column of interval ends as numbers. A tick is a count of five minutes since five-minute settlement began."""

from collections.abc import Sequence
from functools import lru_cache

from gridclear.calendars import AEST
from gridclear.files import FileTable, cells
from gridclear.nem.numbering import FIVE_MINUTES, ORIGIN

_CLOCK = [f" {minute // 60:02}:{minute % 60:02}:00" for minute in range(0, 24 * 60, 5)]
_TICKS_INTO_DAY = {text: tick for tick, text in enumerate(_CLOCK)}


def ticks(table: FileTable, column: str) -> Sequence[int]:
    return table.converted(column, _tick)


def intervals(table: FileTable, column: str) -> Sequence[int]:
    """The number of the settlement interval that each row ends."""
    return _unbroken(table.columns[column]) or table.converted(column, _interval)


def _unbroken(texts: list[str]) -> range | None:
    """A short cut for AEMO's usual column, with every five minutes in turn: write it out, and compare."""
    try:
        first = _tick(texts[0]) if texts else 0
    except ValueError:
        return None
    if not 0 < first < _tick("2099/01/01 00:00:00"):
        return None
    days = range(first // 288, (first + len(texts)) // 288 + 1)
    whole_days = "".join(f"\n{ORIGIN + 288 * day * FIVE_MINUTES:%Y/%m/%d}".join(["", *_CLOCK]) for day in days)
    expected = whole_days[first % 288 * 20 + 1 : (first % 288 + len(texts)) * 20]
    return range(first - 1, first - 1 + len(texts)) if "\n".join(texts) == expected else None


def _tick(text: str) -> int:
    if (into_day := _TICKS_INTO_DAY.get(text[-9:])) is not None and len(text) == 19:
        return _parsed(f"{text[:10]} 00:00:00") + into_day
    return _parsed(text)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> int:
    tick, rest = divmod(cells.moment(text, AEST) - ORIGIN, FIVE_MINUTES)
    if rest:
        raise ValueError("the end of an interval, on a multiple of five minutes")
    return tick


def _interval(text: str) -> int:
    if (tick := _tick(text)) > 0:
        return tick - 1
    if tick % 6:
        raise ValueError("the end of a half hour, as intervals were until 1 October 2021")
    return tick // 6 - 1
