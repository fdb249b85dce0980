"""What a company's outstandings lack, and what is known of the intervals that they leave out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from gridclear.calendars import days
from gridclear.missing import Missing, MissingKind
from gridclear.money import ZERO, Twelfths
from gridclear.nem.book import Book
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.nem.tape import Tape
from gridclear.nem.terms import ConnectionPoint, MeterDay
from gridclear.nem.valuation import Term, runs, unmetered

Slots = dict[tuple[MissingKind, str], set[int]]


class DayGaps(NamedTuple):
    missing: tuple[Missing, ...]
    waiting: Twelfths  # known, and owed to the company, in intervals that wait for another input


def unpriced_slots(prices: Tape, term: Term) -> Iterator[tuple[MissingKind, str, int]]:
    region = term.series.region
    for slot in prices.missing(term) if region else ():
        yield "price" if prices.prices(region).rrp[slot] is None else "demand", region, slot


def unmetered_slots(
    point: ConnectionPoint, day: date, reading: MeterDay | None
) -> Iterator[tuple[MissingKind, str, int]]:
    return (("volume", point.id, slot) for span in unmetered(point, day, reading) for slot in range(*span))


def as_spans(day: date, slots: Iterable[tuple[MissingKind, str, int]], before: int) -> Iterator[Missing]:
    found: Slots = defaultdict(set)
    for kind, subject, slot in slots:
        found[kind, subject].add(slot)
    for (kind, subject), own in found.items():
        for lacks, (first, after) in runs(slot in own for slot in range(before)):
            if lacks:
                ends = {"first": interval_end(day, first), "last": interval_end(day, after - 1)}
                yield Missing.trusted(kind=kind, subject=subject, intervals=after - first, **ends)


def of_day(inputs: MarketInputs, book: Book, day: date) -> DayGaps:
    prices, plan, waiting = inputs.tape(day), book.day_plan(inputs, day), ZERO
    slots = [each for point in book.points for each in unmetered_slots(point, day, inputs.reading(day, point.meter))]
    missing = tuple(as_spans(day, slots, overdue := ended_by(day, inputs.overdue)))
    if plan.terms and prices.spans(plan.needs) != [(0, max(prices.elapsed, overdue))]:
        waiting -= plan.value(prices, prices.count)
        terms: dict[object, Term] = {}
        for item in book.day_items(inputs, day):
            needs = item.terms[0].series.needs  # a swap's fixed side counts only beside its price
            waiting += item.factor * sum(prices.value(term, term.series.needs or needs) for term in item.terms)
            terms |= {(term.series.needs, term.span): term for term in item.terms}
        if (asked := (frozenset(terms), overdue)) not in prices.gaps:
            unpriced = (each for term in terms.values() for each in unpriced_slots(prices, term))
            prices.gaps[asked] = tuple(as_spans(day, unpriced, overdue))
        missing += prices.gaps[asked]
    return DayGaps(missing, waiting)


def doubtful_days(inputs: MarketInputs, book: Book) -> set[date]:
    """The days on which something that the company ever needs may be overdue."""
    found = {day for need in book.needs for day in inputs.overdue_days(need) if day >= book.first_day}
    for point in book.unestimated:
        found.update(days(market_day(point.after), market_day(min(point.until or inputs.overdue, inputs.overdue))))
    return found


def recent_days(inputs: MarketInputs, book: Book) -> Iterable[date]:
    """Those with intervals that have passed, and whose prices are not yet overdue."""
    return days(max(market_day(inputs.overdue), book.first_day), market_day(inputs.elapsed))


def known(gaps: Iterable[DayGaps]) -> Twelfths:
    """Debt that is known counts. Credit counts only once nothing that could outweigh it is missing."""
    listed = list(gaps)
    sure, waiting = (
        sum((day.waiting for day in listed if bool(day.missing) is lacks), ZERO) for lacks in (False, True)
    )
    return sure + min(waiting, ZERO)
