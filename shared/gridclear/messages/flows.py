"""Interconnector flows and loss shares."""

from typing import Annotated

from pydantic import Field

from gridclear.messages.base import Command, Event
from gridclear.messages.feeds import Intervals
from gridclear.model import Id, Number
from gridclear.money import ZERO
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


class FlowsPublished(Event):
    """New or revised flows."""

    runs: tuple[FlowRun, ...]


class LossSharesPublished(Event):
    shares: tuple[LossShare, ...]
