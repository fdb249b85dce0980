"""The lines of a NEM statement. Each is rounded once, to the cent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import Calendar, CalendarName
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, Twelfths, apportion, cents
from gridclear.nem.tape import Tape
from gridclear.nem.terms import ConnectionPoint, MeterDay, Reallocation
from gridclear.nem.valuation import Term, applies, energy_terms, reallocation_terms, unmetered


@dataclass(frozen=True)
class WeekInputs:
    """Everything that a week's energy and reallocations are worked out from."""

    tapes: Sequence[Tape]  # one a day
    reading: Callable[[date, str], MeterDay | None]
    calendars: Mapping[CalendarName, Calendar]
    points: Sequence[ConnectionPoint]
    reallocations: Sequence[Reallocation]
    gst: Decimal

    def energy(self, point: ConnectionPoint) -> Iterator[tuple[Tape, Term]]:
        for tape in self.tapes:
            yield from ((tape, term) for term in energy_terms(point, tape.day, self.reading(tape.day, point.meter)))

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
    missing: set[tuple[str, date, int]] = field(default_factory=set)  # each input that it lacks, with the day and slot

    def twelfths(self, gst: Decimal) -> Decimal:
        return sum(self.energy.values(), ZERO) * (1 + gst) + sum((amount for *_, amount in self.reallocations), ZERO)


def share(accrued: Mapping[str, WeekAccrued], reallocation: Reallocation, amount: Twelfths) -> None:
    """Credit one party and debit the other (Reallocation Procedure 8), as far as they are in this market."""
    credit, debit = reallocation.credit, reallocation.debit
    for party, other, own in ((credit, debit, amount), (debit, credit, -amount)):
        if party != reallocation.outsider:
            accrued[party].reallocations.append((reallocation, other, own))


def accrue(week: WeekInputs) -> tuple[dict[str, WeekAccrued], set[tuple[str, date, int]]]:
    """Each participant's amounts; and each price or reading that is missing, with its day and slot."""
    accrued: dict[str, WeekAccrued] = defaultdict(WeekAccrued)

    def worth(terms: Iterable[tuple[Tape, Term]], *parties: str) -> Decimal | None:
        total = None
        for tape, term in terms:
            if slots := tape.missing(term):
                for party in parties:
                    accrued[party].missing.update((term.series.region, tape.day, slot) for slot in slots)
            total = (total or ZERO) + tape.value(term)
        return total

    for point in week.points:
        if (amount := worth(week.energy(point), point.participant)) is not None:
            (own := accrued[point.participant]).energy[point.region] += amount
            for day in (tape.day for tape in week.tapes):
                for span in unmetered(point, day, week.reading(day, point.meter)):
                    own.missing.update((f"the meter data of {point.id}", day, slot) for slot in range(*span))
    for deal in week.reallocations:
        parties = (party for party in (deal.credit, deal.debit) if party != deal.outsider)
        if (amount := worth(week.reallocated(deal), *parties)) is not None:
            share(accrued, deal, amount)
    return accrued, {gap for own in accrued.values() for gap in own.missing}


def amounts(accrued: WeekAccrued, gst: Decimal) -> tuple[dict[str, Decimal], Decimal, list[Decimal]]:
    """Rounded: energy by region (NER 3.15.6), GST on those lines (3.15.10A), and each reallocation."""
    energy = {region: cents(amount / 12) for region, amount in sorted(accrued.energy.items())}
    return energy, cents(gst * sum(energy.values())), [cents(amount / 12) for *_, amount in accrued.reallocations]


def lines(accrued: WeekAccrued, gst: Decimal, charges: Iterable[Line]) -> list[Line]:
    """Energy by region, GST, each reallocation, then ancillary services and fees."""
    energy, tax, reallocated = amounts(accrued, gst)
    found = [
        Line(kind="energy", subject=region, description=f"Energy in {region}", amount=amount, clause="NER 3.15.6")
        for region, amount in energy.items()
    ]
    if found:
        rate = f"GST at {(100 * gst).normalize():f}%"
        found.append(Line(kind="gst", description=rate, amount=tax, clause="NER 3.15.10A"))
    for (deal, other, _), amount in sorted(
        zip(accrued.reallocations, reallocated, strict=True), key=lambda x: x[0][0].id
    ):
        about = {"subject": deal.id, "description": f"{deal.agreement} reallocation with {other} in {deal.region}"}
        found.append(Line.trusted(kind="reallocation", amount=amount, clause="Reallocation Procedure 8", **about))
    return [*found, *sorted(charges, key=lambda line: line.kind)]


def differences(now: Sequence[Line], billed: Sequence[Line]) -> list[Line]:
    """What a revision bills: each line as it now stands, less what was billed for it."""
    before = {(line.kind, line.subject): line for line in billed}
    changed = []
    for line in now:
        earlier = before.pop((line.kind, line.subject), None)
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
