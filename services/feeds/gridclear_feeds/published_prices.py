"""A short cut for PRICE_AND_DEMAND files exactly as AEMO publishes them, read as arrays of bytes.

Every byte of every row is checked. At the first thing that is unusual or wrong it gives up, and the general reader,
which gives the same prices for any file that is read here, takes the file and says what is wrong with it.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridclear.calendars import REGIONS, Region
from gridclear.files import limits
from gridclear.model import FIRST_YEAR, LAST_YEAR
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT
from gridclear_feeds.rules.packed_prices import MOST_CHARACTERS, Integers, PackedPrices, pack

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_HEADER = b"REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
_BLOCK_BYTES = 1 << 20  # its arrays stay in the processor's cache
_STAMP = len("2022/06/01 00:05:00")


class _Unusual(Exception):
    pass


def _word(text: bytes) -> np.uint64:
    """Up to eight bytes as one number, so that they are compared in one step."""
    return np.uint64(int.from_bytes(text, "little"))


def _starts_with(words: Words, text: bytes) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = words & _word(b"\xff" * len(text)) == _word(text)
    return found


def _require(condition: object) -> None:
    if not condition:
        raise _Unusual


_CLOCK = np.array([_word(b"%02d:%02d:00" % divmod(minute, 60)) for minute in range(0, 24 * 60, 5)])


def read_published(content: bytes) -> dict[Region, PackedPrices] | None:
    line_end = b"\r\n" if content.startswith(_HEADER + b"\r") else b"\n"
    blocks: defaultdict[Region, list[PackedPrices]] = defaultdict(list)
    start = len(_HEADER + line_end)
    try:
        _require(content.startswith(_HEADER + line_end) and content.endswith(line_end))
        while start < len(content):
            end = content.find(b"\n", min(start + _BLOCK_BYTES, len(content) - 1)) + 1
            _require(end - start < 2 * _BLOCK_BYTES)
            for region, prices in _block(content[start:end], line_end):
                blocks[region].append(prices)
            start = end
        found = {
            region: PackedPrices(*map(np.concatenate, zip(*parts, strict=True))) for region, parts in blocks.items()
        }
        _require(all((np.diff(prices.intervals) > 0).all() for prices in found.values()))
        _require(0 < sum(len(prices.intervals) for prices in found.values()) < limits.ROWS)
    except _Unusual:
        return None
    return found


def _block(rows: bytes, line_end: bytes) -> Iterator[tuple[Region, PackedPrices]]:
    padded = rows + bytes(2 * MOST_CHARACTERS)
    text: Bytes = np.frombuffer(padded, np.uint8)
    words: Words = np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))  # the eight bytes from each position
    commas = np.flatnonzero(text == ord(","))
    _require(len(commas) and len(commas) % 4 == 0)
    before_stamp, before_demand, before_rrp, before_type = np.ascontiguousarray(commas.reshape(-1, 4).T)
    tail = b",TRADE" + line_end
    ends = before_type + len(tail)
    _require(_starts_with(words[before_type], tail).all() and ends[-1] == len(rows))
    _require((before_demand - before_stamp == _STAMP + 1).all())
    intervals = _intervals(words, before_stamp + 1)
    demand, rrp = _numbers(text, before_demand + 1, before_rrp), _numbers(text, before_rrp + 1, before_type)
    names, named = words[np.append(0, ends[:-1])], 0
    for region in REGIONS:
        if len(found := np.flatnonzero(_starts_with(names, f"{region},".encode()))):
            named += len(found)
            yield region, PackedPrices(intervals[found], rrp[found], demand[found])
    _require(named == len(names))


def _intervals(words: Words, starts: Integers) -> Integers:
    clocks = words[starts + 11]
    into_day = np.searchsorted(_CLOCK.byteswap(), clocks.byteswap()) % len(_CLOCK)
    _require((_CLOCK[into_day] == clocks).all())
    months, days = words[starts], words[starts + 3]  # between them, "2022/06/01 "
    firsts = np.append(0, np.flatnonzero((months[1:] != months[:-1]) | (days[1:] != days[:-1])) + 1)
    midnights = [_midnight(*pair) for pair in zip(months[firsts].tolist(), days[firsts].tolist(), strict=True)]
    ticks: Integers = np.repeat(midnights, np.diff(firsts, append=len(starts))) + into_day
    if ticks.min() > 0:
        return ticks - 1
    _require(((ticks > 0) | (ticks % 6 == 0)).all())
    return np.where(ticks > 0, ticks, ticks // 6) - 1


@lru_cache(maxsize=4096)
def _midnight(month: int, day: int) -> int:
    text = (month.to_bytes(8, "little")[:3] + day.to_bytes(8, "little")).decode("latin-1")
    try:
        written = date.fromisoformat(text[:10].replace("/", "-"))
    except ValueError:
        raise _Unusual from None
    _require(text == f"{written:%Y/%m/%d} " and FIRST_YEAR < written.year <= LAST_YEAR)
    return (written - FIVE_MINUTE_SETTLEMENT).days * len(_CLOCK)


def _numbers(text: Bytes, starts: Integers, ends: Integers) -> Integers:
    """Cells of the form -123.45, a character of each at a time."""
    _require((widest := int((ends - starts).max())) <= MOST_CHARACTERS)
    lengths = (ends - starts).astype(np.uint8)
    negative = text[starts] == ord("-")
    value = np.zeros(len(starts), np.int64)
    digits, points, places = np.zeros((3, len(starts)), np.uint8)
    for offset in range(widest):
        character = text[offset:].take(starts) * (lengths > offset)
        digit = character - np.uint8(ord("0"))
        is_digit = (digit < 10).view(np.uint8)
        value *= is_digit * np.uint8(9) + np.uint8(1)
        value += digit * is_digit
        digits += is_digit
        places += is_digit * points
        points += character == ord(".")
    _require(((digits + points + negative == lengths) & (digits > 0) & (points <= 1)).all())
    return pack(np.where(negative, -value, value), places.astype(np.int64))
