"""WEM capacity credits, their allocation, peak intervals and IRCR."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from gridclear.messages.base import PARTICIPANT_ONLY, PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.messages.prudentials import ForParticipant
from gridclear.messages.wem_inputs import TradingDays
from gridclear.model import Figure, Id, Model, Moment, NonNegativeNumber, Text, added
from gridclear.money import ZERO
from gridclear.wem.periods import Month, Year
from gridclear.wem.terms import Credits, PositiveCredits

AllocationStatus = Literal["submitted", "accepted", "rejected", "withdrawn", "lapsed", "reversed"]
IrcrRun = Literal["indicative", "initial", "adjusted"]


class Allocation(Model):
    """Credits from one generator to one customer for a month. Also the view `capacity_allocations`, by id."""

    id: str
    ref: str | None = None
    month: str
    generator: str
    customer: str
    credits: Figure
    submitted_credits: Figure  # differs from `credits` only after an over-allocation was amended
    status: AllocationStatus
    reversal_requested_by: str | None = None
    submitted_at: datetime
    updated_at: datetime
    reason: str = ""
    by_day: bool = added(False)  # under the weekly rules, where the daily allocation with its id is what counts


class CreditHolding(Model):
    """A generator's credits in each month from `month` until its next holding."""

    month: str
    credits: Figure = ZERO
    tradeable: Figure = ZERO
    facility: str | None = added()
    transitional: bool = added(False)
    price: Figure | None = added()  # for the year, if it is fixed

    @classmethod
    def in_month(cls, holdings: Sequence[Self], month: str) -> Self:
        latest = next((holding for holding in reversed(holdings) if holding.month <= month), None)
        return latest.but(month=month) if latest else cls(month=month)


class SetCredits(Command):
    """Record the capacity credits that a generator holds from a month on, or to `until`. Fewer is a termination."""

    tag = "wem.credits.set"
    participant: Id
    credits: Credits
    tradeable: Credits | None = Field(None, description="How many may be traded bilaterally, if not all.")
    month: Month | None = Field(None, description="The first month; this one, if not given.")
    until: Month | None = Field(None, description="The last month.")
    facility: Id | None = added(None, "The facility that has them. They are paid to each day's owner.")
    transitional: bool = added(False, "Whether they earn the year's transitional price.")
    price: NonNegativeNumber | None = added(None, "Their own fixed price, in $ per credit for the year.")

    @model_validator(mode="after")
    def _within(self) -> Self:
        if (self.tradeable or ZERO) > self.credits:
            raise ValueError("expected no more tradeable credits than credits")
        if self.transitional and self.price is not None:
            raise ValueError("expected a fixed price or the transitional one, not both")
        return self


class SubmitAllocation(Command):
    """As a generator, offer credits to one customer for a month. Under the weekly rules its open days bind at once."""

    tag = "wem.allocation.submit"
    roles = PARTICIPANT_ONLY
    customer: Id
    month: Month
    credits: PositiveCredits
    ref: Id | None = Field(None, description="A name by which both parties may refer to it.")


class _OfAllocation(Model):
    ref: Id = Field(description="The allocation's id, or the ref that it was submitted with.")


class AcceptAllocation(Command, _OfAllocation):
    """As the customer, accept a submitted allocation. It then binds both parties."""

    tag = "wem.allocation.accept"
    roles = PARTICIPANT_ONLY


class RejectAllocation(Command, _OfAllocation):
    """As the customer, turn down a submitted allocation; or as either party, the other's request to reverse one."""

    tag = "wem.allocation.reject"
    roles = PARTICIPANT_ONLY
    reason: Text = ""


class WithdrawAllocation(Command, _OfAllocation):
    """As the generator, take back an allocation that is not yet accepted; or take back a request to reverse one."""

    tag = "wem.allocation.withdraw"
    roles = PARTICIPANT_ONLY


class ReverseAllocation(Command, _OfAllocation):
    """Ask to reverse an accepted allocation. It is reversed when both parties have asked."""

    tag = "wem.allocation.reverse"
    roles = PARTICIPANT_ONLY


class AmendAllocation(Command, _OfAllocation):
    """As a generator whose allocations exceed its credits, lower one to `credits` before they are all scaled."""

    tag = "wem.allocation.amend"
    roles = PARTICIPANT_ONLY
    credits: Credits


class DailyAllocation(Model):
    """Credits for each trading day from `first` to `last`. None are left if `last` is the earlier."""

    id: str
    generator: str
    facility: str | None  # without one, they come from all the generator's
    customer: str
    credits: Figure
    first: date
    last: date


class MakeAllocation(Command, TradingDays):
    """Under the weekly rules, allocate a facility's credits for trading days. It binds at once."""

    tag = "wem.allocation.make"
    roles = PARTICIPANT_ONLY
    facility: Id
    customer: Id = Field(description="It may be the sender.")
    credits: PositiveCredits


