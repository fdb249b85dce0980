"""A company's own warning levels, and its daily summary."""

from datetime import datetime, time
from decimal import Decimal

from gridclear.calendars import DAY, MARKET_TIME, SYDNEY
from gridclear.messages.base import Event
from gridclear.messages.movement import SetAlerts
from gridclear.money import dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.moves.choices import CHOICES, AlertChoices
from gridclear_prudentials.moves.questions import last_day
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.tables import CALLS, LATEST_CALLS
from gridclear_prudentials.wem import assessment
from gridclear_prudentials.wem import tables as wem

handlers = Handlers()


class SummaryDue(Event):
    company: str


def _schedule(ctx: Context, choices: AlertChoices) -> None:
    name = key("summary", choices.company)
    if choices.summary_hour is None:
        ctx.unschedule(name)
        return
    zone = MARKET_TIME[ctx.need(directory.COMPANIES, choices.company).market]
    now = max(ctx.now, ctx.clock or ctx.now)  # so that a long stop brings one summary, not one for each day
    due = datetime.combine(now.astimezone(zone).date(), time(choices.summary_hour), zone)
    ctx.schedule(name, due if due > now else due + DAY, SummaryDue(company=choices.company))


@handlers.command(SetAlerts)
def set_alerts(ctx: Context, command: SetAlerts) -> AlertChoices:
    """Warnings are no part of the rules, and a breach is announced whatever is chosen."""
    participant, percents = subject(ctx, command.participant, None), tuple(sorted(set(command.warning_percents)))
    company = participant.company
    choices = ctx.put(
        CHOICES, company, AlertChoices(company=company, warning_percents=percents, summary_hour=command.summary_hour)
    )
    if participant.market == "NEM":
        current(ctx, company).change(ctx, warning_levels=choices.shares)
    else:
        assessment.save(ctx, ctx.need(wem.ACCOUNTS, company))
    _schedule(ctx, choices)
    return choices


def _rise(amount: Decimal) -> str:
    return f"{'up' if amount > 0 else 'down'} {dollars(abs(amount))}"


@handlers.on(SummaryDue)
def summarise(ctx: Context, event: SummaryDue) -> None:
    company, said = event.company, []
    if account := ctx.get(wem.ACCOUNTS, company):
        now = assessment.assessed(ctx, account).position
        if account.call:
            margin_call = ctx.need(wem.MARGIN_CALLS, account.call)
            due = margin_call.due.astimezone(MARKET_TIME["WEM"])
            said.append(
                f"{dollars(margin_call.remaining)} of a margin call is due by {due:%H:%M} AWST on {due:%Y-%m-%d}."
            )
    else:
        now = (move := last_day(ctx, company)).position
        if parts := ", ".join(f"{part.cause.replace('_', ' ')} {_rise(part.amount)}" for part in move.parts):
            said.append(f"Since {move.since:%Y-%m-%d %H:%M}: {parts}.")
        if (latest := ctx.get(LATEST_CALLS, company)) and (call := ctx.need(CALLS, latest.id)).status == "open":
            due = call.deadline.astimezone(SYDNEY)
            said.append(f"{dollars(call.remaining)} of a call is due before {due:%H:%M} Sydney time on {due:%Y-%m-%d}.")
    doubt = [] if now.complete else ["The position is incomplete, so more may be owed."]
    stands = f"{company}'s trading margin is {dollars(now.trading_margin)}"
    text = " ".join([f"{stands}, with outstandings of {dollars(now.outstandings)}.", *doubt, *said])
    ctx.notify("daily_summary", text, participant=company, market=now.market)
    _schedule(ctx, ctx.need(CHOICES, company))
