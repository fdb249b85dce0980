"""The ledger: append-only postings from one account to another, so it cannot be out of balance."""

from decimal import Decimal

from gridclear.calendars import Market
from gridclear.errors import Refusal
from gridclear.messages.controls import DepositPostingReversed
from gridclear.messages.settlement import (
    BANK,
    CORRECTION,
    ListBalances,
    ListPostings,
    ReversePosting,
    TransfersRequested,
)
from gridclear.model import Model
from gridclear.money import ZERO
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_settlement.tables import BALANCES, POSTINGS, REVERSED, Balance, Posting, Reversed

handlers = Handlers()

_INSTEAD = {
    "credit_support": "credit_support.void",
    "prepayment": "wem.prepayment.void",
    "auction": "auction.void_payment or auction.void_security",
    "deposit": "deposit.void or deposit.pay",
    BANK: "payment.void or wem.payment.void",
}


class Postings(Model):
    postings: list[Posting]


class Balances(Model):
    balances: list[Balance]


def balance(ctx: Context, account: str) -> Decimal:
    row = ctx.get(BALANCES, account)
    return row.amount if row else ZERO


def post(
    ctx: Context,
    source: str,
    destination: str,
    amount: Decimal,
    memo: str,
    market: Market = "NEM",
    reverses: int | None = None,
    basis: str = "",
) -> Posting | None:
    """Move whole cents. A negative amount goes the other way, and zero posts nothing."""
    if not amount:
        return None
    if amount < 0:
        source, destination, amount = destination, source, -amount
    for account, change in ((source, -amount), (destination, amount)):
        ctx.put(BALANCES, account, Balance.trusted(account=account, amount=balance(ctx, account) + change))
    return ctx.append(
        POSTINGS,
        lambda number: Posting(
            number=int(number),
            at=ctx.now,
            market=market,
            source=source,
            destination=destination,
            amount=amount,
            memo=memo,
            reverses=reverses,
            basis=basis,
        ),
    )


@handlers.on(TransfersRequested)
def post_transfers(ctx: Context, event: TransfersRequested) -> None:
    for transfer in event.transfers:
        post(
            ctx,
            transfer.source,
            transfer.destination,
            transfer.amount,
            transfer.memo,
            transfer.market,
            basis=transfer.basis,
        )


def received(ctx: Context, account: str, statement: str) -> Decimal:
    """The cash that has come in on a statement, less any that was voided."""
    own = [row for row in ctx.scan(POSTINGS) if row.memo == f"Payment on {statement}"]
    return sum((row.amount if row.destination == account else -row.amount for row in own), ZERO)


def _tell_its_service(ctx: Context, wrong: Posting, reason: str) -> str:
    """Every account mirrors a service's record, so the ledger is never changed alone."""
    for own, other, sign in ((wrong.destination, wrong.source, -1), (wrong.source, wrong.destination, 1)):
        if (
            own.startswith("deposit:")
            and other.partition(":")[0] in (BANK, "deposit_fund")
            and wrong.basis != CORRECTION
        ):
            who = ctx.need(directory.PARTICIPANTS, own.removeprefix("deposit:"))
            change = {"amount": sign * wrong.amount, "other_account": other, "reason": reason}
            ctx.emit(DepositPostingReversed.trusted(participant=who.id, company=who.company, **change))
            return CORRECTION
    kinds = {account.partition(":")[0] for account in (wrong.source, wrong.destination)}
    instead = next((step for kind, step in _INSTEAD.items() if kind in kinds), "a revision, or charge.add")
    raise Refusal("use_the_service", f"Posting {wrong.number} cannot be changed in the ledger alone. Use {instead}.")


@handlers.command(ReversePosting)
def reverse(ctx: Context, command: ReversePosting) -> Posting:
    """A reversal of format 0001 changed the ledger alone, and is undone in the same way."""
    if (wrong := ctx.get(POSTINGS, name := f"{command.posting:012}")) is None:
        raise Refusal("unknown_posting", f"There is no posting {command.posting}.")
    if earlier := ctx.get(REVERSED, name):
        raise Refusal("already_reversed", f"Posting {command.posting} was reversed by posting {earlier.by}.")
    basis = "" if wrong.reverses and not wrong.basis else _tell_its_service(ctx, wrong, command.reason)
    reversal = post(
        ctx, wrong.destination, wrong.source, wrong.amount, command.reason, wrong.market, wrong.number, basis
    )
    assert reversal
    ctx.put(REVERSED, name, Reversed(by=reversal.number))
    return reversal


@handlers.command(ListPostings)
def list_postings(ctx: Context, question: ListPostings) -> Postings:
    found = ctx.between(POSTINGS, f"{question.after + 1:012}", f"{question.after + question.limit:012}")
    return Postings(postings=list(found.values()))


@handlers.command(ListBalances)
def list_balances(ctx: Context, _: ListBalances) -> Balances:
    return Balances(balances=ctx.scan(BALANCES))
