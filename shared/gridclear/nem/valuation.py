"""What energy and reallocations are worth, interval by interval. Prudentials and settlement both use this.

Every amount here is in twelfths of a dollar, owed to the participant: MW / 12 recurs, so the division is left until
a figure is rounded. Run under `money.EXACT`, as handlers are, and nothing here rounds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from operator import add, mul
from typing import Any, Literal, NamedTuple

from gridclear.calendars import Calendar
from gridclear.money import ZERO
from gridclear.nem.intervals import ended_by, periods, stretched, twelfths
from gridclear.nem.terms import ConnectionPoint, DayPrices, MeterDay, Reallocation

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
        if self.kind == "fixed":
            return frozenset()
        return frozenset({(self.region, "rrp"), (self.region, "demand" if self.kind == "demand" else "rrp")})


FIXED = Series("fixed")


class Term(NamedTuple):
    """Over its span, a term is worth weight x series in each interval. There is a weight for every slot of the day."""

    series: Series
    weights: Sequence[Decimal]
    span: Span


def runs(flags: Iterable[bool], first: int = 0) -> Iterator[tuple[bool, Span]]:
    for flag, group in groupby(flags):
        after = first + len(list(group))
        yield flag, (first, after)
        first = after


def window(day: date, after: datetime, until: datetime | None) -> Span | None:
    first, last = ended_by(day, after), ended_by(day, until) if until else periods(day)
    return (first, last) if first < last else None


def metered_twelfths(reading: MeterDay) -> list[Decimal | None]:
    """Readings on the day's trading intervals. An interval is metered only if all of it is."""
    count = periods(reading.day)
    amounts = twelfths([mwh or ZERO for mwh in reading.mwh], count)
    gaps = twelfths([Decimal(mwh is None) for mwh in reading.mwh], count)
    return [None if gap else amount for amount, gap in zip(amounts, gaps, strict=True)]


