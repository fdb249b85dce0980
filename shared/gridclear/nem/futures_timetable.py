"""When a request must be registered (NER 3.3.2B(c)), and when margins are calculated and paid (3.15.11B)."""

from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from gridclear.calendars import AEST, DAY, SYDNEY, Calendar
from gridclear.rulebook import Rulebook

DayKind = Literal["first", "ordinary", "last"]

# A command runs ahead of a deadline at the same time, so one that sets a daily timer looks from just before it.
INSTANT = timedelta(microseconds=1)


class CalculationDay(NamedTuple):
    day: date
    kind: DayKind
    price_date: date  # of DSPt. The cash settlement price is dated the cash settlement day.


class ArrangementTerm(NamedTuple):
    start: date
    end: date
    last_trading_day: date
    cash_settlement_day: date


def sydney_day(at: datetime) -> date:
    return at.astimezone(SYDNEY).date()


def time_on(day: date, parameter: str, rules: Rulebook) -> datetime:
    """The Sydney time that a parameter names, on a day, in market time."""
    return datetime.combine(day, rules.time_of_day(parameter, day), SYDNEY).astimezone(AEST)


def next_time(after: datetime, parameter: str, rules: Rulebook) -> datetime:
    today = time_on(sydney_day(after), parameter, rules)
    return today if today > after else time_on(sydney_day(after) + DAY, parameter, rules)


def registration_deadline(received: datetime, rules: Rulebook, business: Calendar) -> datetime:
    """3.3.2B(c). It is silent on a day that is not a business day, which is taken as after hours."""
    day = sydney_day(received)
    if business.is_business_day(day):
        if received < (opening := time_on(day, "futures.desk_opens", rules)):
            return opening
        if received <= time_on(day, "futures.desk_closes", rules):
            return received.astimezone(AEST) + timedelta(minutes=rules.integer("futures.registration_minutes", day))
    return time_on(business.after(day), "futures.desk_opens", rules)


def first_calculation(start: date, exchange: Calendar) -> CalculationDay:
    """3.15.11B(a)(1). A starting day on which the exchange is closed rolls to its next business day."""
    price_date = exchange.on_or_after(start)
    return CalculationDay(exchange.after(price_date), "first", price_date)


def next_calculation(term: ArrangementTerm, priced_to: date | None, exchange: Calendar) -> CalculationDay | None:
    """The calculation after the one whose DSPt was of `priced_to`, if any is left (3.15.11B(a))."""
    if priced_to is None:
        return first_calculation(term.start, exchange)
    if priced_to > term.last_trading_day:
        return None
    price_date = exchange.after(priced_to)
    if (day := exchange.after(price_date)) <= min(term.end, term.last_trading_day):
        return CalculationDay(day, "ordinary", price_date)
    if term.end > term.last_trading_day:
        return CalculationDay(term.cash_settlement_day, "last", term.cash_settlement_day)
    return None


def payment_deadline(day: date, issued: datetime, rules: Rulebook, exchange: Calendar) -> datetime:
    """11:00 on the calculation day (3.15.11B(d)), or for a late invoice the first 11:00 that leaves time to pay."""
    earliest = issued
    if issued > time_on(day, "futures.invoice_time", rules):
        earliest += timedelta(minutes=rules.integer("futures.least_notice_minutes", day))
    while (due := time_on(day, "futures.payment_time", rules)) < earliest:
        day = exchange.after(day)
    return due
