"""Answers why a position moved, what each week adds to it, and where it is heading."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import islice

from gridclear.calendars import AEST, DAY, days
from gridclear.errors import Refusal
from gridclear.messages.movement import (
    LIMIT_CAUSES,
    ExplainMove,
    GetTrend,
    ListWeeksOwed,
    MoveInterval,
    PositionMove,
    Trend,
    WeekOwed,
    WeeksOwed,
)
from gridclear.money import ZERO, cents, percent
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.book import Book
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day
from gridclear.nem.movement import MoveAnalysis
from gridclear.nem.valuation import energy_terms, metered_twelfths
from gridclear.nem.workings import in_dollars
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.moves import journal
from gridclear_prudentials.positions.accounts import position, subject
from gridclear_prudentials.positions.accruals import exposure, trial
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.positions.explanation import accrued_by_day
from gridclear_prudentials.positions.holds import held
from gridclear_prudentials.tables import BILLS, WEEK_CHARGES

LONGEST = timedelta(days=366)
FURTHEST_BREACH = 35  # days
OUTLINE = 12  # steps in a day

handlers = Handlers()


def _explained(ctx: Context, company: str, asked: datetime) -> tuple[PositionMove, MoveAnalysis]:
    inputs, now = trial(ctx, company)
    starts = {"": asked, "The market opened then.": inputs.opened}
    if began := journal.kept_from(ctx, now.account):
        starts["Changes before then were not recorded."] = began
    changes = journal.after(ctx, company, max(starts.values()))
    if rules := [change.at for change in changes if change.cause is None]:
        starts["GST or a business day was changed then, which revalued what came before."] = max(rules)
    note, since = max(starts.items(), key=lambda start: start[1])
    changes = [change for change in changes if change.at > since]
    analysis, standing = (
        MoveAnalysis(now.book, inputs, changes, since, now.account.known_twelfths),
        now.position(held(ctx, company)),
    )
    parts, limit_parts = analysis.parts(now.twelfths), analysis.parts(12 * standing.trading_limit, of_limit=True)
    change, limit_change = (sum((part.amount for part in found), ZERO) for found in (parts, limit_parts))
    move = PositionMove(
        company=company,
        since=since.astimezone(AEST),
        note=note,
        outstandings_then=standing.outstandings - change,
        trading_limit_then=standing.trading_limit - limit_change,
        position=standing,
        change=change,
        parts=parts,
        limit_change=limit_change,
        limit_parts=limit_parts,
        events=tuple(event.but(at=event.at.astimezone(AEST)) for event in analysis.events),
        intervals=(),
        interval_count=0,
    )
    return move, analysis


def last_day(ctx: Context, company: str) -> PositionMove:
    return _explained(ctx, company, ctx.now - DAY)[0]


@handlers.command(ExplainMove)
def explain_move(ctx: Context, question: ExplainMove) -> PositionMove:
    company, since = subject(ctx, question.participant).company, question.since or ctx.now - DAY
    if since > ctx.now:
        raise Refusal("bad_input", "since: expected a time that has passed")
    if max(since, market_inputs(ctx).opened) < ctx.now - LONGEST:
        raise Refusal("bad_input", f"since: expected a time in the last {LONGEST.days} days")
    move, analysis = _explained(ctx, company, since)
    if not question.cause:
        return move
    found = analysis.intervals(
        question.cause, lambda region, name: question.region in (None, region) and question.subject in (None, name)
    )
    listed = (MoveInterval.trusted(interval_end=end, amount=in_dollars(amount)) for end, amount in found.items())
    return move.but(intervals=tuple(islice(listed, question.intervals)), interval_count=len(found))


@handlers.command(GetTrend)
def trend(ctx: Context, question: GetTrend) -> Trend:
    company = subject(ctx, question.participant).company
    move, analysis = _explained(ctx, company, ctx.now - DAY)
    now, span = move.position, ctx.now - move.since
    steps = [move.since + span * step / OUTLINE for step in range(OUTLINE + 1)]
    accrued = analysis.accrued(steps)
    events = [event for event in move.events if event.cause not in LIMIT_CAUSES]
    outline = (
        move.outstandings_then + cents(twelfths / 12) + sum((one.amount for one in events if one.at <= at), ZERO)
        for at, twelfths in zip(steps, accrued, strict=True)
    )
    spans_left = 12 * now.trading_margin / accrued[-1] if accrued[-1] > 0 and now.trading_margin >= 0 else None
    is_near = spans_left is not None and span and spans_left <= FURTHEST_BREACH * DAY // span
    return Trend(
        change=move.change if span == DAY else None,
        outline=tuple(outline),
        breach_at=ctx.now + span * float(spans_left or 0) if is_near else None,
    )


def _estimated(book: Book, inputs: MarketInputs, among: Iterable[date]) -> tuple[Decimal, Decimal]:
    """The value of the energy that is estimated, and of all of it, whichever way it flows."""
    estimated = whole = ZERO
    for day in among:
        prices = inputs.tape(day)
        for point in book.points:
            metered = (reading := inputs.reading(day, point.meter)) and metered_twelfths(reading)
            for term in energy_terms(point, day, reading):
                whole += (worth := abs(prices.value(term)))
                estimated += ZERO if metered and metered[term.span[0]] is not None else worth
    return estimated, whole


@handlers.command(ListWeeksOwed)
def weeks(ctx: Context, question: ListWeeksOwed) -> WeeksOwed:
    company = exposure(ctx, name := subject(ctx, question.participant).company)
    inputs, bills = market_inputs(ctx), ctx.scan(BILLS, key(name, ""))
    unbilled, unpaid = defaultdict[date, Decimal](Decimal), defaultdict[date, Decimal](Decimal)
    for day, twelfths in accrued_by_day(ctx, company).items():
        unbilled[week_start(day)] -= twelfths
    for place, charges in ctx.items(WEEK_CHARGES, key(name, "")).items():
        unbilled[date.fromisoformat(place.split("|")[1])] -= 12 * charges.amount
    for bill in bills:
        unbilled[bill.period_start] += bill.accrued_twelfths
        unpaid[bill.period_start] += bill.unpaid
    shares = {
        start: _estimated(company.book, inputs, days(start, min(start + 6 * DAY, market_day(inputs.elapsed))))
        for start in unbilled.keys() - {bill.period_start for bill in bills}
    }
    owed = tuple(
        WeekOwed(
            period_start=start,
            payment=inputs.billing_week(start).payment,
            unbilled=amount,
            unpaid=unpaid[start],
            total=amount + unpaid[start],
            estimated_percent=percent(*shares[start]) if start in shares else None,
        )
        for start, twelfths in sorted(unbilled.items())
        if (amount := cents(twelfths / 12)) or unpaid[start]
    )
    now = position(ctx, name)
    return WeeksOwed(
        position=now,
        weeks=owed,
        other=now.outstandings + now.deposits - sum((week.total for week in owed), ZERO),
        estimated_percent=percent(*(sum((share[side] for share in shares.values()), ZERO) for side in (0, 1))),
    )
