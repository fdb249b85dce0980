"""The final statements and payments that a forecast passes, with every invoice paid when it is due."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from gridclear.calendars import days
from gridclear.messages.futures import FuturesMark
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem.accounts import Bill, Deposit
from gridclear.nem.billing_calendar import WEEK, BillingWeek, payment_time, payout_time, statement_time, week_start
from gridclear.nem.book import Book
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day
from gridclear.nem.tape import Tape
from gridclear.nem.valuation import Term, applies, energy_terms, reallocation_terms

if TYPE_CHECKING:
    from gridclear.nem.risk.model import Floats

N = TypeVar("N", Decimal, "Floats")

LONGEST_CYCLE = 26 * WEEK
BROUGHT_FORWARD = 6 * WEEK  # a week from before the opening may be unpaid, as a charge


class Flow(NamedTuple):
    """A change in outstandings: a payment, or a statement's rounding."""

    at: datetime
    twelfths: Twelfths
    is_payment: bool


class CompanyBilling(NamedTuple):
    """What settlement and the futures service have of a company."""

    bills: Sequence[Bill] = ()
    deposits: Mapping[str, Deposit] = {}  # by participant
    charges: Callable[[date], Mapping[str, Decimal]] = lambda _: {}  # a week's, by participant
    marks: Mapping[str, FuturesMark] = {}  # by arrangement


class _Line(NamedTuple):
    participant: str
    is_energy: bool
    subject: str


def billing_weeks(inputs: MarketInputs, before_opening: timedelta = timedelta()) -> Iterator[BillingWeek]:
    """From the earliest that may still be unpaid, without end."""
    start = week_start(market_day(max(inputs.opened - before_opening, inputs.now - LONGEST_CYCLE)))
    while True:
        yield inputs.billing_week(start)
        start += WEEK


class CashFlows:
    """Days before `first_day` are valued once, however many price paths are tried."""

    def __init__(
        self, inputs: MarketInputs, book: Book, billing: CompanyBilling, first_day: date, until: datetime
    ) -> None:
        self._inputs, self._book, self._first_day, self._until = inputs, book, first_day, until
        self._rules = inputs.rules
        self._billing = billing
        self._terms = cache(self._find_terms)
        self._past = cache(lambda day: self._value(inputs.tape(day)))
        self.weeks, billed = [], {bill.period_start for bill in billing.bills}
        for week in billing_weeks(inputs, BROUGHT_FORWARD):
            if week.start > market_day(until):
                break
            if week.end < market_day(inputs.opened) and not billing.charges(week.start):
                continue
            if inputs.now <= statement_time(week.final, self._rules) <= until and week.start not in billed:
                self.weeks.append(week)

    def _find_terms(self, day: date) -> list[tuple[_Line, int, Term]]:
        inputs, found = self._inputs, []
        for point in self._book.points:
            line = _Line(point.participant, True, point.region)
            found += [(line, 1, term) for term in energy_terms(point, day, inputs.reading(day, point.meter))]
        for leg in self._book.legs:
            if span := applies(leg, day, inputs.calendars[leg.calendar]):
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
        charges = self._billing.charges(week.start)
        for participant in sorted({line.participant for line in lines} | charges.keys()):
            own = [(line.is_energy, twelfths) for line, twelfths in lines.items() if line.participant == participant]
            charged = charges.get(participant, ZERO)
            exact = sum((twelfths * (1 + gst if is_energy else 1) for is_energy, twelfths in own), 12 * charged)
            tax = cents(gst * sum(cents(twelfths / 12) for is_energy, twelfths in own if is_energy))
            yield participant, exact, sum((cents(twelfths / 12) for _, twelfths in own), tax + charged)

    def flows(self, tape: Callable[[date], Tape]) -> list[Flow]:
        """In time order, and at the same times whatever the prices."""
        found, totals = [], defaultdict[date, dict[str, Decimal]](dict)
        for week in self.weeks:
            for participant, exact, total in self._statements(week, tape):
                found.append(Flow(statement_time(week.final, self._rules), exact - 12 * total, is_payment=False))
                totals[week.start][participant] = total
        found += [Flow(at, -12 * paid, is_payment=True) for at, paid in self.payments(totals, Decimal, max).items()]
        return sorted(found, key=lambda flow: flow.at)

    def payments(
        self, totals: Mapping[date, Mapping[str, N]], number: Callable[[Decimal], N], larger: Callable[[N, N], N]
    ) -> dict[datetime, N]:
        """What the company pays, from each week's statement totals by participant: exact, or on many paths at once.

        Its statements for one day are netted. It pays a debt in the morning, and is paid a credit later.
        """
        zero = number(ZERO)
        owing, applied = defaultdict[date, N](lambda: zero), defaultdict[str, N](lambda: zero)
        for bill in self._billing.bills:
            if bill.unpaid:
                owing[market_day(bill.due)] = owing[market_day(bill.due)] + number(bill.unpaid)
        for week in self.weeks:
            owing.setdefault(week.payment, zero)
            for participant, total in totals[week.start].items():
                deposit = self._billing.deposits.get(participant) or Deposit(participant=participant, company="")
                free = number(deposit.for_bills) - applied[participant]
                used = larger(-larger(larger(-number(deposit.earmarked.get(week.start, ZERO)), -free), total), zero)
                applied[participant] = applied[participant] + used
                owing[week.payment] = owing[week.payment] - total - used
        paid = defaultdict[datetime, N](lambda: zero)
        for day, amount in owing.items():
            debt = larger(amount, zero)
            for at, part in (payment_time(day, self._rules), debt), (payout_time(day, self._rules), amount - debt):
                if self._inputs.now <= at <= self._until:
                    paid[at] = paid[at] + part
        return paid
