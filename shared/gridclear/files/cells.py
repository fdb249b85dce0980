"""Numbers, dates and times as people and spreadsheets write them. A `ValueError` says what was expected."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal

from gridclear.model import FIRST_YEAR, LAST_YEAR
from gridclear.money import EXACT

_SIGNED = re.compile(r"(?P<before>[-+]?)\s*(?:AUD|AU?\$|\$)?\s*(?P<after>[-+]?)(?P<digits>[0-9.,][0-9.,' ]*)", re.I)
_EXPONENT = re.compile(r"(?<=[0-9])[eE]([-+]?[0-9]{1,2})$")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_STYLES = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<part>[0-9]*))?"
    )
    for mark, group in (".,", ",.")
}
_FINEST = Decimal("1e-18")

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, len(name))}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]0+)?)? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|utc|aest|aedt|awst|[-+]\d\d(?::?\d\d)?)?)?"
)
_MOMENTS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK,
        _WEEKDAY + r"(?P<day>\d\d?)[-/. ](?P<month>\d\d?|[a-z]{3,9})[-/. ](?P<year>\d{4}|\d\d)" + _CLOCK,
        _WEEKDAY + r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})" + _CLOCK,
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:t?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?)?",
    )
]
_AS_AEMO_WRITES = re.compile(r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d", re.ASCII)
_ZONE_HOURS = {"z": 0, "utc": 0, "aest": 10, "aedt": 11, "awst": 8}


def number(text: str, decimal_mark: Callable[[str], str | None] = lambda _: ".") -> Decimal:
    """An exact number. `decimal_mark` settles 1,234 and 1.234, given the mark in them, or returns None if it cannot."""
    text = text.translate(_TYPOGRAPHY).strip().removeprefix("'")
    if text.startswith(("(", "$(")) and text.endswith(")"):  # an accountant's minus
        text = "-" + text.replace("(", "", 1)[:-1]
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    exponent = _EXPONENT.search(text)
    match = _SIGNED.fullmatch((text[: exponent.start()] if exponent else text.removesuffix("$").rstrip())[:100])
    if not match or len(text) > 100 or (match["before"] and match["after"]):
        raise ValueError("a number")
    digits, marks = match["digits"], ".,"
    if not exponent and _EITHER_WAY.fullmatch(digits):
        marks = decimal_mark(digits[-4]) or ""
        if not marks:
            whole, part = digits[:-4], digits[-3:]
            raise ValueError(f"a number that reads only one way, such as {whole}{part} or {digits}0")
    for mark in marks:
        if (parts := _STYLES[mark].fullmatch(digits)) and (parts["whole"] or parts["part"]):
            whole = parts["whole"].replace(parts["group"] or " ", "")
            sign = match["before"] or match["after"]
            return _bounded(Decimal(f"{sign}{whole or 0}.{parts['part'] or ''}e{exponent[1] if exponent else 0}"))
    raise ValueError("a number")


def _bounded(value: Decimal) -> Decimal:
    if value and value.adjusted() >= 15:
        raise ValueError("a number with at most 15 digits before the decimal point")
    exponent = int(value.as_tuple().exponent)
    if exponent < -18:
        if value != (value := value.quantize(_FINEST, context=EXACT)):
            raise ValueError("a number with at most 18 decimal places")
    elif exponent > 0:
        value = value.quantize(1, context=EXACT)
    return value


def whole_number(value: Decimal) -> int:
    if value != int(value):
        raise ValueError("a whole number")
    return int(value)


def moment(text: str, zone: tzinfo) -> datetime:
    """A time in `zone`, which is also its zone if it names none. Dates are year first or day first."""
    written = _written(text, "a date and time such as 2022/06/01 00:05:00 or 1/06/2022 0:05 (day first)")
    return written.astimezone(zone) if written.tzinfo else written.replace(tzinfo=zone)


def day(text: str) -> date:
    written = _written(text, "a date such as 2022-06-01 or 1/06/2022 (day first)")
    if written.hour or written.minute or written.second:
        raise ValueError("a date without a time of day")
    return written.date()


def _written(text: str, expected: str) -> datetime:
    if _AS_AEMO_WRITES.fullmatch(text) and FIRST_YEAR <= int(text[:4]) <= LAST_YEAR:
        with suppress(ValueError):
            return datetime.fromisoformat(text.replace("/", "-"))
    tidy = " ".join(text.lower().removeprefix("'").split())
    match = next(filter(None, (pattern.fullmatch(tidy) for pattern in _MOMENTS)), None)
    if match is None:
        raise ValueError(expected)
    part = match.groupdict()
    year, hour, minute, second = (int(part[name] or 0) for name in ("year", "hour", "minute", "second"))
    if len(part["year"]) == 2:
        year += 1900 if year >= FIRST_YEAR % 100 else 2000
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(f"a year from {FIRST_YEAR} to {LAST_YEAR}")
    if half := part.get("half"):
        hour = hour % 12 + (12 if half[0] == "p" else 0) if hour <= 12 else 99
    try:
        month = _MONTH_NUMBERS.get(part["month"]) or int(part["month"])
        midnight = datetime(year, month, int(part["day"]), tzinfo=_zone(part.get("zone")))
        if (hour, minute, second) == (24, 0, 0):
            return midnight + timedelta(days=1)
        return midnight.replace(hour=hour, minute=minute, second=second)
    except ValueError:
        raise ValueError(expected) from None


def _zone(text: str | None) -> timezone | None:
    if not text:
        return None
    if text in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text]))
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(-offset if text[0] == "-" else offset)
