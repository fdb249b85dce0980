"""Holding a company's payouts, keeping them as its security, and approving its withdrawals."""

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.controls import (
    ApprovalRequired,
    ApproveWithdrawal,
    Control,
    HoldPayouts,
    PayoutKept,
    PayoutsHeld,
    ReleasePayouts,
    RequireApproval,
    WithdrawalApproved,
)
from gridclear.messages.registry import Participant
from gridclear.messages.settlement import participant_account
from gridclear.model import OPERATOR, Model, Money
from gridclear.money import ZERO, dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.security import deposits
from gridclear_prudentials.wem import prepayments
from gridclear_prudentials.wem.assessment import account_of


class Kept(Model):
    participant: str
    company: str
    amount: Money


KEPT = Table("kept_payouts", Kept, audience=lambda row: (row.company,))  # by company and participant

handlers = Handlers()


def _tell(ctx: Context, who: Participant, command: Control, event: Event, kind: str, news: str) -> None:
    ctx.emit(event)
    ctx.notify(kind, f"{news}: {command.reason}", participant=who.company, severity="warning", market=who.market)


@handlers.command(HoldPayouts)
def hold(ctx: Context, command: HoldPayouts) -> None:
    who = subject(ctx, command.participant, market=None)
    event = PayoutsHeld(party=who.company, held=True)
    _tell(ctx, who, command, event, "payouts_held", f"Payments to {who.company} are held")


@handlers.command(ReleasePayouts)
def release(ctx: Context, command: ReleasePayouts) -> None:
    who = subject(ctx, command.participant, market=None)
    if not directory.standing(ctx, who.company).payouts_held and not ctx.scan(KEPT, key(who.company, "")):
        raise Refusal("nothing_held", f"No payments to {who.company} are held.")
    event = PayoutsHeld(party=who.company, held=False)
    _tell(ctx, who, command, event, "payouts_released", f"The hold on payments to {who.company} is lifted")


@handlers.on(PayoutKept)
def keep(ctx: Context, event: PayoutKept) -> None:
    """What the company was owed becomes its security, so its outstandings do not move."""
    market, reason = ctx.need(directory.COMPANIES, event.company).market, f"Kept back from {event.statement}"
    if market == "WEM":
        prepayments.keep(ctx, event, reason)
    else:
        company, deposit = current(ctx, event.company), deposits.deposit_of(ctx, event.participant)
        deposits.record(ctx, deposit, event.amount, reason, participant_account(event.participant), "kept")
        before = company.account
        company.change(ctx, deposits=before.deposits + event.amount, unpaid=before.unpaid + event.amount)
    earlier = ctx.get(KEPT, name := key(event.company, event.participant))
    total = event.amount + (earlier.amount if earlier else ZERO)
    ctx.put(KEPT, name, Kept(participant=event.participant, company=event.company, amount=total))
    text = f"{dollars(event.amount)} that was payable on {event.statement} is kept as {event.participant}'s security."
    ctx.notify(
        "payout_kept", text, participant=event.participant, severity="warning", market=market, amount=event.amount
    )


@handlers.on(PayoutsHeld)
def pay_what_was_kept(ctx: Context, event: PayoutsHeld) -> None:
    """As far as it has not gone on bills since. If the gate refuses, it stays as security."""
    for name, kept in {} if event.held else ctx.items(KEPT, key(event.party, "")).items():
        market = ctx.need(directory.COMPANIES, kept.company).market
        try:
            if market == "WEM":
                if (amount := min(kept.amount, account_of(ctx, kept.company).prepayments)) > 0:
                    prepayments.give_back(ctx, kept.company, amount)
            elif amount := min(kept.amount, (deposit := deposits.deposit_of(ctx, kept.participant)).reserved):
                deposits.give_back(ctx, deposit, amount, OPERATOR)
        except Refusal as refusal:
            text = f"What was kept back from {kept.participant} stays as its security. {refusal.reason}"
            ctx.notify("payout_kept", text, participant=kept.participant, severity="warning", market=market)
        else:
            ctx.delete(KEPT, name)


@handlers.command(RequireApproval)
def require_approval(ctx: Context, command: RequireApproval) -> None:
    who = subject(ctx, command.participant, market=None)
    news = f"{who.company}'s withdrawals {'now' if command.required else 'no longer'} need the operator's approval"
    _tell(ctx, who, command, ApprovalRequired(party=who.company, required=command.required), "approval_required", news)


@handlers.command(ApproveWithdrawal)
def approve(ctx: Context, command: ApproveWithdrawal) -> None:
    who = subject(ctx, command.participant, market=None)
    if not directory.standing(ctx, who.company).needs_approval:
        raise Refusal("no_approval_needed", f"{who.company}'s withdrawals do not need approval.")
    event = WithdrawalApproved(
        party=who.company, fund="prepayment" if who.market == "WEM" else command.fund, amount=command.amount
    )
    news = f"{who.company} may withdraw {dollars(command.amount)} of its {event.fund.replace('_', ' ')}"
    _tell(ctx, who, command, event, "withdrawal_approved", news)
