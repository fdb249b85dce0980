"""The settlements residue auction: its calendar, bids and offers, cash security, payments and close-out."""

from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from gridclear.calendars import Region
from gridclear.messages.base import PARTICIPANT_ONLY, PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.messages.flows import AemoReports
from gridclear.messages.prudentials import ForParticipant
from gridclear.messages.settlement import Statement
from gridclear.model import (
    Attachment,
    Day,
    Id,
    Model,
    Moment,
    NonNegativeMoney,
    NonNegativeNumber,
    PositiveMoney,
    Text,
)
from gridclear.money import ZERO
from gridclear.nem.flows import Link
from gridclear.nem.units import AuctionId, Bid, Category, Offer, Quarter, Tranche, Units

SEGMENT = "auction"  # of its statements
PROCEEDS_ACCOUNT = "auction:proceeds"
FEES_ACCOUNT = "auction:fees"
INTEREST_ACCOUNT = "auction:interest"
MOST_ENTRIES = 10_000  # the rule parameter auction.most_entries sets the limit, up to this


def auction_account(participant: str) -> str:
    """Its balance is what the auction owes the participant. It is no part of spot outstandings."""
    return f"auction:participant:{participant}"


def security_account(participant: str) -> str:
    return f"auction:security:{participant}"


class DefineCategory(Command, Category):
    """Add a unit category, or change when one is first sold and its maximum units."""

    tag = "auction.define_category"


class DefineLink(Command, Link):
    """Add an interconnector. Its residue joins that of any other between the same regions."""

    tag = "auction.define_link"


class AppointNetwork(Command):
    """Name the transmission business that gets the proceeds and remaining residue of flows into a region."""

    tag = "auction.appoint_network"
    participant: Id
    region: Region


class SetFees(Command):
    """Set the allocation and cancellation fees to recover a budget, for units of this quarter and later ones."""

    tag = "auction.set_fees"
    quarter: Quarter
    category: Id | None = Field(None, description="All categories, if not given.")
    budget: NonNegativeMoney
    cancellation_share: Annotated[NonNegativeNumber, Field(le=1)] = Field(
        ZERO, description="The part of the budget that the cancellation fee recovers."
    )
    expected_allocated: int = Field(ge=0, le=10**9, description="Units, over the period that the budget covers.")
    expected_cancelled: int = Field(0, ge=0, le=10**9)


class SetUnitFees(Command):
    """Set the allocation and cancellation fees in dollars a unit, for units of this quarter and later ones."""

    tag = "auction.set_unit_fees"
    quarter: Quarter
    category: Id | None = Field(None, description="All categories, if not given.")
    allocation: NonNegativeMoney
    cancellation: NonNegativeMoney


class RegisterUnits(Command):
    """Record units from an auction that was not run here, including one before secondary trading."""

    tag = "auction.register_units"
    participant: Id
    quarter: Quarter
    category: Id
    tranche: Tranche
    units: Units
    price: NonNegativeMoney
    cancelled: bool = Field(False, description="The participant sold these units, and did not buy them.")


class TrancheUnits(Model):
    quarter: Quarter
    category: Id
    tranche: Tranche
    units: Units


class AssignUnits(Command, TrancheUnits):
    """Propose to pass units to another participant, who will owe their price unless you have paid it."""

    tag = "auction.assign"
    roles = PARTICIPANT_ONLY
    to: Id


class AcceptAssignment(Command):
    """Take the units that were assigned to you, at their tranche and price."""

    tag = "auction.accept_assignment"
    roles = PARTICIPANT_ONLY
    assignment: Id


class EndAssignment(Command):
    """Withdraw or decline an assignment that has not been accepted."""

    tag = "auction.end_assignment"
    roles = PARTICIPANT_ONLY
    assignment: Id


class ReturnUnits(Command, TrancheUnits):
    """End units and drop their price. They join the next tranche, or if billed, give back their distributions."""

    tag = "auction.return_units"
    participant: Id
    reason: Text


class ScheduleAuction(Command):
    """Put an auction in the calendar, or move one that has not cleared. It clears by itself when it closes."""

    tag = "auction.schedule"
    auction: AuctionId
    opens: Moment | None = Field(None, description="As soon as the auction before it has cleared, if not given.")
    closes: Moment | None = Field(None, description="By the rule parameters, if not given.")
    following: int = Field(0, ge=0, le=39, description="Also schedule this many quarterly auctions after it.")


class CancelAuction(Command):
    """Call off an auction that has not cleared. Its bids and offers lapse, and its units join the next tranche."""

    tag = "auction.cancel"
    auction: AuctionId


class ClearAuction(Command):
    """Try again to clear an auction that closed without a verified result."""

    tag = "auction.clear"
    auction: AuctionId


class ForAuction(Model):
    auction: AuctionId | None = Field(None, description="The one that is open, if not given.")


class SubmitBids(Command, ForAuction):
    """Replace all of your sealed bids. An empty list withdraws them."""

    tag = "auction.bid"
    roles = PARTICIPANT_ONLY
    bids: Annotated[tuple[Bid, ...], Field(max_length=MOST_ENTRIES, repr=False)]


