"""Why outstandings moved.

Going back from now, each change to the inputs is undone. The change is worth the difference that it made to the
intervals that had passed, and the intervals between two changes are worth what the inputs then made them. Every amount
here is in twelfths of a dollar, and positive when outstandings or the limit rise.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, Self, TypeVar, get_args

from gridclear.calendars import Region, days
from gridclear.messages.movement import LIMIT_CAUSES, MoveCause, MoveEvent, MoveLine, MovePart
from gridclear.model import Model
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem import gaps
from gridclear.nem.book import Book, Item
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, interval_end, market_day, midnight, periods
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import ConnectionPoint, DayPrices, MeterDay, Reallocation
from gridclear.nem.valuation import TIME, Need, Term

K = TypeVar("K")


class OldPrices(Model):
    """Some of a day's prices, as they were. None had not come."""

    day: date
    region: Region
    first_slot: int
    rrp: tuple[Decimal | None, ...]
    demand: tuple[Decimal | None, ...]

    def over(self, prices: DayPrices) -> DayPrices:
        first, after = self.first_slot, self.first_slot + len(self.rrp)
        return DayPrices.trusted(
            rrp=prices.rrp[:first] + self.rrp + prices.rrp[after:],
            demand=prices.demand[:first] + self.demand + prices.demand[after:],
        )


class PastChange(Model):
    """A change, as what it replaced or as the amount that it came to."""

    at: datetime
    elapsed: datetime  # the intervals that had passed
    order: int
    cause: MoveCause | None  # None is a change of rules, which cannot be undone
    twelfths: Twelfths = ZERO
    days: tuple[date, date] | None = None  # the first and last that the rest can touch
    prices: tuple[OldPrices, ...] = ()
    readings: tuple[tuple[date, str, MeterDay | None], ...] = ()
    legs: dict[str, Reallocation | None] = {}  # noqa: RUF012
    points: dict[str, tuple[ConnectionPoint, ...]] = {}  # noqa: RUF012


@dataclass
class KnownInputs:
    """A company's book and the market's inputs as they were known at some time."""

    book: Book
    latest: MarketInputs
    prices: Mapping[tuple[date, str], DayPrices] = field(default_factory=dict)  # where they differ from the latest
    readings: Mapping[tuple[date, str], MeterDay | None] = field(default_factory=dict)
    items: dict[date, list[Item]] = field(default_factory=dict)  # those worked out so far

    def _prices(self, day: date, region: str) -> DayPrices:
        return self.prices.get((day, region)) or self.latest.prices(day, region)

    def _reading(self, day: date, meter: str) -> MeterDay | None:
        return self.readings[day, meter] if (day, meter) in self.readings else self.latest.reading(day, meter)

    @cached_property
    def _days(self) -> dict[date, tuple[Tape, frozenset[Need], list[Item]]]:
        return {}

    def day(self, day: date) -> tuple[Tape, frozenset[Need], list[Item]]:
        """An interval counts only once all that the company needs that day is known, as in its position."""
        if day not in self._days:
            inputs = replace(self.latest, prices=self._prices, reading=self._reading, shared_tape=None)
            if (items := self.items.get(day)) is None:
                items = self.items[day] = list(self.book.day_items(inputs, day))
            needs = frozenset(need for item in items for term in item.terms for need in term.series.needs)
            prices = inputs if any(changed == day for changed, _ in self.prices) else self.latest
            self._days[day] = prices.tape(day), needs or frozenset({TIME}), items
        return self._days[day]

    def waiting_at(self, at: datetime) -> Twelfths:
        """What was then known of the intervals that lacked an input, as owed to the company."""

        def prices(day: date, region: str) -> DayPrices:
            known, ended = self._prices(day, region), ended_by(day, at)
            to_come = (None,) * (len(known.rrp) - ended)
            return DayPrices.trusted(rrp=known.rrp[:ended] + to_come, demand=known.demand[:ended] + to_come)

        def unfinished(need: Need, first: date, last: date) -> set[date]:
            return {*self.latest.unfinished(need, first, last), *(day for day, _ in self.prices if day <= last)}

        inputs = replace(self.latest, prices=prices, reading=self._reading, unfinished=unfinished, shared_tape=None)
        inputs = replace(inputs, now=at, clock=at, elapsed=at)
        book = Book(self.book.company, self.book.points, self.book.legs)  # whose plans will be of these readings
        found = {day: gaps.of_day(inputs, book, day) for day in gaps.doubtful_days(inputs, book)}
        if not any(map(any, found.values())):
            return ZERO
        found |= {day: gaps.of_day(inputs, book, day) for day in gaps.recent_days(inputs, book)}
        return gaps.known(found.values())

    def before(self, change: PastChange) -> Self:
        book, prices = self.book, dict(self.prices)
        for old in reversed(change.prices):
            prices[old.day, old.region] = old.over(
                prices.get((old.day, old.region)) or self._prices(old.day, old.region)
            )
        if change.legs or change.points:
            legs = ({leg.id: leg for leg in book.legs} | change.legs).values()
            points = [point for point in book.points if point.id not in change.points]
            points += [version for versions in change.points.values() for version in versions]
            book = Book(book.company, points, filter(None, legs))
        readings = {**self.readings, **{(day, meter): old for day, meter, old in change.readings}}
        remetered = {day for day, _, _ in change.readings}
        items = {day: found for day, found in self.items.items() if book is self.book and day not in remetered}
        return type(self)(book, self.latest, prices, readings, items)