class CancelAllocation(Command):
    """Withdraw the days that are still open of an allocation that was made under the weekly rules."""

    tag = "wem.allocation.cancel"
    roles = PARTICIPANT_ONLY
    id: Id


class DailyAllocationChanged(Event):
    allocation: DailyAllocation


class SetRequirement(Command):
    """Give a capacity year's reserve capacity requirement and the forecast peak demand behind it."""

    tag = "wem.requirement.set"
    year: Year = Field(description="The capacity year starts on 1 October of this year.")
    requirement_mw: PositiveCredits
    forecast_peak_mw: PositiveCredits


class SetIrcr(Command):
    """Give a customer's IRCR in place of the calculated one. Without `mw`, it is calculated again."""

    tag = "wem.ircr.set"
    participant: Id
    month: Month
    until: Month | None = Field(None, description="The last month, if it is for more than one.")
    mw: Credits | None = None


class IrcrRatios(Model):
    """What the market operator publishes with a month's IRCRs (WEM Rules 4.28.13)."""

    ntdl: NonNegativeNumber = Field(description="The ratio for load that is not temperature-dependent.")
    tdl: NonNegativeNumber = Field(description="The ratio for temperature-dependent load.")
    total: NonNegativeNumber = Field(description="The total ratio.")


class SetIrcrRatios(Command, IrcrRatios):
    """Give a month's published ratios, from which a book that is part of the market gets its IRCRs."""

    tag = "wem.ratios.set"
    month: Month
    until: Month | None = Field(None, description="The last month, if it is for more than one.")


class AccumulationMeters(Model):
    """The meters that the Notional Wholesale Meter stands for, at the end of month n-3."""

    total: int = Field(ge=1, le=10**9, description="All of them.")
    net_new: int = Field(description="Those connected since the hot season, less those disconnected.")

    @model_validator(mode="after")
    def _within(self) -> Self:
        if abs(self.net_new) > self.total:
            raise ValueError("expected net_new to be no more than the total")
        return self


class SetAccumulationMeters(Command, AccumulationMeters):
    """Give the counts of accumulation meters by which the Notional Wholesale Meter grows in a month's IRCRs."""

    tag = "wem.meter_counts.set"
    month: Month
    until: Month | None = Field(None, description="The last month, if it is for more than one.")


class DetermineIrcr(Command):
    """Determine a month's IRCRs now, outside the timetable, from the latest data."""

    tag = "wem.ircr.determine"
    month: Month


class GetIrcr(Question, ForParticipant):
    """A customer's latest IRCR for a month, with each meter's part in it."""

    tag = "wem.ircr.get"
    roles = PARTICIPANT_OR_OPERATOR
    month: Month


class GetPeaks(Question):
    """A month's 4 peak intervals, or the 12 of the hot season before the capacity year that starts in `year`."""

    tag = "wem.peaks.get"
    roles = PARTICIPANT_OR_OPERATOR
    month: Month | None = None
    year: Year | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.month is None) == (self.year is None):
            raise ValueError("expected either a month or a year")
        return self


class SetPeaks(Command):
    """Give the published peak intervals: a month's 4, or the 12 of a hot season."""

    tag = "wem.peaks.set"
    intervals: tuple[Moment, ...] = Field(max_length=12, description="The start of each.")


class AdjustMonth(Command):
    """Determine a month's IRCRs again and adjust its non-STEM or weekly statements now, outside the timetable."""

    tag = "wem.month.adjust"
    month: Month


class AllocationCheckRequested(Event):
    """Asks prudentials for a hold on what the company's outstanding amount would gain by giving up the credits."""

    hold: str
    company: Id
    month: Month
    credits: Credits


class Allocated(Model):
    """A participant's accepted allocations in a month."""

    participant: Id
    company: Id
    received: Figure = ZERO
    made: Figure = ZERO
    sources: dict[str, Figure] | None = added()  # what it received, by generator


class AllocationsChanged(Event):
    """New totals for these participants. It confirms the `hold` on the company `held`, if there is one."""

    month: Month
    totals: tuple[Allocated, ...]
    hold: str | None = None
    held: Id | None = None

    def companies(self) -> tuple[str, ...]:
        return tuple(total.company for total in self.totals)


class CreditsChanged(Event):
    participant: Id
    holdings: tuple[CreditHolding, ...]


class IrcrDetermined(Event):
    """Every customer's IRCR for the month."""

    month: Month
    run: IrcrRun
    mw: dict[str, Figure]
    unknown: tuple[str, ...] = added(())  # those in `mw` whose IRCR was taken back, and is now waiting
    whole: bool = added(False)  # whether they share out the whole market's requirement


class RequirementSet(Event):
    year: int
    requirement_mw: Figure


class AdjustmentRequested(Event):
    month: Month
