"""Who else must agree before a user's command is carried out."""

from collections.abc import Mapping
from decimal import Decimal

from gridclear.messages.approvals import RequireSecondApprover
from gridclear.messages.base import Command
from gridclear.model import OPERATOR

# These commit money that only later prices will size, so they count as above any threshold.
UNSIZED = frozenset(
    {
        *("auction.bid", "auction.offer", "auction.upload_bids", "auction.upload_offers", "auction.assign"),
        *("reallocation.submit", "reallocation.upload", "reallocation.authorise", "reallocation.reverse"),
        *("reallocation.import", "futures.request", "wem.allocation.submit", "wem.allocation.make"),
        *("price.set", "wem.price.set", "wem.capacity_price.set", "futures_price.set", "parameter.set"),
    }
)


def _is_large(command: Command, by: str, threshold: Decimal | None) -> bool:
    if threshold is None:
        return False
    if isinstance(command, RequireSecondApprover):  # one person may tighten the rule, but not loosen it
        return command.participant in (None, by) and (command.amount is None or command.amount > threshold)
    if "amount" not in type(command).model_fields:
        return command.tag in UNSIZED
    amount: Decimal | None = getattr(command, "amount", None)
    return amount is None or abs(amount) >= threshold  # none means all of it


def approvers(command: Command, by: str, confirms_receipts: bool, thresholds: Mapping[str, Decimal]) -> tuple[str, ...]:
    """A party for each further user that must agree. `thresholds` are by participant, or for the operator."""
    if command.is_receipt and confirms_receipts and by != OPERATOR:
        if getattr(command, "participant", None) not in (None, by):
            return ()  # its service refuses it
        return (OPERATOR, *approvers(command, OPERATOR, False, thresholds))
    return (by,) if _is_large(command, by, thresholds.get(by)) else ()
