"""The ledger: append-only postings from one account to another, so it cannot be out of balance."""

from decimal import Decimal

from gridclear.calendars import Market
from gridclear.errors import Refusal
from gridclear.messages.settlement import ListBalances, ListPostings, ReversePosting, TransfersRequested
from gridclear.model import Model
from gridclear.money import ZERO
from gridclear.runtime import Context, Handlers
from gridclear_settlement.tables import BALANCES, POSTINGS, REVERSED, Balance, Posting, Reversed

handlers = Handlers()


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
        ),
    )


@handlers.on(TransfersRequested)
def post_transfers(ctx: Context, event: TransfersRequested) -> None:
    for transfer in event.transfers:
        post(ctx, transfer.source, transfer.destination, transfer.amount, transfer.memo, transfer.market)


@handlers.command(ReversePosting)
def reverse(ctx: Context, command: ReversePosting) -> Posting:
    if (wrong := ctx.get(POSTINGS, name := f"{command.posting:012}")) is None:
        raise Refusal("unknown_posting", f"There is no posting {command.posting}.")
    if earlier := ctx.get(REVERSED, name):
        raise Refusal("already_reversed", f"Posting {command.posting} was reversed by posting {earlier.by}.")
    reversal = post(ctx, wrong.destination, wrong.source, wrong.amount, command.reason, wrong.market, wrong.number)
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
