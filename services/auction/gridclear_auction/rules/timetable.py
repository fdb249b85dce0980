"""When auctions close, and when a quarter's units are billed and paid for."""

from datetime import date, datetime

from gridclear.calendars import AEST, DAY, Calendar, days
from gridclear.nem.billing_calendar import TO_SATURDAY, WEEK, week_start
from gridclear.rulebook import Rulebook
from gridclear_auction.rules.products import auction_month, first_day, quarter_of, shifted


def closing_time(auction: str, rules: Rulebook, calendar: Calendar) -> datetime:
    month = auction_month(auction)
    day = calendar.on_or_after(month.replace(day=rules.integer("auction.closing_day", month)))
    return datetime.combine(day, rules.time_of_day("auction.closing_time", month), AEST)


def billing_day(quarter: str, calendar: Calendar) -> date:
    return calendar.on_or_after(first_day(quarter))


def payment_day(quarter: str, rules: Rulebook, calendar: Calendar) -> date:
    start = first_day(quarter)
    return calendar.after(start - DAY, rules.integer("auction.payment_day", start))


def span(quarter: str) -> tuple[date, date]:
    return first_day(quarter), first_day(shifted(quarter, 1)) - DAY


def weeks_of(quarter: str, since: date) -> list[date]:
    """The billing weeks that have any of the quarter's days from `since` on."""
    first = week_start(max(first_day(quarter), since))
    return [first + count * WEEK for count in range((span(quarter)[1] - first) // WEEK + 1)]


def quarters_of(week: date) -> dict[str, list[date]]:
    parts: dict[str, list[date]] = {}
    for day in days(week, week + TO_SATURDAY):
        parts.setdefault(quarter_of(day), []).append(day)
    return parts
