"""When each thing happens to a trading month or week."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

from gridclear.calendars import DAY, Calendar
from gridclear.rulebook import Rulebook
from gridclear.wem.periods import at, first_day, shifted

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Billing(NamedTuple):
    issue: datetime
    due: datetime


class Timetable(NamedTuple):
    """A parameter applies as it stands on the first day of the period."""

    rules: Rulebook
    calendar: Calendar

    def _count(self, day: date, days: str, time_of_day: str, dated: date, sign: int = 1) -> datetime:
        found = self.calendar.after(day, sign * self.rules.integer(days, dated))
        return at(found, self.rules.time_of_day(time_of_day, dated))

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
            self._count(eve, "wem.payment_day", "wem.payment_time", dated),
        )

    def week_end(self, day: date) -> date:
        """The last trading day of the week that holds `day`."""
        starts_on = _WEEKDAYS.index(self.rules.choice("wem.week_starts", day))
        return day + timedelta(days=(starts_on - 1 - day.weekday()) % 7)

    def stem(self, first: date, last: date) -> Billing:
        return Billing(
            self._count(last, "wem.stem_invoice_days", "wem.statement_time", first),
            self._count(last, "wem.stem_payment_days", "wem.payment_time", first),
        )

    def due_after(self, issued: date) -> datetime:
        """When a statement that is issued outside the timetable falls due."""
        return self._count(issued, "wem.notice_days", "wem.payment_time", issued)
