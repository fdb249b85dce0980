"""Explains a position: its parts, each day's accrual, each interval's amounts, and how it got here."""

from datetime import date, datetime, timedelta
from decimal import Decimal

from gridclear.calendars import days
from gridclear.messages.prudentials import ExplainPosition, GetPositionHistory, Position
from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO, cents
from gridclear.nem.accounts import Bill, CreditSupport
from gridclear.nem.intervals import locate, midnight
from gridclear.nem.movement import as_first_known
from gridclear.nem.workings import Working, in_dollars, workings
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.moves import journal
from gridclear_prudentials.positions.accounts import position, subject
from gridclear_prudentials.positions.accruals import exposure, trial
from gridclear_prudentials.positions.book import market_inputs, tape
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.security.credit_support import instruments
from gridclear_prudentials.tables import ACCRUALS, BILLS, MARKS

handlers = Handlers()


class DayAccrued(Model):
    day: date
    amount: Figure  # owed to the company, with GST


class PositionExplained(Model):
    """Unbilled = billed - (the days' accruals + known + charges), where `billed` is what statements have replaced."""

    position: Position
    days: list[DayAccrued]
    known: Figure = ZERO  # of intervals that lack an input; also owed to the company
    charges: Money
    billed: Figure
    bills: list[Bill]
    credit_support: list[CreditSupport]
    intervals: list[Working]


class Reading(Model):
    at: datetime
    outstandings: Money
    trading_limit: Money
    prices: dict[str, Decimal]


class PositionHistory(Model):
    company: str
    readings: list[Reading]


def accrued_by_day(ctx: Context, company: StoredExposure) -> dict[date, Decimal]:
    """In twelfths, owed to the company."""
    rows = ctx.items(ACCRUALS, key(company.company, ""))
    accrued = {date.fromisoformat(name.rpartition("|")[2]): row.twelfths for name, row in rows.items()}
    return accrued | ({company.accrued.open_day: company.today} if company.accrued.open_day else {})


@handlers.command(ExplainPosition)
def explain(ctx: Context, question: ExplainPosition) -> PositionExplained:
    company = exposure(ctx, subject(ctx, question.participant).company)
    intervals: list[Working] = []
    if day := question.day:
        prices, needs = tape(ctx, day), company.book.plan(ctx, day).needs
        for item in company.book.items(ctx, day):
            intervals += workings(item.subject, item.factor, item.terms, prices, needs)
    return PositionExplained(
        position=position(ctx, company.company),
        days=[DayAccrued(day=day, amount=in_dollars(value)) for day, value in accrued_by_day(ctx, company).items()],
        known=in_dollars(trial(ctx, company.company)[1].account.known_twelfths),
        charges=company.account.charges,
        billed=in_dollars(company.account.billed_twelfths),
        bills=ctx.scan(BILLS, key(company.company, "")),
        credit_support=instruments(ctx, company.company),
        intervals=sorted(intervals, key=lambda working: working.interval_end),
    )


@handlers.command(GetPositionHistory)
def history(ctx: Context, question: GetPositionHistory) -> PositionHistory:
    """Works back from now, one interval at a time, starting again from each mark that it passes."""
    company, readings = exposure(ctx, subject(ctx, question.participant).company), []
    if last := company.accrued.open_day:
        shown = min(question.last_day or last, last)
        first = shown - timedelta(days=question.days - 1)
        marks = list(ctx.between(MARKS, key(company.company, first), key(company.company, "")).values())
        last = next((day for mark in marks if (day := locate(mark.assessed_to)[0]) > shown), last)
        twelfths, limit = company.assessed_twelfths, company.account.trading_limit
        changes, back = journal.after(ctx, company.company, midnight(first)), reversed(list(days(first, last)))
        for end, amount, prices in as_first_known(company.book, market_inputs(ctx), changes, back):
            while marks and marks[-1].assessed_to >= end:
                mark = marks.pop()
                twelfths, limit = 12 * mark.outstandings, mark.trading_limit
            if end <= midnight(shown + timedelta(days=1)):
                readings.append(Reading(at=end, outstandings=cents(twelfths / 12), trading_limit=limit, prices=prices))
            twelfths += amount
    return PositionHistory(company=company.company, readings=readings[::-1])