def as_first_known(
    book: Book, inputs: MarketInputs, changes: Sequence[PastChange], among: Iterable[date]
) -> Iterator[tuple[datetime, Twelfths, dict[str, Decimal]]]:
    """Going back through days that are latest first: each interval's end, worth and prices before any later change.

    A price that came late counts as having come on time.
    """
    known = KnownInputs(book, inputs)
    to_undo = sorted((one for one in changes if one.days and one.cause != "late_prices"), key=lambda one: one.order)
    for day in among:
        worths: dict[int, Twelfths] | None = None
        for slot in reversed(range(periods(day))):
            end = interval_end(day, slot)
            while to_undo and to_undo[-1].elapsed >= end:
                known, worths = known.before(to_undo.pop()), None
            if worths is None:
                tape, needs, items = known.day(day)
                plan = Plan(((item.factor, term) for item in items for term in item.terms), tape.count)
                spans = tape.spans(needs) if items else []
                worths = {n: worth for span in spans for n, worth in enumerate(plan.amounts(tape, span), span[0])}
                prices = {region: tape.prices(region).rrp for region, name in sorted(needs) if name == "rrp"}
            if slot in worths:
                yield end, worths[slot], {region: column[slot] or ZERO for region, column in prices.items()}


class _Piece(NamedTuple):
    """One term of one point or reallocation, over some of a day."""

    cause: MoveCause
    region: str
    subject: str
    factor: Decimal
    term: Term
    tape: Tape
    needs: frozenset[Need]

    @property
    def worth(self) -> Twelfths:
        return self.factor * self.tape.value(self.term, self.needs)


def _pieces(
    known: KnownInputs, cause: MoveCause | None, after: datetime, until: datetime, among: Iterable[date], sign: int = 1
) -> Iterator[_Piece]:
    """Of the intervals that end after one time and up to another. Without a cause they are new."""
    legs = {leg.id: leg.region for leg in known.book.legs}
    points = {point.id: point.region for point in known.book.points}
    for day in among:
        if (low := ended_by(day, after)) >= (high := ended_by(day, until)):
            continue
        tape, needs, items = known.day(day)
        for item in items:
            region = (points if item.kind == "energy" else legs)[item.subject]
            why = cause or ("new_energy" if item.kind == "energy" else "reallocations")
            for term in item.terms:
                if (span := (max(low, term.span[0]), min(high, term.span[1])))[0] < span[1]:
                    yield _Piece(why, region, item.subject, -sign * item.factor, term._replace(span=span), tape, needs)


def _in_cents(start: Twelfths, amounts: Mapping[K, Twelfths]) -> dict[K, Decimal]:
    """The running total is rounded, so that the amounts add up to the difference of its rounded ends."""
    rounded = {}
    for name, amount in amounts.items():
        rounded[name] = cents((start + amount) / 12) - cents(start / 12)
        start += amount
    return rounded


