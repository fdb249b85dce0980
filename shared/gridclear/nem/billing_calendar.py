"""Billing weeks, and the days of their statements and payments."""

from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Self

from pydantic import model_validator

from gridclear.calendars import AEST, DAY, SYDNEY, Calendar
from gridclear.model import FIRST_YEAR, LAST_YEAR, Day, Model
from gridclear.rulebook import Rulebook

WEEK = timedelta(days=7)
TO_SATURDAY = timedelta(days=6)


@lru_cache(4096)
def week_start(day: date) -> date:
    """Billing weeks run from Sunday to Saturday."""
    return day - timedelta(days=(day.weekday() + 1) % 7)


def week_number(day: date) -> tuple[int, int]:
    """The billing year and week. Week 1 contains 1 January."""
    year = (week_start(day) + TO_SATURDAY).year
    return year, (week_start(day) - week_start(date(year, 1, 1))) // WEEK + 1


def numbered_week(year: int, number: int) -> date:
    """The Sunday of a billing year's week. A `ValueError` says what was expected."""
    if FIRST_YEAR <= year <= LAST_YEAR and 1 <= number <= 53:
        start = week_start(date(year, 1, 1)) + (number - 1) * WEEK
        if week_number(start) == (year, number):
            return start
    raise ValueError(f"a billing week of {year}")


class BillingWeek(Model):
    start: Day
    preliminary: Day
    final: Day
    payment: Day
    revisions: tuple[Day, ...] = ()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start != week_start(self.start):
            raise ValueError(f"a billing week starts on a Sunday, and {self.start} is a {self.start:%A}")
        dates = [self.preliminary, self.final, self.payment, *self.revisions]
        if self.preliminary <= self.end or dates != sorted(dates) or self.payment == self.final:
            raise ValueError("expected the week's end, preliminary, final, payment and revisions in that order")
        return self

    @property
    def end(self) -> date:
        return self.start + TO_SATURDAY


def _routine_revisions(start: date, rules: Rulebook, calendar: Calendar) -> list[date]:
    end, weeks = start + TO_SATURDAY, rules.numbers("billing.revision_weeks", start)
    if not weeks or any(weeks):
        return [calendar.after(end + int(count) * WEEK) for count in weeks]
    return [calendar.on_or_after(end + int(count) * DAY) for count in rules.numbers("billing.revision_days", start)]


def scheduled_week(start: date, rules: Rulebook, calendar: Calendar) -> BillingWeek:
    """The week's dates by the rule parameters. Each is kept after the one that it follows."""
    end = start + TO_SATURDAY
    preliminary, final, payment, early = (
        calendar.after(end, rules.integer(f"billing.{name}_days", start))
        for name in ("preliminary", "final", "payment", "early_revision")
    )
    payment = max(payment, calendar.after(final))
    routine = _routine_revisions(start, rules, calendar)
    revisions = tuple(sorted({day for day in (early, *routine) if day > payment}))
    return BillingWeek.trusted(
        start=start, preliminary=min(preliminary, final), final=final, payment=payment, revisions=revisions
    )


def with_usual_revisions(week: BillingWeek, rules: Rulebook, calendar: Calendar) -> BillingWeek:
    """A calendar that gives no revisions keeps the usual ones, and one that gives only the routine keeps the early."""
    usual = [day for day in scheduled_week(week.start, rules, calendar).revisions if day > week.payment]
    if not week.revisions:
        return week.but(revisions=tuple(usual))
    routine = _routine_revisions(week.start, rules, calendar)
    if not (usual and routine) or usual[0] >= min(routine):
        return week
    halfway = usual[0] + (min(routine) - usual[0]) // 2
    if week.revisions[0] > halfway:
        return week.but(revisions=(usual[0], *week.revisions))
    return week if week.revisions[-1] > halfway else week.but(revisions=(*week.revisions, *usual[1:]))


def statement_time(day: date, rules: Rulebook) -> datetime:
    return datetime.combine(day, rules.time_of_day("billing.statement_time", day), AEST)


def payment_time(day: date, rules: Rulebook) -> datetime:
    return datetime.combine(day, rules.time_of_day("billing.payment_time", day), SYDNEY).astimezone(AEST)


def payout_time(day: date, rules: Rulebook) -> datetime:
    return datetime.combine(day, rules.time_of_day("billing.payout_time", day), SYDNEY).astimezone(AEST)
