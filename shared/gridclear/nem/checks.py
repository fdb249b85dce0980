"""The prudential checks of the NEM. Commands, what-ifs and cures all call these."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from gridclear import levels
from gridclear.calendars import days
from gridclear.errors import Refusal
from gridclear.money import ZERO, Twelfths
from gridclear.nem.book import Book
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import interval_end, market_day
from gridclear.nem.tape import Tape
from gridclear.nem.terms import Reallocation
from gridclear.nem.valuation import applies, reallocation_terms

CLAUSE = "Reallocation Procedure 5.3(b)"


def doubtful_days(inputs: MarketInputs, book: Book) -> Iterator[Tape]:
    """The days so far on which something that the company ever needs is not wholly known."""
    for day in days(max(book.first_day, market_day(inputs.opened)), market_day(inputs.elapsed)):
        if not book.needs.issubset(inputs.whole(day)):
            yield inputs.tape(day)


def margin_for_checks(inputs: MarketInputs, company: Exposure) -> Fraction:
    """The trading margin, less any debt that is known but waits on another region's price to be assessed."""
    waiting = ZERO
    for prices in doubtful_days(inputs, company.book):
        if (plan := company.book.day_plan(inputs, prices.day)).terms and prices.spans(plan.needs) != prices.spans(
            frozenset()
        ):
            waiting -= plan.value(prices, prices.count)
            for item in company.book.day_items(inputs, prices.day):
                needs = item.terms[0].series.needs  # a swap's fixed side counts only beside its price
                waiting += item.factor * sum(prices.value(term, term.series.needs or needs) for term in item.terms)
    return company.margin + Fraction(min(waiting, ZERO)) / 12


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


def reallocation(inputs: MarketInputs, company: Exposure, held: Decimal, leg: Reallocation) -> Fraction:
    """One party's side of the check (Reallocation Procedure 5.3(b)): the margin to hold, or a `Refusal`."""
    if (rise := Fraction(-company.book.side(leg) * past_value(inputs, leg)) / 12) > 0:
        levels.require_room(company.company, margin_for_checks(inputs, company), held, rise, CLAUSE)
    return rise
