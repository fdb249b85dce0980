"""The lines of a NEM statement. Each is rounded once, to the cent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from operator import add, mul

from gridclear.calendars import Calendar, CalendarName
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, Twelfths, apportion, cents
from gridclear.nem.gross_energy import one_way
from gridclear.nem.tape import Tape
from gridclear.nem.terms import ConnectionPoint, MeterDay, Reallocation
from gridclear.nem.valuation import Series, Span, Term, applies, energy_terms, reallocation_terms, unmetered, window

Gap = tuple[str, date, int]  # an input that is missing, with its day and slot

_DIRECTIONS = {"consumed": "Energy consumed", "sent_out": "Energy sent out", "": "Energy"}


@dataclass(frozen=True)
class WeekInputs:
    """Everything that a week's energy and reallocations are worked out from."""

    tapes: Sequence[Tape]  # one a day
    reading: Callable[[date, str], MeterDay | None]
    calendars: Mapping[CalendarName, Calendar]
    points: Sequence[ConnectionPoint]
    reallocations: Sequence[Reallocation]
    gst: Decimal
    gross: bool = False  # whether consumed and sent-out energy are stated apart

    def energy(self, point: ConnectionPoint, direction: str = "") -> Iterator[tuple[Tape, Term]]:
        for tape in self.tapes:
            for term in energy_terms(point, tape.day, reading := self.reading(tape.day, point.meter)):
                yield tape, one_way(point, reading, term, direction) if direction else term

    def reallocated(self, reallocation: Reallocation) -> Iterator[tuple[Tape, Term]]:
        calendar, alike, terms = self.calendars[reallocation.calendar], None, []
        for tape in self.tapes:
            if span := applies(reallocation, tape.day, calendar):
                if (span, tape.count) != alike:  # most days have the same terms as the day before
                    alike, terms = (span, tape.count), reallocation_terms(reallocation, tape.day, span)
                for term in terms:
                    yield tape, term


@dataclass
class WeekAccrued:
    """A participant's exact amounts for a week, in twelfths of a dollar."""

    energy: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))  # by region
    reallocations: list[tuple[Reallocation, str, Decimal]] = field(default_factory=list)  # with the other party
    missing: set[Gap] = field(default_factory=set)
    sent_out: dict[str, Decimal] = field(default_factory=dict)  # part of `energy`, where that is stated apart

    def twelfths(self, gst: Decimal) -> Decimal:
        return sum(self.energy.values(), ZERO) * (1 + gst) + sum((amount for *_, amount in self.reallocations), ZERO)


def share(accrued: Mapping[str, WeekAccrued], reallocation: Reallocation, amount: Twelfths) -> None:
    """Credit one party and debit the other (Reallocation Procedure 8), as far as they are in this market."""
    credit, debit = reallocation.credit, reallocation.debit
    for party, other, own in ((credit, debit, amount), (debit, credit, -amount)):
        if party != reallocation.outsider:
            accrued[party].reallocations.append((reallocation, other, own))


class _AlikeDays:
    """Days on which a point or a reallocation has the same terms, so that each term is valued once for them all."""

    def __init__(self, tapes: Sequence[Tape]) -> None:
        self.tapes, self.day = tapes, tapes[0].day
        self._sums: dict[tuple[Series, Span, int], tuple[slice, list[Decimal]] | None] = {}

    def _add_up(self, term: Term) -> tuple[slice, list[Decimal]] | None:
        if any(tape.missing(term) for tape in self.tapes):
            return None
        (touched, total, _), *others = (tape.blocks(term.series, term.span, len(term.weights)) for tape in self.tapes)
        for _, sums, absolute in others:
            total = list(map(add, total, sums)) if absolute else total
        return touched, total

    def value(self, term: Term, missing: set[Gap]) -> Decimal:
        if (place := (term.series, term.span, len(term.weights))) not in self._sums:
            self._sums[place] = self._add_up(term)
        if found := self._sums[place]:
            return sum(map(mul, term.weights[found[0]], found[1]), ZERO)
        missing.update((term.series.region, tape.day, slot) for tape in self.tapes for slot in tape.missing(term))
        return sum((tape.value(term) for tape in self.tapes), ZERO)


