"""Commands that wait for a second person: the operator, for a receipt, or a colleague, for a large amount."""

from pydantic import Field

from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command
from gridclear.model import Id, NonNegativeMoney, Text


class RequireSecondApprover(Command):
    """Have a second user approve what your users send through the portal or API, from this amount up."""

    tag = "approval.require"
    roles = PARTICIPANT_OR_OPERATOR
    amount: NonNegativeMoney | None = Field(None, description="Without one, nothing needs a second user.")
    participant: Id | None = Field(None, description="The operator may name one. Otherwise it is for your own users.")


class ApproveRequest(Command):
    """Confirm a receipt, or approve a colleague's request. It is then carried out."""

    tag = "approval.approve"
    roles = PARTICIPANT_OR_OPERATOR
    id: Id


class DeclineRequest(Command):
    """Turn down a request that is waiting, or take back your own."""

    tag = "approval.decline"
    roles = PARTICIPANT_OR_OPERATOR
    id: Id
    reason: Text = ""
