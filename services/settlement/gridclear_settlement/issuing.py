"""Issues a NEM run's statements, with their postings and invoices. A large run takes several commits.

A run is worked out at one instant, and kept in pieces until they are issued. Whatever needs it whole calls `finish`.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from gridclear.messages.base import Event
from gridclear.messages.prudentials import SecurityReleased, SecurityRequested
from gridclear.messages.settlement import AmountBilled, Line, participant_account
from gridclear.money import ZERO
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import carrying, ledger, payments, statements
from gridclear_settlement.tables import BILLED, DRAFTS, PIECES, WAITING_PIECES, Draft, Piece, PieceOf, Stated

handlers = Handlers()

PIECE = 500  # statements
# The other side of each kind of line. Prudentials posts a deposit when it releases it.
ACCOUNTS = {
    "energy": "residue",
    "gst": "gst",
    "reallocation": "reallocations",
    "ancillary_services": "ancillary_services",
    "fee": "fund:administration",
    "interest": "interest",
    "brought_forward": "residue",
    "revision": carrying.ACCOUNT,
    "revision_interest": carrying.ACCOUNT,
}


class PieceDue(Event):
    later = True


def begin(ctx: Context, start: date, run: Sequence[Stated]) -> None:
    """Runs are issued in the order in which they were worked out."""
    is_first = not ctx.scan(WAITING_PIECES)
    for stated in run[: (at_once := PIECE if is_first else 0)]:
        _issue(ctx, stated)
    for first in range(at_once, len(run), PIECE):
        ctx.put(WAITING_PIECES, name := f"{ctx.next_number('pieces'):012}", PieceOf(period_start=start))
        ctx.put(PIECES, name, Piece.trusted(statements=tuple(run[first : first + PIECE])))
    if is_first and len(run) > PIECE:
        ctx.emit(PieceDue())


def _take(ctx: Context, name: str) -> None:
    for stated in ctx.need(PIECES, name).statements:
        _issue(ctx, stated)
    ctx.delete(PIECES, name)
    ctx.delete(WAITING_PIECES, name)


@handlers.on(PieceDue)
def carry_on(ctx: Context, _: PieceDue) -> None:
    if waiting := list(ctx.items(WAITING_PIECES)):
        _take(ctx, waiting[0])
    if waiting[1:]:
        ctx.emit(PieceDue())


def finish(ctx: Context, start: date | None = None) -> None:
    """Issue everything now, or only if some of it is for the week of `start`."""
    if any(start in (None, piece.period_start) for piece in ctx.scan(WAITING_PIECES)):
        for name in ctx.items(WAITING_PIECES):
            _take(ctx, name)


@handlers.on(payments.PaymentsDue)
def finish_before_payment(ctx: Context, _: payments.PaymentsDue) -> None:
    finish(ctx)


def ask_for_deposit(ctx: Context, start: date, participant: str, reference: str, up_to: Decimal) -> None:
    company = ctx.need(directory.PARTICIPANTS, participant).company
    ctx.emit(
        SecurityRequested(
            reference=reference, participant=participant, company=company, up_to=up_to, period_start=start
        )
    )


def _issue(ctx: Context, stated: Stated) -> None:
    statement = stated.draft.statement
    if stated.billed is None:
        statements.issue(ctx, statement)
        return
    ctx.put(BILLED, name := key(statement.period_start, statement.participant), stated.billed)
    if stated.has_deposit and statement.total < 0:
        ctx.put(DRAFTS, name, stated.draft)
        ask_for_deposit(ctx, statement.period_start, statement.participant, statement.id, -statement.total)
    else:
        _finish(ctx, stated.draft, deposit=ZERO)


def _finish(ctx: Context, draft: Draft, deposit: Decimal) -> None:
    statement, participant = draft.statement, draft.statement.participant
    assert statement.due
    company = ctx.need(directory.PARTICIPANTS, participant).company
    revisions = carrying.carry(ctx, statement) if statement.run == "final" else []
    own, carried = statement.total, sum((line.amount for line in revisions), ZERO)
    statement = statement.but(lines=(*statement.lines, *revisions), total=own + carried)
    for line in statement.lines:
        memo = f"{statement.id}: {line.description}"
        ledger.post(ctx, ACCOUNTS[line.kind], participant_account(participant), line.amount, memo)
    ctx.emit(
        AmountBilled(
            participant=participant,
            company=company,
            statement=statement.id,
            period_start=statement.period_start,
            due=statement.due,
            amount=own,
            carried=carried,
            deposit_applied=deposit,
            accrued_twelfths=draft.accrued_twelfths,
        )
    )
    if deposit:
        line = Line(kind="deposit", description="Security deposit applied", amount=deposit, clause="NER 3.3.13A")
        statement = statement.but(lines=(*statement.lines, line), total=statement.total + deposit)
    statements.issue(ctx, statement)
    payments.invoice(ctx, statement, company)


@handlers.on(SecurityReleased)
def apply_deposit(ctx: Context, event: SecurityReleased) -> None:
    """A deposit for the week is applied on its final statement (NER 3.3.13A)."""
    name = key(event.period_start, event.participant)
    if (draft := ctx.get(DRAFTS, name)) and draft.statement.id == event.reference:
        ctx.delete(DRAFTS, name)
        _finish(ctx, draft, event.deposits)
