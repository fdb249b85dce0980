"""Reallocation requests."""

from typing import Literal

from pydantic import Field

from gridclear.calendars import Region
from gridclear.messages.base import PARTICIPANT_ONLY, PARTICIPANT_OR_OPERATOR, Command, Event
from gridclear.model import Attachment, Id, Model, Moment, Number, Text
from gridclear.nem.intervals import Profile
from gridclear.nem.terms import Reallocation, ReallocationKey, ReallocationTerms, RegisteredElsewhere

Ground = Literal["parties_request", "prudential_requirements", "condition_not_met", "default_event"]


class _OfRequest(Model):
    ref: Id = Field(description="The request's id, or the `ref` that it was submitted with.")


class _Confirmed(Model):
    contract_confirmed: bool = Field(False, description="A contract underpins it. Needed for any future interval.")


class SubmitReallocation(Command, ReallocationTerms, _Confirmed):
    """Lodge a request, as either party (Reallocation Procedure 5.1)."""

    tag = "reallocation.submit"
    roles = PARTICIPANT_ONLY
    ref: Id | None = Field(None, description="Your own name for the request, to use in later commands.")
    credit_reference: Text = ""
    debit_reference: Text = ""


class UploadReallocations(Command, _Confirmed):
    """Lodge every request in a file, or none (5.1(e)). Of several, the second is known as `ref`-2, and so on.

    One that has AEMO's id and state is imported as it stands there.
    """

    tag = "reallocation.upload"
    roles = PARTICIPANT_OR_OPERATOR
    file: Attachment
    ref: Id | None = None


class AuthoriseReallocation(Command, ReallocationKey, _OfRequest, _Confirmed):
    """As the other party, key the request's details again (5.2). It registers if the prudential check passes."""

    tag = "reallocation.authorise"
    roles = PARTICIPANT_ONLY
    total: Number = Field(description="The sum of the request's values over a day's periods.")
    values: Profile | None = Field(None, description="Checked if given.")
    strike: Profile | None = Field(None, description="Checked if given.")
    calendar: Literal["NEM"] | Region | None = Field(None, description="Checked if given.")
    credit_reference: Text | None = None
    debit_reference: Text | None = None


class ImportReallocation(Command, RegisteredElsewhere):
    """Take in a reallocation that is registered elsewhere, with no deadline, check or consent."""

    tag = "reallocation.import"


class CancelReallocation(Command, _OfRequest):
    """Withdraw one's own request before it is authorised (5.4(a))."""

    tag = "reallocation.cancel"
    roles = PARTICIPANT_ONLY


class ReverseReallocation(Command, _OfRequest, _Confirmed):
    """Submit a registered request's mirror image, with the parties swapped (7.1). The other party authorises it."""

    tag = "reallocation.reverse"
    roles = PARTICIPANT_ONLY
    new_ref: Id | None = None


class ImposeCondition(Command, _OfRequest):
    """Attach a condition to a request that is not yet registered. Breaking it is a ground for deregistration."""

    tag = "reallocation.impose_condition"
    condition: Text


class DeregisterReallocation(Command, _OfRequest):
    """End a registered request early (7.2). A party's notice takes effect once the other gives the same."""

    tag = "reallocation.deregister"
    roles = PARTICIPANT_OR_OPERATOR
    after: Moment | None = Field(None, description="Intervals that end after this are dropped. Now, if not given.")
    ground: Ground = "parties_request"
    reason: Text = Field(min_length=1, description="From a party: why a reversal will not do.")


class WithdrawDeregistration(Command, _OfRequest):
    """Take back a notice of deregistration that the other party has not matched."""

    tag = "reallocation.withdraw_notice"
    roles = PARTICIPANT_ONLY


class _OfReallocation(Event):
    reallocation: Reallocation

    def companies(self) -> tuple[str, ...]:
        return self.reallocation.companies()


class ReallocationCheckRequested(_OfReallocation):
    """Asks prudentials to hold, for each party, what the intervals already past would cost it (5.3(b))."""

    hold: str


class ReallocationRegistered(_OfReallocation):
    """Also confirms the `hold`, if there was one."""

    journal = True
    hold: str | None = None


class ReallocationDeregistered(_OfReallocation):
    journal = True
