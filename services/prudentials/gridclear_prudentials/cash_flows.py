"""The final statements and payments that a forecast passes, with every invoice paid when it is due."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from gridclear.calendars import days
from gridclear.messages.settlement import ChargeAccrued
from gridclear.money import ZERO, cents
from gridclear.nem.billing_calendar import WEEK, BillingWeek, payment_time, payout_time, statement_time, week_start
from gridclear.nem.intervals import market_day
from gridclear.nem.tape import Tape
from gridclear.nem.valuation import Term, applies, energy_terms, reallocation_terms
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.book import Book
from gridclear_prudentials.deposits import deposit_of
from gridclear_prudentials.tables import BILLS, WEEK_CHARGES, WeekCharges

LONGEST_CYCLE = 26 * WEEK

handlers = Handlers()


@handlers.on(ChargeAccrued)
def note_charge(ctx: Context, event: ChargeAccrued) -> None:
    before = ctx.get(WEEK_CHARGES, name := key(event.company, event.period_start, event.participant))
    amount = event.amount + (before.amount if before else ZERO)
    ctx.put(WEEK_CHARGES, name, WeekCharges(participant=event.participant, amount=amount))


class Flow(NamedTuple):
    """A change in outstandings: a payment, or a statement's rounding."""

    at: datetime
    twelfths: Decimal
    is_payment: bool


class _Line(NamedTuple):
    participant: str
    is_energy: bool
    subject: str


def billing_weeks(ctx: Context) -> Iterator[BillingWeek]:
    """From the earliest that may still be unpaid, without end."""
    start = week_start(market_day(max(directory.opened_at(ctx), ctx.now - LONGEST_CYCLE)))
    while True:
        yield directory.billing_week(ctx, start)
        start += WEEK


class CashFlows:
    """Days before `first_day` are valued once, however many price paths are tried."""

    def __init__(self, ctx: Context, book: Book, first_day: date, until: datetime) -> None:
        self._ctx, self._book, self._first_day, self._until = ctx, book, first_day, until
        self._rules = directory.rules(ctx)
        self._bills = ctx.scan(BILLS, key(book.company, ""))
        self._terms = cache(self._find_terms)
        self._past = cache(lambda day: self._value(market_data.tape(ctx, day)))
        self._weeks, billed = [], {bill.period_start for bill in self._bills}
        for week in billing_weeks(ctx):
            if week.start > market_day(until):
                break
            if ctx.now <= statement_time(week.final, self._rules) <= until and week.start not in billed:
                self._weeks.append(week)

    def _find_terms(self, day: date) -> list[tuple[_Line, int, Term]]:
        ctx, found = self._ctx, []
        for point in self._book.points:
            line = _Line(point.participant, True, point.region)
            found += [(line, 1, term) for term in energy_terms(point, day, market_data.reading(ctx, day, point.meter))]
        for leg in self._book.legs:
            if span := applies(leg, day, directory.calendar(ctx, leg.calendar)):
                side = int(self._book.side(leg))
                line = _Line(leg.credit if side > 0 else leg.debit, False, leg.id)
                found += [(line, side, term) for term in reallocation_terms(leg, day, span)]
        return found

    def _value(self, tape: Tape) -> list[tuple[_Line, Decimal]]:
        return [(line, side * tape.value(term)) for line, side, term in self._terms(tape.day)]

    def _statements(self, week: BillingWeek, tape: Callable[[date], Tape]) -> Iterator[tuple[str, Decimal, Decimal]]:
        """For each participant, the twelfths that accrued to it and the total of its rounded lines."""
        lines, gst = defaultdict[_Line, Decimal](Decimal), self._rules.number("gst", week.start)
        for day in days(week.start, week.end):
            for line, twelfths in self._past(day) if day < self._first_day else self._value(tape(day)):
                lines[line] += twelfths
        rows = self._ctx.scan(WEEK_CHARGES, key(self._book.company, week.start, ""))
        charges = {row.participant: row.amount for row in rows}
        for participant in sorted({line.participant for line in lines} | charges.keys()):
            own = [(line.is_energy, twelfths) for line, twelfths in lines.items() if line.participant == participant]
            charged = charges.get(participant, ZERO)
            exact = sum((twelfths * (1 + gst if is_energy else 1) for is_energy, twelfths in own), 12 * charged)
            tax = cents(gst * sum(cents(twelfths / 12) for is_energy, twelfths in own if is_energy))
            yield participant, exact, sum((cents(twelfths / 12) for _, twelfths in own), tax + charged)

    def flows(self, tape: Callable[[date], Tape]) -> list[Flow]:
        """In time order, and at the same times whatever the prices."""
        ctx, found = self._ctx, []
        owing = defaultdict[tuple[date, str], Decimal](Decimal)
        for bill in self._bills:
            if bill.unpaid:
                owing[market_day(bill.due), bill.participant] += bill.unpaid
        applied = defaultdict[str, Decimal](Decimal)
        for week in self._weeks:
            for participant, exact, total in self._statements(week, tape):
                found.append(Flow(statement_time(week.final, self._rules), exact - 12 * total, is_payment=False))
                deposit = deposit_of(ctx, participant)
                free = deposit.balance - deposit.minimum - applied[participant]
                used = max(min(deposit.earmarked.get(week.start, ZERO), free, -total), ZERO)
                applied[participant] += used
                owing[week.payment, participant] -= total + used
        paid = defaultdict[datetime, Decimal](Decimal)
        for (day, _), amount in owing.items():
            paid[payment_time(day, self._rules)] += max(amount, ZERO)
            paid[payout_time(day, self._rules)] += min(amount, ZERO)
        found += [
            Flow(at, -12 * amount, is_payment=True) for at, amount in paid.items() if ctx.now <= at <= self._until
        ]
        return sorted(found, key=lambda flow: flow.at)