class MoveAnalysis:
    """`changes` are all those made after `since`, and `waiting` is what is now known of incomplete intervals."""

    def __init__(
        self, book: Book, inputs: MarketInputs, changes: Sequence[PastChange], since: datetime, waiting: Twelfths
    ) -> None:
        self._pieces: list[_Piece] = []
        self._new: list[_Piece] = []  # those of intervals that have passed since
        self._amounts: defaultdict[tuple[MoveCause, str, str], Twelfths] = defaultdict(Decimal)
        events: defaultdict[tuple[datetime, MoveCause], Twelfths] = defaultdict(Decimal)
        known, reached = KnownInputs(book, inputs), max(inputs.elapsed, since)
        for change in sorted(changes, key=lambda change: change.order, reverse=True):
            assert change.cause, "nothing before a change of rules can be explained"
            if change.days is None:
                self._amounts[change.cause, "", ""] += change.twelfths
                events[change.at, change.cause] += change.twelfths
                continue
            then = max(min(change.elapsed, reached), since)
            self._pass(known, then, reached)
            start, touched = midnight(change.days[0]), list(days(change.days[0], min(change.days[1], market_day(then))))
            events[change.at, change.cause] += self._add(_pieces(known, change.cause, start, then, touched))
            earlier = known.before(change)
            events[change.at, change.cause] += self._add(_pieces(earlier, change.cause, start, then, touched, -1))
            known, reached = earlier, then
        self._pass(known, since, reached)
        self._amounts["incomplete_intervals", "", ""] = known.waiting_at(since) - waiting
        self.events = tuple(
            MoveEvent(at=at, cause=cause, amount=amount)
            for (at, cause), twelfths in sorted(events.items())
            if (amount := cents(twelfths / 12))
        )

    def _pass(self, known: KnownInputs, after: datetime, until: datetime) -> None:
        self._add(new := list(_pieces(known, None, after, until, days(market_day(after), market_day(until)))))
        self._new += new

    def _add(self, pieces: Iterable[_Piece]) -> Twelfths:
        total = ZERO
        for piece in pieces:
            self._pieces.append(piece)
            self._amounts[piece.cause, piece.region, piece.subject] += (worth := piece.worth)
            total += worth
        return total

    def parts(self, now: Twelfths, of_limit: bool = False) -> tuple[MovePart, ...]:
        """Of outstandings, or of the limit, given what that is now."""
        causes = [cause for cause in get_args(MoveCause) if (cause in LIMIT_CAUSES) == of_limit]
        names = sorted((name for name in self._amounts if name[0] in causes), key=lambda n: (causes.index(n[0]), n))
        exact = {name: self._amounts[name] for name in names}
        lines: defaultdict[MoveCause, list[MoveLine]] = defaultdict(list)
        for (cause, region, subject), amount in _in_cents(now - sum(exact.values(), ZERO), exact).items():
            if amount:
                lines[cause].append(MoveLine(region=region, subject=subject, amount=amount))
        return tuple(
            MovePart(
                cause=cause,
                amount=sum((line.amount for line in found), ZERO),
                lines=tuple(sorted((line for line in found if line.subject), key=lambda line: -abs(line.amount))),
            )
            for cause, found in lines.items()
        )

    def accrued(self, times: Sequence[datetime]) -> list[Twelfths]:
        """What the intervals that have passed since had added by each of these times."""

        def worth(piece: _Piece, at: datetime) -> Twelfths:
            span = piece.term.span[0], min(piece.term.span[1], ended_by(piece.tape.day, at))
            return piece.factor * piece.tape.value(piece.term._replace(span=span), piece.needs)

        return [sum((worth(piece, at) for piece in self._new), ZERO) for at in times]

    def intervals(self, cause: MoveCause, wanted: Callable[[str, str], bool]) -> dict[datetime, Twelfths]:
        """A part's amount in each interval, largest first, over the regions and subjects that are wanted."""
        together: defaultdict[tuple[Tape, frozenset[Need]], list[tuple[Decimal, Term]]] = defaultdict(list)
        for piece in self._pieces:
            if piece.cause == cause and wanted(piece.region, piece.subject):
                together[piece.tape, piece.needs].append((piece.factor, piece.term))
        found: defaultdict[tuple[date, int], Twelfths] = defaultdict(Decimal)
        for (tape, needs), terms in together.items():
            plan = Plan(terms, tape.count)
            for span in tape.spans(needs):
                for slot, amount in enumerate(plan.amounts(tape, span), span[0]):
                    found[tape.day, slot] += amount
        ranked = sorted(found.items(), key=lambda item: (-abs(item[1]), item[0]))
        return {interval_end(*place): amount for place, amount in ranked if amount}
