"""A trading day's 48 exact values, packed as text: `1.5,,-2,...`, with nothing where a value is not known.

A year of 300 facilities is 5.3 million values. As Decimals they would take 600 MB; packed they take 40, and they are
stored and sent without being parsed.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import date, time
from decimal import Decimal
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, TypeAdapter, ValidationError, WithJsonSchema

from gridclear.calendars import DAY
from gridclear.errors import described
from gridclear.model import Number
from gridclear.wem.periods import INTERVALS, at, locate

_VALUE = r"(?:-?[0-9]{1,15}(?:\.[0-9]{1,18})?)?"
_PACKED = re.compile(rf"{_VALUE}(?:,{_VALUE}){{{INTERVALS - 1}}}")
_PLAIN = re.compile(rf"{_VALUE}(?:,{_VALUE})*+")
UNKNOWN = "," * (INTERVALS - 1)


def packed(values: Iterable[Decimal | None]) -> str:
    return ",".join(["" if value is None else f"{value:f}" for value in values])


def unpacked(series: str) -> list[Decimal | None]:
    return [Decimal(text) if text else None for text in series.split(",")]


def numbers(series: str) -> list[Decimal]:
    """The values of a series without gaps."""
    return list(map(Decimal, series.split(",")))


def gaps(series: str) -> int:
    return series.split(",").count("") if ",," in series or series[:1] in "," or series[-1] == "," else 0


def are_plain(texts: list[str]) -> bool:
    """Whether each of these is a number as a series holds it, or empty."""
    joined = ",".join(texts)
    return joined.count(",") == len(texts) - 1 and bool(_PLAIN.fullmatch(joined))


def overlaid(under: str, over: str) -> str:
    """`over`, with the values of `under` in its gaps."""
    if under == UNKNOWN or not gaps(over):
        return over
    return ",".join([new or old for old, new in zip(under.split(","), over.split(","), strict=True)])


def revises(old: str, new: str) -> bool:
    """Whether a value that was known has changed."""
    return old != new and any(a not in (None, b) for a, b in zip(unpacked(old), unpacked(new), strict=True))


def half_hours(mwh: Sequence[Decimal | None]) -> list[Decimal | None]:
    """A day's readings of any one length. A half hour needs all of its readings."""
    halves: list[Decimal | None] = []
    for half in range(INTERVALS):  # in five-minute steps, since a ten-minute or longer reading covers several
        parts = [mwh[step * len(mwh) // 288] for step in range(6 * half, 6 * half + 6)]
        known = [part for part in parts if part is not None]
        halves.append(sum(known, Decimal()) * len(mwh) / 288 if len(known) == len(parts) else None)
    return halves


def trading_days(day: date, mwh: Sequence[Decimal | None]) -> dict[date, str]:
    """A calendar day's readings, in AWST, as parts of two trading days."""
    halves = half_hours(mwh)
    early = INTERVALS - locate(at(day, time()))[1]
    nothing: list[Decimal | None] = [None] * INTERVALS
    return {day - DAY: packed(nothing[early:] + halves[:early]), day: packed(halves[early:] + nothing[:early])}


@cache
def _adapter() -> TypeAdapter[Any]:
    return TypeAdapter(list[Number | None])


def _pack(value: object) -> str:
    if isinstance(value, str) and _PACKED.fullmatch(value):
        return value
    values = value if isinstance(value, list | tuple) else [value]
    if len(values) not in (1, INTERVALS):
        raise ValueError(f"expected one number, or one for each of {INTERVALS} intervals, not {len(values)}")
    try:
        return packed(_adapter().validate_python(values) * (INTERVALS // len(values)))
    except ValidationError as error:
        problem = next(iter(described(error)))
        alone = problem.partition(": ")[2].partition(" (got ")[0]  # the field's own error quotes the value
        raise ValueError(f"interval {problem}" if len(values) > 1 else alone) from None


def _complete(series: str) -> str:
    if gaps(series):
        raise ValueError("expected a number for every interval")
    return series


_ONE = [{"type": "number"}, {"type": "string"}]
_SCHEMA = {
    "anyOf": [*_ONE, {"type": "array", "items": {"anyOf": [*_ONE, {"type": "null"}]}, "maxItems": INTERVALS}],
    "description": "One number for every interval, or a list of 48 from 08:00.",
}

Series = Annotated[str, BeforeValidator(_pack), WithJsonSchema(_SCHEMA)]
FullSeries = Annotated[Series, AfterValidator(_complete)]