class _Accruing:
    def __init__(self, week: WeekInputs) -> None:
        self._week = week
        self.accrued: dict[str, WeekAccrued] = defaultdict(WeekAccrued)
        self._alike: dict[tuple[Tape, ...], _AlikeDays] = {}
        self._groups: dict[object, list[tuple[Span, _AlikeDays]]] = {}

    def _grouped(
        self, likeness: object, span_of: Callable[[date], Span | None], apart: Sequence[bool] = ()
    ) -> list[tuple[Span, _AlikeDays]]:
        """The days that have each span, with each that is `apart` on its own. Most share these with another."""
        if likeness not in self._groups:
            tapes = defaultdict(list)
            for number, tape in enumerate(self._week.tapes):
                if span := span_of(tape.day):
                    tapes[span, tape.count, tape.day if apart and apart[number] else None].append(tape)
            self._groups[likeness] = [
                (span, self._alike.setdefault(tuple(same), _AlikeDays(same))) for (span, *_), same in tapes.items()
            ]
        return self._groups[likeness]

    def add_point(self, point: ConnectionPoint) -> None:
        readings = {tape.day: self._week.reading(tape.day, point.meter) for tape in self._week.tapes}
        metered = tuple(reading is not None for reading in readings.values())
        likeness = point.after, point.until, metered
        for _, alike in self._grouped(likeness, lambda day: window(day, point.after, point.until), metered):
            own, reading = self.accrued[point.participant], readings[alike.day]
            for term in energy_terms(point, alike.day, reading):
                own.energy[point.region] += (amount := alike.value(term, own.missing))
                if self._week.gross:
                    if reading or min(term.weights) < 0 < max(term.weights):
                        amount = alike.value(one_way(point, reading, term, "sent_out"), own.missing)
                    elif max(term.weights) <= 0:
                        amount = ZERO
                    own.sent_out[point.region] = own.sent_out.get(point.region, ZERO) + amount
            for span in unmetered(point, alike.day, reading):
                lacking = f"the meter data of {point.id}"
                own.missing.update((lacking, tape.day, slot) for tape in alike.tapes for slot in range(*span))

    def add_reallocation(self, deal: Reallocation) -> None:
        calendar, missing = self._week.calendars[deal.calendar], set[Gap]()
        likeness = deal.start, deal.end, deal.day_type, deal.calendar, deal.after, deal.until
        if groups := self._grouped(likeness, lambda day: applies(deal, day, calendar)):
            terms = ((alike, term) for span, alike in groups for term in reallocation_terms(deal, alike.day, span))
            share(self.accrued, deal, sum((alike.value(term, missing) for alike, term in terms), ZERO))
            for party in {deal.credit, deal.debit} - {deal.outsider or ""} if missing else ():
                self.accrued[party].missing |= missing


def accrue(week: WeekInputs) -> tuple[dict[str, WeekAccrued], set[Gap]]:
    """Each participant's amounts, and each price or reading that is missing."""
    accruing = _Accruing(week)
    for point in week.points:
        accruing.add_point(point)
    for deal in week.reallocations:
        accruing.add_reallocation(deal)
    return accruing.accrued, {gap for own in accruing.accrued.values() for gap in own.missing}


def amounts(accrued: WeekAccrued, gst: Decimal) -> tuple[dict[str, Decimal], Decimal, list[Decimal]]:
    """Rounded: energy by region (NER 3.15.6), GST on those lines (3.15.10A), and each reallocation."""
    energy = {region: cents(amount / 12) for region, amount in sorted(accrued.energy.items())}
    return energy, cents(gst * sum(energy.values())), [cents(amount / 12) for *_, amount in accrued.reallocations]


