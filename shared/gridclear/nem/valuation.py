"""Energy and reallocations as terms: weights on a series of prices. Prudentials and settlement both use these.

Every amount here is in twelfths of a dollar, owed to the participant: MW / 12 recurs, so the division is left until
a figure is rounded. Run under `money.EXACT`, as handlers are, and nothing here rounds.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from itertools import groupby
from typing import Literal, NamedTuple

from gridclear.calendars import Calendar
from gridclear.money import ZERO
from gridclear.nem.intervals import ended_by, midnight, periods, stretched, twelfths
from gridclear.nem.terms import ConnectionPoint, MeterDay, Reallocation

Span = tuple[int, int]  # the first slot, and the one after the last
Need = tuple[str, str]  # a region, and `rrp` or `demand`
TIME: Need = ("", "time")  # all that a dollar amount needs is for its interval to pass


class Series(NamedTuple):
    """What a unit of volume earns in each interval."""

    kind: Literal["fixed", "rrp", "demand", "cap", "floor"]
    region: str = ""
    strike: tuple[Decimal, ...] = ()

    @property
    def needs(self) -> frozenset[Need]:
        return _needs(self.kind, self.region)


@cache
def _needs(kind: str, region: str) -> frozenset[Need]:
    return frozenset(() if kind == "fixed" else {(region, "rrp"), (region, "demand" if kind == "demand" else "rrp")})


FIXED = Series("fixed")


class Term(NamedTuple):
    """Over its span, a term is worth weight x series in each interval.

    The weights divide the day evenly: one if it is flat, 48 for half hours, or one for each interval.
    """

    series: Series
    weights: Sequence[Decimal]
    span: Span

    def weight(self, day: date, slot: int) -> Decimal:
        return self.weights[slot * len(self.weights) // periods(day)]


def runs(flags: Iterable[bool], first: int = 0) -> Iterator[tuple[bool, Span]]:
    for flag, group in groupby(flags):
        after = first + len(list(group))
        yield flag, (first, after)
        first = after


def window(day: date, after: datetime, until: datetime | None) -> Span | None:
    if until is None and after <= midnight(day):
        return 0, periods(day)
    first, last = ended_by(day, after), ended_by(day, until) if until else periods(day)
    return (first, last) if first < last else None


def metered_twelfths(reading: MeterDay) -> list[Decimal | None]:
    """Readings on the day's trading intervals. An interval is metered only if all of it is."""
    count = periods(reading.day)
    amounts = twelfths([mwh or ZERO for mwh in reading.mwh], count)
    gaps = twelfths([Decimal(mwh is None) for mwh in reading.mwh], count)
    return [None if gap else amount for amount, gap in zip(amounts, gaps, strict=True)]


def energy_terms(point: ConnectionPoint, day: date, reading: MeterDay | None = None) -> list[Term]:
    """MWh x loss factors x RRP, before GST. Meter data replaces the estimate wherever it has a value."""
    if (span := window(day, point.after, point.until)) is None:
        return []
    count, spot = periods(day), Series("rrp", point.region)
    scale = 288 // count  # an interval at 1 MW is this many twelfths of a MWh
    if point.demand_share is not None:
        estimate = Term(Series("demand", point.region), [point.after_losses(-point.demand_share) * scale], span)
    elif point.mw and len(point.mw) > count:
        estimate = Term(spot, [point.after_losses(mw) / 12 for mw in twelfths(point.mw, count)], span)
    else:
        estimate = Term(spot, [point.after_losses(mw) * scale for mw in point.mw or (ZERO,)], span)
    if reading is None:
        return [estimate]
    if reading.so_far and is_unestimated(point):  # what is known counts, while `unmetered` reports the rest
        pairs = zip(reading.mwh, reading.so_far, strict=True)
        reading = reading.but(mwh=tuple(part if mwh is None else mwh for mwh, part in pairs))
    metered, point = metered_twelfths(reading), point.but(dlf=None) if reading.with_dlf else point
    weights = [point.after_losses(mwh or ZERO) for mwh in metered]
    parts = runs((mwh is not None for mwh in metered[span[0] : span[1]]), span[0])
    return [Term(spot, weights, part) if known else estimate._replace(span=part) for known, part in parts]


def is_unestimated(point: ConnectionPoint) -> bool:
    return point.mw is None and point.demand_share is None


def unmetered(point: ConnectionPoint, day: date, reading: MeterDay | None) -> list[Span]:
    """The intervals for which a point has neither an estimate nor a reading."""
    if not is_unestimated(point) or not (span := window(day, point.after, point.until)):
        return []
    if reading is None:
        return [span]
    lacking = (mwh is None for mwh in metered_twelfths(reading)[span[0] : span[1]])
    return [part for lacks, part in runs(lacking, span[0]) if lacks]


def applies(reallocation: Reallocation, day: date, calendar: Calendar) -> Span | None:
    """The day's intervals that the reallocation covers (Reallocation Procedure 8(d), Table 3)."""
    if not reallocation.start <= day <= reallocation.end:
        return None
    if reallocation.day_type != "FLAT" and calendar.is_business_day(day) != (reallocation.day_type == "BUSINESS"):
        return None
    return window(day, reallocation.after, reallocation.until)


def reallocation_terms(reallocation: Reallocation, day: date, span: Span) -> list[Term]:
    """The amount to the credit party (Reallocation Procedure 8(b) and (c)). No GST or loss factor applies."""
    share = Decimal(12 * max(len(reallocation.values), 48) // periods(day))  # twelfths of a period's value an interval
    volumes = [value * share for value in reallocation.values]
    region, strike = reallocation.region, reallocation.strike or ()
    match reallocation.agreement if any(volumes) else "$":  # nothing is worth nothing, at any price
        case "$":
            return [Term(FIXED, volumes, span)]
        case "MWh":
            return [Term(Series("rrp", region), volumes, span)]
        case "SWAP":
            size = max(len(volumes), len(strike))
            cost = [-v * price for v, price in zip(stretched(volumes, size), stretched(strike, size), strict=True)]
            return [Term(Series("rrp", region), volumes, span), Term(FIXED, cost, span)]
        case "CAP":
            return [Term(Series("cap", region, strike), volumes, span)]
        case "FLOOR":
            return [Term(Series("floor", region, strike), volumes, span)]
