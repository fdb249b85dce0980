"""When each thing happens to a trading month or week."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from types import MappingProxyType
from typing import NamedTuple

from gridclear.calendars import DAY, Calendar
from gridclear.rulebook import Rulebook
from gridclear.wem.periods import at, first_day, month_of, saturday, shifted

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Billing(NamedTuple):
    issue: datetime
    due: datetime


class Timetable(NamedTuple):
    """A parameter applies as it stands on the first day of the period."""

    rules: Rulebook
    calendar: Calendar
    sydney: Calendar = Calendar("NSW1")
    published: Mapping[date, tuple[date, date]] = MappingProxyType({})  # statement and payment days, by Saturday

    def _count(self, day: date, days: str, time_of_day: str, dated: date, sign: int = 1) -> datetime:
        found = self.calendar.after(day, sign * self.rules.integer(days, dated))
        return at(found, self.rules.time_of_day(time_of_day, dated))

    def _payable(self, due: datetime) -> datetime:
        """A statement is not paid on a Sydney public holiday, or its bank holiday (glossary, Business Day)."""
        day = due.date()
        while not self.sydney.is_business_day(day) or (day.month, day.weekday(), (day.day - 1) // 7) == (8, 0, 0):
            if day.weekday() > 4 and self.calendar.is_business_day(day):
                break  # the operator made it one
            day = self.calendar.after(day)
        return at(day, due.time())

    def window_opens(self, month: str) -> datetime:
        """When allocations open (WEM Rules 9.4)."""
        return self._count(first_day(month), "wem.window_days", "wem.opening_time", first_day(month), -1)

    def indicative_ircr(self, month: str) -> datetime:
        return self._count(first_day(month), "wem.indicative_ircr_days", "wem.opening_time", first_day(month), -1)

    def initial_ircr(self, month: str) -> datetime:
        closes = self.meter_deadline(month).date()
        return self._count(closes, "wem.initial_ircr_days", "wem.closing_time", first_day(month), -1)

    def meter_deadline(self, month: str, months_later: int = 2) -> datetime:
        """For the initial statement, when allocations close too; or for the adjustment that many months later."""
        eve = first_day(shifted(month, months_later)) - DAY
        return self._count(eve, "wem.meter_deadline_day", "wem.closing_time", first_day(month))

    def adjustment_months(self, month: str) -> list[int]:
        return sorted({int(later) for later in self.rules.numbers("wem.adjustment_months", first_day(month))})

    def adjustable_until(self, month: str) -> datetime:
        """The time of the month's last adjustment, after which nothing in it can be settled again."""
        return self.non_stem(month, max(self.adjustment_months(month), default=2)).issue

    def non_stem(self, month: str, months_later: int = 2) -> Billing:
        eve, dated = first_day(shifted(month, months_later)) - DAY, first_day(month)
        return Billing(
            self._count(eve, "wem.invoice_day", "wem.statement_time", dated),
            self._payable(self._count(eve, "wem.payment_day", "wem.payment_time", dated)),
        )

    def week_end(self, day: date) -> date:
        """The last trading day of the week that holds `day`."""
        starts_on = _WEEKDAYS.index(self.rules.choice("wem.week_starts", day))
        return day + timedelta(days=(starts_on - 1 - day.weekday()) % 7)

    def stem(self, first: date, last: date) -> Billing:
        return Billing(
            self._count(last, "wem.stem_invoice_days", "wem.statement_time", first),
            self._payable(self._count(last, "wem.stem_payment_days", "wem.payment_time", first)),
        )

    def weekly_from(self) -> date:
        """The first trading day of the weekly rules."""
        changes = self.rules.changes("wem.rules")
        return min((day for day in changes if self.rules.choice("wem.rules", day) == "weekly"), default=date.max)

    def weekly_meter_deadline(self, day: date) -> datetime:
        """For the week that holds `day`, counted from the Sunday on which it closes (WEM Rules 9.3.1)."""
        deadline = saturday(day) + DAY + timedelta(days=self.rules.integer("wem.weekly_meter_days", day))
        return at(deadline, self.rules.time_of_day("wem.closing_time", day))

    def weekly(self, day: date, weeks_later: int = 0) -> Billing:
        """For the week that holds `day`, or its adjustment with a later week's statements (WEM Rules 9.3.1, 9.3.7)."""
        if dates := self.published.get(saturday(day) + timedelta(weeks=weeks_later)):
            times = (self.rules.time_of_day(name, day) for name in ("wem.statement_time", "wem.payment_time"))
            return Billing(*map(at, dates, times))
        deadline = self.weekly_meter_deadline(day).date() + timedelta(weeks=weeks_later)
        issue = self._count(deadline, "wem.weekly_invoice_days", "wem.statement_time", day)
        return Billing(
            issue, self._payable(self._count(issue.date(), "wem.weekly_payment_days", "wem.payment_time", day))
        )

    def adjustment_weeks(self, day: date) -> list[int]:
        return sorted({int(later) for later in self.rules.numbers("wem.adjustment_weeks", day)})

    def initial(self, day: date) -> Billing:
        """The statement that first bills the day's energy, under the rules of that day."""
        return self.weekly(day) if day >= self.weekly_from() else self.non_stem(month_of(day))

    def last_adjustment(self, day: date) -> datetime:
        if day < self.weekly_from():
            return self.adjustable_until(month_of(day))
        return self.weekly(day, max(self.adjustment_weeks(day), default=0)).issue

    def ircr_runs(self, month: str) -> dict[str, datetime]:
        """When the month's IRCRs are determined, and then adjusted (WEM Rules 4.1.24, 4.28.11A)."""
        if (first := first_day(month)) < self.weekly_from():
            adjusted = {f"adjusted+{n}": self.meter_deadline(month, n) for n in self.adjustment_months(month)}
            return {"initial": self.initial_ircr(month), **adjusted}
        weeks = {"initial": 0} | {f"adjusted+{n}w": n for n in self.adjustment_weeks(first)}
        closing = self.rules.time_of_day("wem.closing_time", first)
        return {name: at(self.weekly(first, later).issue.date(), closing) for name, later in weeks.items()}

    def allocations_close(self, day: date) -> datetime:
        """For a trading day under the weekly rules (WEM Rules 4.30.1)."""
        return at(day - DAY, self.rules.time_of_day("wem.closing_time", day))

    def due_after(self, issued: date) -> datetime:
        """When a statement that is issued outside the timetable falls due."""
        return self._payable(self._count(issued, "wem.notice_days", "wem.payment_time", issued))
