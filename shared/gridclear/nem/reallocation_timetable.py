"""When a request must be registered, and which of its intervals are ex ante."""

from datetime import date, datetime

from gridclear.calendars import AEST, Calendar
from gridclear.rulebook import Rulebook


def registration_deadline(start: date, final_statement: date, rules: Rulebook, calendar: Calendar) -> datetime:
    """Close of business on business day 16 after the first day, and before that week's final statement (5.6(e))."""
    last_day = min(
        calendar.after(start, rules.integer("reallocation.ex_post_days", start)), calendar.after(final_statement, -1)
    )
    return datetime.combine(last_day, rules.time_of_day("reallocation.close_of_business", start), AEST)


def first_ex_ante_day(registered: date, rules: Rulebook, calendar: Calendar, opted_in: bool = False) -> date:
    """Intervals from the 7th business day after registration count towards credit limits.

    It is the 14th if either party has `opted_in` to margin offsets.
    """
    name = "reallocation.ex_ante_days_with_offsets" if opted_in else "reallocation.ex_ante_days"
    return calendar.after(registered, rules.integer(name, registered))


def needs_check(start: date, ex_ante_from: date) -> bool:
    """Every ex post interval is checked, past or to come (1.2.1, 5.3(b))."""
    return start < ex_ante_from