class SubmitOffers(Command, ForAuction):
    """Replace all of your sealed offers, if your cash security covers them. An empty list withdraws them."""

    tag = "auction.offer"
    roles = PARTICIPANT_ONLY
    offers: Annotated[tuple[Offer, ...], Field(max_length=MOST_ENTRIES, repr=False)]


class UploadBids(Command, ForAuction):
    """Replace all of your sealed bids with a file's, whole or not at all. An empty file withdraws them."""

    tag = "auction.upload_bids"
    roles = PARTICIPANT_ONLY
    file: Attachment


class UploadOffers(Command, ForAuction):
    """Replace all of your sealed offers with a file's, whole or not at all. An empty file withdraws them."""

    tag = "auction.upload_offers"
    roles = PARTICIPANT_ONLY
    file: Attachment


class CheckMargin(Question, ForAuction):
    """Your trading positions and margin: as they stand, or with `offers` in place of your open ones."""

    tag = "auction.margin"
    roles = PARTICIPANT_ONLY
    offers: Annotated[tuple[Offer, ...], Field(max_length=MOST_ENTRIES)] | None = None


class GetAuctionBoard(Question, ForAuction):
    """Each product of an auction, with its primary units, its last clearing price and the units that you hold."""

    tag = "auction.products"
    roles = PARTICIPANT_OR_OPERATOR


class GetPublication(Question):
    """A cleared auction's results, bids and offers, without names, as files in AEMO's public formats."""

    tag = "auction.publication"
    roles = PARTICIPANT_OR_OPERATOR
    auction: AuctionId


class GetPortfolio(Question, ForParticipant):
    """Units held, with their cost, mark and distributions, and the cash that is due by date."""

    tag = "auction.portfolio"
    roles = PARTICIPANT_OR_OPERATOR


class GetUnitHistory(Question):
    """Each tranche's clearing price, against what a unit of its quarter has paid."""

    tag = "auction.history"
    roles = PARTICIPANT_OR_OPERATOR
    category: Id | None = None
    quarter: Quarter | None = None


class BackCastWeek(Question):
    """A past week's residue under the loop rule, beside what it is on each arm alone."""

    tag = "auction.back_cast"
    roles = PARTICIPANT_OR_OPERATOR
    period_start: Day = Field(description="Any day of the billing week.")


class TryBids(Question):
    """What these bids would have won in a published auction, and at what price."""

    tag = "auction.what_if"
    roles = PARTICIPANT_OR_OPERATOR
    bid_file: Attachment
    offer_file: Attachment
    bids: Annotated[tuple[Bid, ...], Field(min_length=1, max_length=MOST_ENTRIES, repr=False)]


class ReconcileAuction(Question):
    """Clearing prices and weekly residue beside AEMO's. With a published auction's files, that is cleared again."""

    tag = "auction.reconcile"
    roles = PARTICIPANT_OR_OPERATOR
    bid_file: Attachment | None = None
    offer_file: Attachment | None = None
    reports: SkipJsonSchema[AemoReports] = AemoReports()  # from the files given to `reconcile`, which loads none

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.bid_file is None) != (self.offer_file is None):
            raise ValueError("give both a bid file and an offer file, or neither")
        return self


class LodgeSecurity(Command, ForParticipant):
    """Pay in cash security for the auction. It is kept apart from spot-market credit support."""

    tag = "auction.lodge_security"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney


class WithdrawSecurity(Command):
    """Take back cash security, unless that would make your trading margin negative."""

    tag = "auction.withdraw_security"
    roles = PARTICIPANT_ONLY
    amount: PositiveMoney


class PayAuctionInvoice(Command, ForParticipant):
    """Pay what is owed on auction statements, oldest first: all of it, or `amount`."""

    tag = "auction.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney | None = None


class WithholdAuctionPayment(Command, ForParticipant):
    """Pay no more than `pays` of each auction invoice when it falls due, until `auction.resume`."""

    tag = "auction.withhold"
    roles = PARTICIPANT_OR_OPERATOR
    pays: NonNegativeMoney = ZERO


class ResumeAuctionPayment(Command, ForParticipant):
    """Pay later auction invoices when they fall due."""

    tag = "auction.resume"
    roles = PARTICIPANT_OR_OPERATOR


class ReviseDistribution(Command):
    """Revise a week's distribution now, outside the billing calendar."""

    tag = "auction.revise"
    period_start: Day


class DeclareAuctionDefault(Command):
    """Declare a default event under the participation agreement. A missed payment is one by itself."""

    tag = "auction.default"
    participant: Id
    reason: Text


class CloseOut(Command):
    """End a defaulter's unpaid units, set profit against loss and apply its cash security (clause 17.2)."""

    tag = "auction.close_out"
    participant: Id


class ReinstateParticipant(Command):
    """End a declared default, or admit a participant again after close-out. It must owe nothing overdue."""

    tag = "auction.reinstate"
    participant: Id


class AuctionCleared(Event):
    journal = True
    auction: AuctionId
    units_sold: int


class AuctionBilled(Event):
    """Settlement issues this statement and posts its lines to the ledger."""

    statement: Statement
