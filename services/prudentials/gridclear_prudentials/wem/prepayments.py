"""Prepayments (WEM Rules 2.40.1(c)), and their release to settlement with credit support."""

from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.controls import PayoutKept, VoidPrepayment
from gridclear.messages.prudentials import Position
from gridclear.messages.settlement import BANK, CORRECTION, Transfer, TransfersRequested, participant_account
from gridclear.messages.wem import DrawWemSupport, Prepay, WemSecurityReleased, WemSecurityRequested, WithdrawPrepayment
from gridclear.money import ZERO, dollars
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.security import credit_support
from gridclear_prudentials.security.credit_support import SecurityUndone
from gridclear_prudentials.wem.accounts import cover
from gridclear_prudentials.wem.assessment import account_of, assessed, save
from gridclear_prudentials.wem.tables import MARGIN_CALLS

handlers = Handlers()


def _transfer(ctx: Context, source: str, destination: str, amount: Decimal, memo: str, basis: str = "") -> None:
    transfer = Transfer(source=source, destination=destination, amount=amount, memo=memo, market="WEM", basis=basis)
    ctx.emit(TransfersRequested(transfers=(transfer,)))


def _move(ctx: Context, company: str, amount: Decimal, memo: str, basis: str = "") -> Position:
    account = account_of(ctx, company)
    _transfer(ctx, BANK, f"prepayment:{company}", amount, memo, basis)
    if account.call:
        call = ctx.need(MARGIN_CALLS, account.call)
        ctx.put(MARGIN_CALLS, call.id, call.but(cover_at_issue=call.cover_at_issue - amount))
    prepaid = account.prepaid + (amount if amount > 0 or basis == CORRECTION else ZERO)
    return save(ctx, account.but(prepayments=account.prepayments + amount, prepaid=max(prepaid, ZERO))).position


@handlers.command(Prepay)
def prepay(ctx: Context, command: Prepay) -> Position:
    """A prepayment lowers the outstanding amount (WEM Rules 2.40.1(c))."""
    return _move(ctx, subject(ctx, command.participant, "WEM").company, command.amount, "Prepayment made")


@handlers.command(WithdrawPrepayment)
def withdraw(ctx: Context, command: WithdrawPrepayment) -> Position:
    """A prepayment leaves only while the trading margin stays at zero or more (WEM Rules 2.41)."""
    return give_back(ctx, subject(ctx, command.participant, "WEM").company, command.amount)


def give_back(ctx: Context, company: str, amount: Decimal) -> Position:
    releases.require_good_standing(ctx, company)
    if amount > (balance := account_of(ctx, company).prepayments):
        raise Refusal("prepayment_too_small", f"{company} has only {dollars(balance)} of prepayments left.")
    basis = releases.release(ctx, cover(ctx, company), "prepayment", amount, "WEM Rules 2.41")
    return _move(ctx, company, -amount, "Prepayment withdrawn", basis)


@handlers.command(VoidPrepayment)
def void(ctx: Context, command: VoidPrepayment) -> Position:
    """One that has been used leaves a debit, which adds to the outstanding amount until it is made good."""
    company = subject(ctx, command.participant, "WEM").company
    account = account_of(ctx, company)
    if command.amount > (most := max(account.prepaid, account.prepayments)):
        raise Refusal("prepayment_too_small", f"{company}'s prepayments on record come to {dollars(most)}.")
    position = _move(ctx, company, -command.amount, f"Prepayment voided: {command.reason}", CORRECTION)
    text = f"{dollars(command.amount)} of {company}'s prepayments was voided: {command.reason}"
    ctx.notify("deposit_corrected", text, participant=company, severity="warning", market="WEM")
    ctx.call(SecurityUndone(company=company, kind="deposit", subject=company, given=ctx.now, amount=command.amount))
    return position


@handlers.command(DrawWemSupport)
def draw(ctx: Context, command: DrawWemSupport) -> Position:
    """Support is drawn for actual and contingent debts while a default is unremedied (WEM Rules 9.19.4)."""
    company, clause = subject(ctx, command.participant, "WEM").company, "WEM Rules 9.19.4"
    if not directory.standing(ctx, company).defaults:
        raise Refusal("not_in_default", f"{company} is not in default.", clause)
    account = account_of(ctx, company)
    total = command.amount or min(assessed(ctx, account).position.outstandings, account.credit_support)
    if not 0 < total <= account.credit_support:
        has = f"{company} has {dollars(account.credit_support)} of credit support"
        reason = f"{dollars(total)} cannot be drawn: {has}." if total > 0 else f"There is nothing to draw for: {has}."
        raise Refusal("too_little_to_draw", reason, clause)
    drawn = ZERO
    for support, amount in credit_support.draw(ctx, company, total):
        memo = f"Credit support {support.ref} drawn"
        _transfer(ctx, credit_support.source_account(support), f"prepayment:{company}", amount, memo)
        drawn += amount
    if account.call:  # the money only changes its form, so it provides nothing towards the call
        call = ctx.need(MARGIN_CALLS, account.call)
        ctx.put(MARGIN_CALLS, call.id, call.but(cover_at_issue=call.cover_at_issue - drawn))
    after = account.but(prepayments=account.prepayments + drawn, credit_support=account.credit_support - drawn)
    position = save(ctx, after).position
    credit_support.announce(ctx, company)
    text = f"{dollars(drawn)} of {company}'s credit support was drawn, and is held as a prepayment."
    ctx.notify("security_drawn", text, participant=company, severity="warning", market="WEM", credit_support=drawn)
    return position


def keep(ctx: Context, event: PayoutKept, memo: str) -> None:
    account = account_of(ctx, event.company)
    _transfer(ctx, participant_account(event.participant), f"prepayment:{event.company}", event.amount, memo)
    save(ctx, account.but(prepayments=account.prepayments + event.amount, unpaid=account.unpaid + event.amount))


@handlers.on(WemSecurityRequested)
def release(ctx: Context, event: WemSecurityRequested) -> None:
    """A prepayment that pays an invoice lowers both together, so the outstanding amount does not move."""
    account, destination = account_of(ctx, event.company), participant_account(event.participant)
    if applied := max(min(account.prepayments, event.up_to), ZERO):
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
