"""Why a NEM position moved, and what a company wants to be told. An amount is positive when outstandings rise."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from gridclear.calendars import Region
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Question
from gridclear.messages.prudentials import ForParticipant, Position
from gridclear.model import Figure, Id, Model, Moment, Money, PositiveNumber

MoveCause = Literal[
    "new_energy",
    "revised_prices",
    "late_prices",
    "meter_data",
    "connection_points",
    "reallocations",
    "incomplete_intervals",
    "charges",
    "statements",
    "payments",
    "deposits",
    "credit_support",
    "prudential_margin",
]
LIMIT_CAUSES = ("credit_support", "prudential_margin")  # these move the trading limit, and the rest outstandings


class ExplainMove(Question, ForParticipant):
    """Why outstandings and the trading limit have moved since an earlier time. The parts add up to the change."""

    tag = "position.movement"
    roles = PARTICIPANT_OR_OPERATOR
    since: Moment | None = Field(None, description="24 hours ago, if not given.")
    cause: MoveCause | None = Field(None, description="Also list this part's intervals, largest first.")
    region: Region | None = Field(None, description="Only those of this region.")
    subject: Id | None = Field(None, description="Only those of this connection point or reallocation.")
    intervals: int = Field(10, ge=1, le=110_000, description="The most to list.")


class MoveLine(Model):
    region: str
    subject: str  # a connection point or a reallocation
    amount: Money


class MovePart(Model):
    cause: MoveCause
    amount: Money
    lines: tuple[MoveLine, ...] = ()  # which add up to it, if it arises in intervals


class MoveEvent(Model):
    at: datetime
    cause: MoveCause
    amount: Money


class MoveInterval(Model):
    interval_end: datetime
    amount: Figure


class PositionMove(Model):
    company: str
    since: datetime
    note: str  # why that is later than was asked for
    outstandings_then: Money
    trading_limit_then: Money
    position: Position
    change: Money  # in outstandings
    parts: tuple[MovePart, ...]
    limit_change: Money
    limit_parts: tuple[MovePart, ...]
    events: tuple[MoveEvent, ...]  # all but the passing of intervals, in order of time
    intervals: tuple[MoveInterval, ...]
    interval_count: int


class ListWeeksOwed(Question, ForParticipant):
    """Outstandings by billing week, and how much of the energy in them is estimated."""

    tag = "position.weeks"
    roles = PARTICIPANT_OR_OPERATOR


class WeekOwed(Model):
    period_start: date
    payment: date
    unbilled: Money
    unpaid: Money
    total: Money
    estimated_percent: int | None  # of the value of its energy, until it is billed


class WeeksOwed(Model):
    """Outstandings = the weeks' totals + other - deposits."""

    position: Position
    weeks: tuple[WeekOwed, ...]
    other: Money  # of incomplete intervals, carried between statements, or on its way from security
    estimated_percent: int | None  # of the value of all the energy that is not yet billed


class GetTrend(Question, ForParticipant):
    """The last 24 hours of outstandings, and when they would pass the limit at that rate."""

    tag = "position.trend"
    roles = PARTICIPANT_OR_OPERATOR


class Trend(Model):
    change: Money | None  # None if the record is shorter than that
    outline: tuple[Money, ...]  # about every two hours, for a sketch
    breach_at: datetime | None  # payments to come are left out


class SetAlerts(Command, ForParticipant):
    """Choose the company's own warning levels, and a daily summary."""

    tag = "alerts.set"
    roles = PARTICIPANT_OR_OPERATOR
    warning_percents: Annotated[tuple[Annotated[PositiveNumber, Field(lt=100)], ...], Field(max_length=5)] = Field(
        (), description="Of the trading limit, such as 60 80 95. Without any, the market's apply."
    )
    summary_hour: int | None = Field(None, ge=0, le=23, description="In market time. Without one, none is sent.")
