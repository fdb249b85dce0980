"""Issues the auction's statements and posts them, to accounts that are no part of spot outstandings."""

from gridclear.messages.auction import (
    FEES_ACCOUNT,
    INTEREST_ACCOUNT,
    PROCEEDS_ACCOUNT,
    AuctionBilled,
    auction_account,
    security_account,
)
from gridclear.runtime import Context, Handlers
from gridclear_settlement import issuing, ledger, statements

handlers = Handlers()

# The other side of each kind of line. Residue is what is left when spot energy has been settled.
_ACCOUNTS = {
    **dict.fromkeys(("purchase", "cancellation", "close_out", "reversal", "proceeds"), PROCEEDS_ACCOUNT),
    **dict.fromkeys(("distribution", "residue", "top_up"), issuing.ACCOUNTS["energy"]),
    "fee": FEES_ACCOUNT,
    "interest": INTEREST_ACCOUNT,
}


@handlers.on(AuctionBilled)
def issue(ctx: Context, event: AuctionBilled) -> None:
    statement = event.statement
    for line in statement.lines:
        if line.kind == "brought_forward":  # it was posted with the statement that it comes from
            continue
        source = security_account(statement.participant) if line.kind == "security" else _ACCOUNTS[line.kind]
        memo = f"{statement.id}: {line.description}"
        ledger.post(ctx, source, auction_account(statement.participant), line.amount, memo)
    statements.issue(ctx, statement)
