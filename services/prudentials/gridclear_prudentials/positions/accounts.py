"""Positions, and what settlement tells prudentials about bills and payments."""

from collections.abc import Iterator

from gridclear.calendars import Market
from gridclear.messages.prudentials import GetPosition, MarginOverrideEnding, Position, SetPrudentialMargin
from gridclear.messages.registry import Participant
from gridclear.messages.settlement import AmountBilled, ChargeAccrued, PaymentRecorded
from gridclear.money import ZERO
from gridclear.nem.accounts import Bill
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, LiveEntry, key
from gridclear_prudentials.positions import ranking
from gridclear_prudentials.positions.accruals import current, exposures, trial
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.positions.companies import companies
from gridclear_prudentials.positions.holds import held
from gridclear_prudentials.tables import BILLS, HOLDS

handlers = Handlers()


def subject(ctx: Context, named: str | None, market: Market | None = "NEM") -> Participant:
    """The participant that a command is for, once the command is in its company's partition."""
    participant = directory.acting_for_company(ctx, named, market)
    ctx.route_to(participant.company)
    return participant


def position(ctx: Context, company: str) -> Position:
    return trial(ctx, company)[1].position(held(ctx, company))


@handlers.command(GetPosition)
def get_position(ctx: Context, question: GetPosition) -> Position:
    """Outstandings (NER 3.3.9) against the trading limit (3.3.10)."""
    return position(ctx, subject(ctx, question.participant).company)


@handlers.command(SetPrudentialMargin)
def set_margin(ctx: Context, command: SetPrudentialMargin) -> Position:
    company = subject(ctx, command.participant).company
    if command.amount is None:
        ctx.call(MarginOverrideEnding(company=company))
    current(ctx, company).change(ctx, given_margin=command.amount)
    return position(ctx, company)


@handlers.on(ChargeAccrued)
def accrue_charge(ctx: Context, event: ChargeAccrued) -> None:
    company = current(ctx, event.company)
    company.change(ctx, charges=company.account.charges + event.amount)


@handlers.on(AmountBilled)
def bill(ctx: Context, event: AmountBilled) -> None:
    company = current(ctx, event.company)
    details = event.model_dump(include={"statement", "participant", "period_start", "due", "accrued_twelfths"})
    unpaid = -event.amount - event.carried - event.deposit_applied
    ctx.put(BILLS, key(event.company, event.statement), Bill(**details, unpaid=unpaid))
    billed = company.account.billed_twelfths + event.accrued_twelfths
    company.change(ctx, unpaid=company.account.unpaid - event.amount, billed_twelfths=billed)


@handlers.on(PaymentRecorded)
def record_payment(ctx: Context, event: PaymentRecorded) -> None:
    company = current(ctx, event.company)
    unpaid = ctx.need(BILLS, name := key(event.company, event.statement))
    ctx.put(BILLS, name, unpaid.but(unpaid=unpaid.unpaid - event.amount))
    if not event.from_security:  # that was counted when prudentials released it
        company.change(ctx, unpaid=company.account.unpaid - event.amount)


@handlers.live
def positions(ctx: Context, everything: bool) -> Iterator[LiveEntry]:
    inputs: MarketInputs | None = None
    with_holds = {name.partition("|")[0] for name in ctx.items(HOLDS)}
    for name, company in exposures(ctx).items():
        if everything or company.unpublished:
            company.unpublished = False
            shown: Exposure = company
            if company.missing is None:
                (shown := company.trial()).review(inputs := inputs or market_inputs(ctx))
                company.missing = shown.missing
            view = shown.position(held(ctx, name) if name in with_holds else ZERO)
            yield ranking.entry(view)
    companies(ctx).prepare(ctx)
