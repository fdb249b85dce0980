"""The amount and the deadlines of a call notice (NER 3.3.11, 3.3.13) and of a default notice (NER 3.15.21)."""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import AEST, SYDNEY, Calendar
from gridclear.messages.credit import Response
from gridclear.money import CENT, ZERO
from gridclear.rulebook import Rulebook


def in_sydney(day: date, parameter: str, rules: Rulebook) -> datetime:
    """The time of day that a parameter gives in Sydney, as market time."""
    return datetime.combine(day, rules.time_of_day(parameter, day), SYDNEY).astimezone(AEST)


def spoken(deadline: datetime) -> str:
    return f"{deadline.astimezone(SYDNEY):%H:%M Sydney time on %Y-%m-%d}"


def call_amount(outstandings: Decimal, trading_limit: Decimal, typical_accrual: Decimal) -> Decimal:
    """For a company in breach, which may be by less than a cent."""
    return max(outstandings - typical_accrual, outstandings - trading_limit, CENT)


def deemed_given(issued: datetime, rules: Rulebook, calendar: Calendar) -> date:
    """A notice given after noon in Sydney counts as given on the next business day (3.3.13(b))."""
    day = issued.astimezone(SYDNEY).date()
    return calendar.after(day) if issued > in_sydney(day, "call.cutoff_time", rules) else day


def response_deadline(given: date, rules: Rulebook, calendar: Calendar) -> datetime:
    """11:00 in Sydney on the next business day (3.3.13(a))."""
    return in_sydney(calendar.after(given), "call.response_time", rules)


def cure_deadline(declared: datetime, rules: Rulebook, calendar: Calendar) -> datetime:
    """13:00 in Sydney on the next business day."""
    return in_sydney(calendar.after(declared.astimezone(SYDNEY).date()), "default.cure_time", rules)


def remaining(amount: Decimal, responses: Iterable[Response]) -> Decimal:
    """What a combination leaves (3.3.13(a)(4)). A higher limit counts there only through the credit support for it."""
    return max(amount - sum((each.amount for each in responses if each.kind != "credit_limit"), ZERO), ZERO)


def on_time(responses: Iterable[Response], deadline: datetime) -> list[Response]:
    """A response must come before 11:00, but a futures margin is paid in time at 11:00 itself (3.15.11B(d))."""
    return [each for each in responses if each.at < deadline or (each.kind == "futures" and each.at == deadline)]
