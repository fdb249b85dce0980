"""Issuing a statement, in any market."""

from gridclear.messages.settlement import Statement, StatementIssued
from gridclear.money import dollars
from gridclear.runtime import Context
from gridclear_settlement.tables import STATEMENTS


def issue(ctx: Context, statement: Statement) -> None:
    """Record and announce it. Posting its lines and collecting its total are for the caller."""
    ctx.put(STATEMENTS, statement.id, statement)
    ctx.emit(StatementIssued(statement=statement))
    direction = "payable by" if statement.total < 0 else "payable to"
    text = (
        f"{statement.run.capitalize()} statement {statement.id} for {statement.period_start} to "
        f"{statement.period_end}: {dollars(abs(statement.total))} {direction} {statement.participant}."
    )
    ctx.notify(
        "statement_issued", text, participant=statement.participant, market=statement.market, statement=statement.id
    )
