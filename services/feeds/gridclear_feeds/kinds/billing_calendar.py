"""AEMO's BILLINGCALENDAR table: the statement and payment dates of each billing week."""

from collections import Counter

from gridclear.files import Layout, Row, Source
from gridclear.messages.feeds import Loaded, PublishBillingCalendar
from gridclear.messages.registry import BillingWeeksSet
from gridclear.nem.billing_calendar import BillingWeek, scheduled_week
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_feeds.kinds import ScheduledReader

BILLING_CALENDAR = Layout(
    "billing weeks",
    required={
        "start": ["STARTDATE"],
        "preliminary": ["PRELIMINARYSTATEMENTDATE"],
        "final": ["FINALSTATEMENTDATE"],
        "payment": ["PAYMENTDATE"],
    },
    optional={"revision1": ["REVISION1_STATEMENTDATE"], "revision2": ["REVISION2_STATEMENTDATE"]},
)

handlers = Handlers()


class CalendarReader(ScheduledReader):
    """A replay knows the calendar from its start."""

    def read(self, source: Source) -> None:
        weeks = {week.start: week for week in source.read(BILLING_CALENDAR, _week)}
        if weeks:
            self.add(PublishBillingCalendar(weeks=tuple(weeks.values())))


reader = CalendarReader


def _week(row: Row) -> BillingWeek:
    dates = {name: row.time(name).date() for name in BILLING_CALENDAR.required}
    revisions = tuple(row.time(name).date() for name in ("revision1", "revision2") if row.has(name))
    return BillingWeek(**dates, revisions=revisions)


@handlers.command(PublishBillingCalendar)
def publish_billing_calendar(ctx: Context, command: PublishBillingCalendar) -> Loaded:
    counts: Counter[str] = Counter()
    changed = []
    for week in command.weeks:
        if not week.revisions:  # a calendar without them leaves the usual ones in place
            usual = scheduled_week(week.start, directory.rules(ctx), directory.calendar(ctx)).revisions
            week = week.but(revisions=tuple(day for day in usual if day > week.payment))
        known = ctx.get(directory.BILLING_WEEKS, str(week.start))
        if known and dict(known) == dict(week):
            counts["repeated"] += 1
        else:
            counts["revised" if known else "loaded"] += 1
            changed.append(ctx.put(directory.BILLING_WEEKS, str(week.start), week))
    if changed:
        ctx.emit(BillingWeeksSet(weeks=tuple(changed)))
    return Loaded(kind="billing weeks", **counts)
