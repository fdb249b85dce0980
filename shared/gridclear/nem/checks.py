"""The prudential checks of the NEM. Commands, what-ifs and cures all call these."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from gridclear import levels
from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.gate import Cover
from gridclear.money import ZERO, Twelfths
from gridclear.nem import gaps
from gridclear.nem.accounts import Bill, CreditSupport, lapsing_by
from gridclear.nem.ahead import Ahead
from gridclear.nem.billing_calendar import payment_time
from gridclear.nem.book import Book
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import interval_end, market_day, periods
from gridclear.nem.reallocation_timetable import first_ex_ante_day
from gridclear.nem.terms import Reallocation
from gridclear.nem.valuation import applies, reallocation_terms

CLAUSE = "Reallocation Procedure 5.3(b)"


def margin_for_checks(inputs: MarketInputs, company: Exposure) -> Fraction:
    """The trading margin, less any debt that is known but waits on another price, overdue or not."""
    among = {*gaps.doubtful_days(inputs, company.book), *gaps.recent_days(inputs, company.book)}
    waiting = sum((day.waiting for day in company.day_gaps(inputs, among).values()), ZERO)
    return Fraction(12 * company.account.trading_limit - company.assessed_twelfths + min(waiting, ZERO)) / 12


class Backing(NamedTuple):
    """What a check needs beside a company's exposure."""

    held: Decimal = ZERO
    support: Sequence[CreditSupport] = ()
    bills: Sequence[Bill] = ()
    in_default: bool = False


def _relied_on(inputs: MarketInputs, company: Exposure, backing: Backing, last: date) -> Cover:
    """Only guarantees that last until the debts of the day `last` are due, and only credit that will be paid."""
    due = payment_time(inputs.billing_week(last).payment, inputs.rules)
    return Cover(
        company.company,
        margin_for_checks(inputs, company),
        held=backing.held,
        lapsing=lapsing_by(backing.support, inputs.now, due),
        doubtful=-sum((bill.unpaid for bill in backing.bills if bill.unpaid < 0 and bill.due <= inputs.now), ZERO),
    )


def _horizon(inputs: MarketInputs) -> date:
    """The end of the period that a credit limit covers."""
    length = sum(inputs.rules.integer(f"credit.{name}_days", inputs.today) for name in ("outstandings", "reaction"))
    return inputs.today + length * DAY


def debits_to_come(inputs: MarketInputs, book: Book) -> Fraction:
    """The most that registered reallocations will add to outstandings. The company's own generation can offset them."""
    if not (legs := [leg for leg in book.legs if leg.end >= market_day(inputs.elapsed)]):
        return Fraction()
    ahead, last = Ahead(inputs), min(_horizon(inputs), max(inputs.today, *(leg.end for leg in legs)))
    alone, with_energy = (accumulate(ahead.to_come(Book(book.company, own, legs), last)) for own in ((), book.points))
    return Fraction(-min(ZERO, *map(max, alone, with_energy))) / 12


def cover(inputs: MarketInputs, company: Exposure, backing: Backing) -> Cover:
    """For the gate. The exposure must have been reviewed."""
    assert company.missing is not None
    found = _relied_on(inputs, company, backing, inputs.today)
    return replace(found, to_come=debits_to_come(inputs, company.book), missing=company.missing)


def priced_value(inputs: MarketInputs, leg: Reallocation, needed_to: datetime | None = None) -> Twelfths:
    """What a reallocation's past intervals with a price are worth to its credit party.

    Refused if one that ends by `needed_to` has none.
    """
    total = ZERO
    for day in days(leg.start, min(leg.end, market_day(inputs.elapsed))):
        if span := applies(leg, day, inputs.calendars[leg.calendar]):
            prices, terms = inputs.tape(day), reallocation_terms(leg, day, span)
            missing = prices.missing(terms[0]) if needed_to and leg.agreement != "$" else []
            if needed_to and missing and (end := interval_end(day, missing[0])) <= needed_to:
                reason = f"It cannot be checked yet: {leg.region} has no price for {end:%Y-%m-%d %H:%M}."
                raise Refusal("price_missing", reason, CLAUSE)
            total += sum(prices.value(term, terms[0].series.needs) for term in terms)
    return total


def past_value(inputs: MarketInputs, reallocation: Reallocation) -> Twelfths:
    """What the intervals already past are worth to the credit party. An overdue price is never taken as zero."""
    return priced_value(inputs, reallocation, inputs.now - inputs.grace)


def _projected(inputs: MarketInputs, ahead: Ahead, company: Exposure, last: date) -> Fraction:
    """The trading margin at the end of the day `last`, with any gaps filled in and nothing paid."""
    book = company.book
    open_days = sorted({*gaps.doubtful_days(inputs, book), *days(market_day(inputs.overdue), last)})
    begun = (day for day in open_days if day <= market_day(inputs.elapsed))
    counted = sum((book.day_plan(inputs, day).value(inputs.tape(day), periods(day)) for day in begun), ZERO)
    twelfths = company.assessed_twelfths + counted - sum(ahead.worth(book, open_days))
    return Fraction(12 * company.account.trading_limit - twelfths) / 12


def reallocation(
    inputs: MarketInputs, company: Exposure, backing: Backing, leg: Reallocation, ahead: Ahead | None = None
) -> Fraction:
    """One party's side of the check (Reallocation Procedure 5.3(b)): the margin to hold, or a `Refusal`.

    It is made on the intervals that are past, and again on outstandings projected to the first ex ante day. The
    longer lead of margin offsets stretches the projection only as far as the request runs.
    """
    name, ahead, alone = company.company, ahead or Ahead(inputs), Book(company.company, (), [leg])
    usual = first_ex_ante_day(inputs.today, inputs.rules, inputs.calendars["NEM"])
    last = min(leg.ex_ante_from, max(usual, leg.end + DAY)) - DAY

    def rise_by(day: date) -> Fraction:
        return Fraction(-sum(ahead.worth(alone, days(leg.start, min(leg.end, day))), ZERO)) / 12

    past, whole = Fraction(-company.book.side(leg) * past_value(inputs, leg)) / 12, rise_by(last)
    if past > 0 or whole > 0:
        sure = _relied_on(inputs, company, backing, max(inputs.today, min(leg.end, last)))
        levels.require_room(name, sure.free, ZERO, past, CLAUSE)
        if whole > 0:
            levels.require_room(
                name, replace(sure, margin=_projected(inputs, ahead, company, last)).free, ZERO, whole, CLAUSE
            )
    if backing.in_default and rise_by(max(leg.start, inputs.today) + (_horizon(inputs) - inputs.today)) > 0:
        raise Refusal("insufficient_margin", f"{name} is in default, so it cannot take on a debit.", CLAUSE)
    return max(past, whole)


def deregistration(inputs: MarketInputs, company: Exposure, backing: Backing, shortened: Reallocation) -> Fraction:
    """Giving up a credit must not uncover debits that were registered against it. Returns the margin to hold."""
    before = cover(inputs, company, backing)
    rise = debits_to_come(inputs, company.book.with_leg(shortened)) - before.to_come
    levels.require_room(company.company, before.free, ZERO, rise, "Reallocation Procedure 7.2")
    return rise
