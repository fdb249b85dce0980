"""The clearing participant's confirmations: the one that registers a request, and the daily ones (NER 3.3.2B)."""

from datetime import datetime

from gridclear.messages.base import Event
from gridclear.messages.futures import ConfirmFuturesHolding, FuturesOffsetRegistered
from gridclear.money import dollars
from gridclear.nem import futures_lodgement as lodgement
from gridclear.nem import futures_timetable as timetable
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_futures import arrangements, invoicing, requests, termination
from gridclear_futures.tables import ACCOUNTS, ARRANGEMENTS, Arrangement, MarginAccount

handlers = Handlers()


class FuturesConfirmationsDue(Event):
    """A timer, each evening while any arrangement has the condition."""


def _backed_together(ctx: Context, arrangement: Arrangement) -> list[Arrangement]:
    """The company's registered arrangements that rest on the same holding."""
    holding = arrangement.clearing_participant, arrangement.contract
    rows = arrangements.live(ctx, arrangement.company)
    return [row for row in rows if row.status == "registered" and (row.clearing_participant, row.contract) == holding]


@handlers.command(ConfirmFuturesHolding)
def confirm(ctx: Context, command: ConfirmFuturesHolding) -> Arrangement:
    """The first confirmation registers a request (NER 3.3.2B(b)(2)). Later ones meet its condition (3.3.2B(e))."""
    arrangement = arrangements.find(ctx, command.ref, "3.3.2B(b)(2)")
    arrangements.require_sender(ctx, arrangement.clearing_participant, "confirm this holding", "3.3.2B(b)(2)")
    if arrangement.status == "requested":
        _register(ctx, arrangement, command.contracts_held)
    else:
        arrangements.require(arrangement, "registered", "confirmed", "3.3.2B(e)")
    _note_holding(ctx, _backed_together(ctx, arrangement), command.contracts_held)
    return ctx.need(ARRANGEMENTS, arrangement.id)


def _register(ctx: Context, arrangement: Arrangement, held: int) -> None:
    requests.check_standing(ctx, directory.participant(ctx, arrangement.participant))
    first = max(arrangement.start, arrangements.today(ctx))
    together = [arrangement, *_backed_together(ctx, arrangement)]
    if held < (needed := lodgement.contracts_needed(together, min(first, arrangement.end), arrangement.end)):
        others = " with the company's other arrangements" if needed > arrangement.contracts else ""
        problem = f"{held:,} {arrangement.contract} is less than the {needed:,} that {arrangement.id} needs{others}"
        raise lodgement.bad_field("contracts_held", problem, "(2)")
    requests.stop_deadlines(ctx, arrangement)
    arrangement = arrangements.save(ctx, arrangement.but(status="registered", registered_at=ctx.now))
    owner = {"participant": arrangement.participant, "company": arrangement.company}
    ctx.put(ACCOUNTS, arrangement.id, MarginAccount.model_validate(owner | {"arrangement": arrangement.id}))
    ctx.emit(FuturesOffsetRegistered(offset=arrangement.offset()))
    late = ctx.now > arrangement.deadline
    arrangements.tell(ctx, arrangement, "registered", _details(arrangement, held), clearing=True, late=late)
    termination.schedule_expiry(ctx, arrangement)
    invoicing.begin(ctx, arrangement)
    if arrangement.daily_confirmation:
        _schedule(ctx, ctx.now - timetable.INSTANT)


def _details(row: Arrangement, held: int) -> str:
    """3.3.2B(d): the notice of registration confirms all that paragraph (b) lists."""
    conditions = ["a daily confirmation of the holding"] * row.daily_confirmation + list(row.conditions)
    return (
        f"is registered from {row.start} to {row.end}: {row.contracts:,} {row.contract} ({row.region} "
        f"{row.load_shape}, {row.mwh_per_contract:,f} MWh each, intervals ending {row.first_interval:%Y-%m-%d %H:%M} "
        f"to {row.last_interval:%Y-%m-%d %H:%M}, cash settled on {row.cash_settlement_day}) at a lodgement price of "
        f"{dollars(row.lodgement_price)}. {row.clearing_participant} holds {held:,} for {row.holder}."
    ) + (f" Conditions: {'; '.join(conditions)}." if conditions else "")


def _note_holding(ctx: Context, together: list[Arrangement], held: int) -> None:
    """One confirmation serves every arrangement on the holding. A short one is a breach where it is a condition."""
    today = arrangements.today(ctx)
    needed = lodgement.contracts_needed(together, today, today)
    for arrangement in together:
        arrangement = arrangements.save(ctx, arrangement.but(contracts_held=held, confirmed_on=today))
        if held < needed and arrangement.start <= today <= arrangement.last_trading_day:
            _fall_short(ctx, arrangement, "holding_short", f"{held:,} of {needed:,} contracts were held on {today}")


def _fall_short(ctx: Context, arrangement: Arrangement, kind: str, what: str) -> None:
    ground = ""
    if arrangement.daily_confirmation:
        arrangements.save(ctx, arrangement.but(breaches=(*arrangement.breaches, what)))
        ground = " That is a ground for termination under NER 3.3.2D(c)."
    arrangements.tell(ctx, arrangement, kind, f"is in doubt: {what}.{ground}", "alert", clearing=True)


def _schedule(ctx: Context, after: datetime) -> None:
    due = timetable.next_time(after, "futures.confirmation_time", directory.rules(ctx))
    ctx.schedule("confirmations", due, FuturesConfirmationsDue())


@handlers.on(FuturesConfirmationsDue)
def check_confirmations(ctx: Context, _: FuturesConfirmationsDue) -> None:
    """A missed daily confirmation is a ground for termination (NER 3.3.2D(c))."""
    today = arrangements.today(ctx)
    bound = [row for row in arrangements.live(ctx) if row.status == "registered" and row.daily_confirmation]
    for row in bound if arrangements.exchange(ctx).is_business_day(today) else ():
        if row.start <= today <= row.last_trading_day and row.confirmed_on != today:
            _fall_short(ctx, row, "confirmation_missed", f"the holding was not confirmed on {today}")
    if bound:
        _schedule(ctx, ctx.now)
