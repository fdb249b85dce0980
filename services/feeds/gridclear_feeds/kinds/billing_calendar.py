"""Billing weeks whose dates are fixed by a file."""

from collections import Counter

from gridclear.files import Source
from gridclear.messages.feeds import Loaded, PublishBillingCalendar
from gridclear.messages.registry import BillingWeeksSet
from gridclear.nem.billing_calendar import with_usual_revisions
from gridclear.readers.billing_weeks import read_weeks
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_feeds.kinds import ScheduledReader

handlers = Handlers()


class CalendarReader(ScheduledReader):
    """A replay knows the calendar from its start."""

    def read(self, source: Source) -> None:
        if weeks := read_weeks(source):
            self.add(PublishBillingCalendar(weeks=weeks))


reader = CalendarReader


@handlers.command(PublishBillingCalendar)
def publish_billing_calendar(ctx: Context, command: PublishBillingCalendar) -> Loaded:
    counts: Counter[str] = Counter()
    changed = []
    for given in command.weeks:
        week = with_usual_revisions(given, directory.rules(ctx), directory.calendar(ctx))
        known = ctx.get(directory.BILLING_WEEKS, str(week.start))
        if known and dict(known) == dict(week):
            counts["repeated"] += 1
        else:
            counts["revised" if known else "loaded"] += 1
            changed.append(ctx.put(directory.BILLING_WEEKS, str(week.start), week))
    if changed:
        ctx.emit(BillingWeeksSet(weeks=tuple(changed)))
    return Loaded(kind="billing weeks", **counts)
