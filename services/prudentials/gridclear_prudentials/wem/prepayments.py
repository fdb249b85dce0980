"""Prepayments (WEM Rules 2.40.1(c)), and their release to settlement with credit support."""

from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.prudentials import Position
from gridclear.messages.settlement import BANK, Transfer, TransfersRequested, participant_account
from gridclear.messages.wem import Prepay, WemSecurityReleased, WemSecurityRequested, WithdrawPrepayment
from gridclear.money import ZERO, dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.holds import require_margin
from gridclear_prudentials.security import credit_support
from gridclear_prudentials.wem.accounts import margin
from gridclear_prudentials.wem.assessment import account_of, save
from gridclear_prudentials.wem.tables import MARGIN_CALLS

handlers = Handlers()


def _transfer(ctx: Context, source: str, destination: str, amount: Decimal, memo: str) -> None:
    transfer = Transfer(source=source, destination=destination, amount=amount, memo=memo, market="WEM")
    ctx.emit(TransfersRequested(transfers=(transfer,)))


def _move(ctx: Context, company: str, amount: Decimal, memo: str) -> Position:
    account = account_of(ctx, company)
    _transfer(ctx, BANK, f"prepayment:{company}", amount, memo)
    if account.call:
        call = ctx.need(MARGIN_CALLS, account.call)
        ctx.put(MARGIN_CALLS, call.id, call.but(cover_at_issue=call.cover_at_issue - amount))
    return save(ctx, account.but(prepayments=account.prepayments + amount)).position


@handlers.command(Prepay)
def prepay(ctx: Context, command: Prepay) -> Position:
    """A prepayment lowers the outstanding amount (WEM Rules 2.40.1(c))."""
    return _move(ctx, subject(ctx, command.participant, "WEM").company, command.amount, "Prepayment made")


@handlers.command(WithdrawPrepayment)
def withdraw(ctx: Context, command: WithdrawPrepayment) -> Position:
    company = subject(ctx, command.participant, "WEM").company
    if directory.standing(ctx, company).defaults:
        raise Refusal("in_default", f"{company} is in default, so its prepayments are kept.")
    if command.amount > (balance := account_of(ctx, company).prepayments):
        raise Refusal("prepayment_too_small", f"{company} has only {dollars(balance)} of prepayments left.")
    require_margin(ctx, company, margin(ctx, company), command.amount, "WEM Rules 2.41")
    return _move(ctx, company, -command.amount, "Prepayment withdrawn")


@handlers.on(WemSecurityRequested)
def release(ctx: Context, event: WemSecurityRequested) -> None:
    """A prepayment that pays an invoice lowers both together, so the outstanding amount does not move."""
    account, destination = account_of(ctx, event.company), participant_account(event.participant)
    if applied := min(account.prepayments, event.up_to):
        _transfer(ctx, f"prepayment:{event.company}", destination, applied, "Prepayment applied")
    drawn = ZERO
    for support, amount in credit_support.draw(ctx, event.company, event.up_to - applied) if event.in_default else ():
        _transfer(
            ctx, credit_support.source_account(support), destination, amount, f"Credit support {support.ref} drawn"
        )
        drawn += amount
    if applied or drawn:
        left = {"prepayments": account.prepayments - applied, "credit_support": account.credit_support - drawn}
        save(ctx, account.but(**left, unpaid=account.unpaid - applied - drawn))
    if drawn:
        credit_support.announce(ctx, event.company)
    who = event.model_dump(include={"participant", "in_default"})
    ctx.emit(WemSecurityReleased(**who, prepayments=applied, credit_support=drawn))