def _energy_lines(accrued: WeekAccrued, region: str, net: Decimal) -> Iterator[Line]:
    """Consumption takes the cent that rounding leaves, so the two directions add up to the net amount."""
    parts = {"": net}
    if (sent_out := accrued.sent_out.get(region)) is not None:
        parts = {"consumed": net - cents(sent_out / 12)} if sent_out != accrued.energy[region] or not sent_out else {}
        parts |= {"sent_out": cents(sent_out / 12)} if sent_out else {}
    for part, amount in parts.items():
        about = {"subject": region, "part": part, "description": f"{_DIRECTIONS[part]} in {region}"}
        yield Line.trusted(kind="energy", amount=amount, clause="NER 3.15.6", **about)


def _name(line: Line) -> tuple[str, str, str]:
    return line.kind, line.subject, line.part


def merged(given: Iterable[Line]) -> list[Line]:
    """One line for each thing, in its latest words."""
    found: dict[tuple[str, str, str], Line] = {}
    for line in given:
        found[_name(line)] = line.but(amount=line.amount + was.amount) if (was := found.get(_name(line))) else line
    return list(found.values())


def lines(accrued: WeekAccrued, gst: Decimal, charges: Iterable[Line]) -> list[Line]:
    """Energy by region, GST, each reallocation, then the charges."""
    energy, tax, reallocated = amounts(accrued, gst)
    found = [line for region, net in energy.items() for line in _energy_lines(accrued, region, net)]
    if found:
        rate = f"GST at {(100 * gst).normalize():f}%"
        found.append(Line(kind="gst", description=rate, amount=tax, clause="NER 3.15.10A"))
    for (deal, other, _), amount in sorted(
        zip(accrued.reallocations, reallocated, strict=True), key=lambda x: x[0][0].id
    ):
        about = {"subject": deal.id, "description": f"{deal.agreement} reallocation with {other} in {deal.region}"}
        found.append(Line.trusted(kind="reallocation", amount=amount, clause="Reallocation Procedure 8", **about))
    return [*found, *sorted((line for line in merged(charges) if line.amount or not line.part), key=lambda x: x.kind)]


def differences(now: Sequence[Line], billed: Sequence[Line]) -> list[Line]:
    """What a revision bills: each line as it now stands, less what was billed for it."""
    before, changed = {_name(line): line for line in billed}, []

    def as_billed(line: Line) -> Line:
        """Energy that was billed net is revised net."""
        net = before.get((line.kind, line.subject, "")) if line.part in ("consumed", "sent_out") else None
        return net.but(amount=line.amount) if net else line

    for line in merged(map(as_billed, now)):
        earlier = before.pop(_name(line), None)
        changed.append(line.but(amount=line.amount - (earlier.amount if earlier else ZERO)))
    changed += [line.but(amount=-line.amount) for line in before.values()]
    return [line for line in changed if line.amount]


def interest(amount: Decimal, daily_rates: Iterable[Decimal]) -> Decimal:
    """Simple interest on 365 days, given the yearly rate for each day."""
    return cents(Fraction(amount * sum(daily_rates, ZERO)) / 365)


def interest_bearing(
    differences: Mapping[str, Decimal], overdue: Mapping[str, Decimal], short: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """The part of each participant's revision that makes good money which changed hands (NER 3.15.19).

    A credit that only cancels an `overdue` debt bears none, nor does the refund of what creditors were paid `short`.
    """
    cancelled = {name: min(max(differences.get(name, ZERO), ZERO), debt) for name, debt in overdue.items()}
    unpaid = apportion(min(sum(cancelled.values(), ZERO), sum(short.values(), ZERO)), short)
    return {
        name: amount - cancelled.get(name, ZERO) if amount > 0 else min(amount + unpaid.get(name, ZERO), ZERO)
        for name, amount in differences.items()
    }
