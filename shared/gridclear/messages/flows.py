"""Interconnector flows and loss shares, and AEMO's reports on its own auction."""

from typing import Annotated

from pydantic import Field

from gridclear.messages.base import Command, Event
from gridclear.messages.feeds import Intervals
from gridclear.model import Id, Model, Number
from gridclear.money import ZERO
from gridclear.nem.auction_reports import AemoAllocation, AemoResult, AemoUnitReport, SettledDay
from gridclear.nem.flows import FlowRun, LossShare


class PublishFlows(Command):
    """Publish interconnector flows and losses. A repeat changes nothing, and a changed value is a revision."""

    tag = "flows.publish"
    runs: Annotated[tuple[FlowRun, ...], Field(min_length=1, max_length=50_000)]


class SetFlow(Command, Intervals):
    """Give a link a late, revised or made-up flow: for the interval ending at `end`, or for each up to `until`."""

    tag = "flow.set"
    interconnector: Id
    mw: Number = Field(description="The mean over each interval, positive from the link's from-region.")
    losses_mw: Number = ZERO


class PublishLossShares(Command):
    """Publish the from-region's share of each link's losses, as AEMO's INTERCONNECTORCONSTRAINT table does."""

    tag = "loss_shares.publish"
    shares: Annotated[tuple[LossShare, ...], Field(min_length=1, max_length=20_000)]


class AemoReports(Model):
    results: tuple[AemoResult, ...] = ()
    unit_reports: tuple[AemoUnitReport, ...] = ()
    allocations: tuple[AemoAllocation, ...] = ()
    settled: tuple[SettledDay, ...] = ()


class PublishAuctionReports(Command, AemoReports):
    """Publish AEMO's auction results, unit reports, allocations and settled residue. The highest version stands."""

    tag = "auction_reports.publish"


class AuctionReportsPublished(Event, AemoReports):
    """Those that are new or revised, as they now stand."""


class FlowsPublished(Event):
    """New or revised flows."""

    runs: tuple[FlowRun, ...]


class LossSharesPublished(Event):
    shares: tuple[LossShare, ...]