def energy_terms(point: ConnectionPoint, day: date, reading: MeterDay | None = None) -> list[Term]:
    """MWh x loss factor x RRP, before GST. Meter data replaces the estimate wherever it has a value."""
    if (span := window(day, point.after, point.until)) is None:
        return []
    count, spot = periods(day), Series("rrp", point.region)
    scale = point.loss_factor * (288 // count)  # an interval at 1 MW is this many twelfths of a MWh
    if point.demand_share is not None:
        estimate = Term(Series("demand", point.region), [-point.demand_share * scale] * count, span)
    elif point.mw and len(point.mw) > count:
        estimate = Term(spot, [mw * point.loss_factor / 12 for mw in twelfths(point.mw, count)], span)
    else:
        estimate = Term(spot, stretched([mw * scale for mw in point.mw or (ZERO,)], count), span)
    if reading is None:
        return [estimate]
    metered = metered_twelfths(reading)
    weights = [(mwh or ZERO) * point.loss_factor for mwh in metered]
    parts = runs((mwh is not None for mwh in metered[span[0] : span[1]]), span[0])
    return [Term(spot, weights, part) if known else estimate._replace(span=part) for known, part in parts]


def applies(reallocation: Reallocation, day: date, calendar: Calendar) -> Span | None:
    """The day's intervals that the reallocation covers (Reallocation Procedure 8(d), Table 3)."""
    if not reallocation.start <= day <= reallocation.end:
        return None
    if reallocation.day_type != "FLAT" and calendar.is_business_day(day) != (reallocation.day_type == "BUSINESS"):
        return None
    return window(day, reallocation.after, reallocation.until)


def reallocation_terms(reallocation: Reallocation, day: date, span: Span) -> list[Term]:
    """The amount to the credit party (Reallocation Procedure 8(b) and (c)). No GST or loss factor applies."""
    count, values = periods(day), reallocation.values
    volumes = [values[0] * (12 * 48 // count)] * count if len(values) == 1 else twelfths(values, count)
    region, strike = reallocation.region, reallocation.strike or ()
    match reallocation.agreement:
        case "$":
            return [Term(FIXED, volumes, span)]
        case "MWh":
            return [Term(Series("rrp", region), volumes, span)]
        case "SWAP":
            cost = list(map(mul, volumes, stretched([-price for price in strike], count)))
            return [Term(Series("rrp", region), volumes, span), Term(FIXED, cost, span)]
        case "CAP":
            return [Term(Series("cap", region, strike), volumes, span)]
        case "FLOOR":
            return [Term(Series("floor", region, strike), volumes, span)]


class Tape:
    """One day's prices, with whatever is worked out from them kept for the next company that asks."""

    def __init__(self, day: date, prices: Callable[[str], DayPrices], now: datetime | None = None) -> None:
        self.day = day
        self.prices = prices
        self._elapsed = ended_by(day, now) if now else periods(day)
        self._spans: dict[tuple[frozenset[Need], int], list[Span]] = {}
        self._series: dict[tuple[Series, Span], Sequence[Decimal]] = {}

    def spans(self, needs: frozenset[Need], first: int = 0) -> list[Span]:
        """The runs of intervals, from slot `first`, for which all that is needed is known."""
        if (found := self._spans.get((needs, first))) is None:
            if columns := [getattr(self.prices(region), name)[first:] for region, name in needs - {TIME}]:
                known = (not any(value is None for value in row) for row in zip(*columns, strict=True))
                found = [span for is_known, span in runs(known, first) if is_known]
            else:
                found = [(first, self._elapsed)] if first < self._elapsed else []
            self._spans[needs, first] = found
        return found

    def missing(self, term: Term) -> list[int]:
        """The term's slots that cannot be valued."""
        spans, (first, after) = self.spans(term.series.needs), term.span
        if any(start <= first and after <= end for start, end in spans):
            return []
        return [slot for slot in range(first, after) if not any(start <= slot < end for start, end in spans)]

    def series(self, series: Series, span: Span) -> Sequence[Decimal]:
        """The series over a span for which its needs are known."""
        if (found := self._series.get((series, span))) is None:
            found = self._series[series, span] = self._work_out(series, slice(*span))
        return found

    def _work_out(self, series: Series, part: slice) -> Sequence[Decimal]:
        if series.kind == "fixed":
            return [Decimal(1)] * (part.stop - part.start)
        prices: Any = self.prices(series.region)
        rrp: Sequence[Decimal] = prices.rrp[part]
        if series.kind == "rrp":
            return rrp
        if series.kind == "demand":
            return list(map(mul, prices.demand[part], rrp))
        pairs = zip(rrp, stretched(series.strike, periods(self.day))[part], strict=True)
        if series.kind == "cap":
            return [price - strike if price > strike else ZERO for price, strike in pairs]
        return [strike - price if price < strike else ZERO for price, strike in pairs]

    def amounts(self, term: Term, span: Span) -> Iterator[Decimal]:
        return map(mul, term.weights[span[0] : span[1]], self.series(term.series, span))

    def value(self, term: Term, needs: frozenset[Need] | None = None) -> Decimal:
        """The term's worth over those of its intervals for which its own needs, or these, are known."""
        total, (first, after) = ZERO, term.span
        for start, end in self.spans(term.series.needs if needs is None else needs):
            if (overlap := (max(start, first), min(end, after)))[0] < overlap[1]:
                total = sum(self.amounts(term, overlap), total)
        return total


class Plan:
    """A company's terms for a day, netted to one weight for each series, so that a price costs little to apply."""

    def __init__(self, terms: Iterable[tuple[Decimal, Term]], count: int) -> None:
        """Each term comes with its factor: -1 for a debit party, or 1 + GST for energy."""
        netted: dict[Series, list[Decimal]] = {}
        for factor, (series, weights, (first, after)) in terms:
            net = netted.setdefault(series, [ZERO] * count)
            net[first:after] = [
                sum_ + factor * w for sum_, w in zip(net[first:after], weights[first:after], strict=True)
            ]
        # Most profiles are flat or stepped. Sharing equal weights keeps a thousand plans small.
        shared: dict[Decimal, Decimal] = {}
        self.terms = [(series, [shared.setdefault(w, w) for w in weights]) for series, weights in netted.items()]
        needs = frozenset(need for series in netted for need in series.needs)
        self.needs = needs or frozenset({TIME} if netted else ())

    def amounts(self, tape: Tape, span: Span) -> list[Decimal]:
        """The company's amount in each interval of a span for which its needs are known."""
        first, after = span
        total: Iterable[Decimal] | None = None
        for series, weights in self.terms:
            part = map(mul, weights[first:after], tape.series(series, span))
            total = part if total is None else map(add, total, part)
        return list(total or ())

    def value(self, tape: Tape, before: int) -> Decimal:
        """Over the assessed intervals before slot `before`: those for which all the company's regions are priced."""
        spans = ((first, min(after, before)) for first, after in tape.spans(self.needs) if first < before)
        return sum((sum(self.amounts(tape, span), ZERO) for span in spans), ZERO)
