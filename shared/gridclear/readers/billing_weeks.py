"""AEMO's BILLINGCALENDAR table: the statement and payment dates of each billing week."""

from gridclear.files import Layout, Row, Source
from gridclear.nem.billing_calendar import BillingWeek

BILLING_CALENDAR = Layout(
    "billing weeks",
    required={
        "start": ["STARTDATE"],
        "preliminary": ["PRELIMINARYSTATEMENTDATE"],
        "final": ["FINALSTATEMENTDATE"],
        "payment": ["PAYMENTDATE"],
    },
    optional={f"revision{number}": [f"REVISION{number}_STATEMENTDATE"] for number in range(3)},
)


def _week(row: Row) -> BillingWeek:
    dates = {name: row.time(name).date() for name in BILLING_CALENDAR.required}
    revisions = tuple(row.time(name).date() for name in ("revision0", "revision1", "revision2") if row.has(name))
    return BillingWeek(**dates, revisions=revisions)


def read_weeks(source: Source) -> tuple[BillingWeek, ...]:
    return tuple({week.start: week for week in source.read(BILLING_CALENDAR, _week)}.values())
