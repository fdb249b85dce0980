"""The capacity service's record."""

from datetime import datetime
from typing import Literal

from gridclear.messages.base import EVERYONE
from gridclear.messages.capacity import (
    AccumulationMeters,
    Allocation,
    CreditHolding,
    DailyAllocation,
    IrcrRatios,
    IrcrRun,
)
from gridclear.model import Figure, Model, added
from gridclear.money import ZERO
from gridclear.runtime import Table


class TradingMonth(Model):
    """A month's allocation window, and how far its timetable has got."""

    month: str
    opens: datetime
    closes: datetime
    passed: tuple[str, ...] = ()  # the milestones that have fallen due
    ircr_run: IrcrRun | None = None  # the latest that has fallen due
    ircr_runs: int = 0
    waiting_for: str = ""  # what that run lacks
    by_day: bool = added(False)  # whether its allocations follow the weekly rules

    @property
    def run_by_hand(self) -> IrcrRun:
        """What a determination outside the timetable is called."""
        return "adjusted" if "close" in self.passed else self.ircr_run or "indicative"


class CreditHoldings(Model):
    participant: str
    holdings: tuple[CreditHolding, ...] = ()


class Reference(Model):
    allocation: str


class AllocationCheck(Model):
    """A step that waits for its margin check. Nothing changes until that passes."""

    step: Literal["submit", "accept", "reverse"]
    allocation: Allocation
    company: str
    command: str


class OverAllocation(Model):
    """A generator's month in which its accepted allocations exceed its tradeable credits."""

    month: str
    generator: str
    allocated: Figure
    tradeable: Figure
    since: datetime
    amend_by: datetime


class Requirement(Model):
    year: int
    requirement_mw: Figure
    forecast_peak_mw: Figure


class Peak(Model):
    start: datetime
    demand_mw: Figure | None  # None in peaks that were given


class Peaks(Model):
    period: str  # a month, or a hot season such as 2020-12_2021-03
    intervals: tuple[Peak, ...]
    intervals_missing: int  # of the period's, those for which no demand is known


class GivenIrcr(Model):
    participant: str
    mw: Figure


class Latest(Model):
    """A month's IRCRs as last determined."""

    mw: dict[str, Figure] = {}  # noqa: RUF012
    given: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()
    whole: bool = False


class MeterPart(Model):
    """A meter's part in an IRCR, to 0.001 MW. The calculation itself rounds nothing before the IRCR."""

    facility: str
    basis: str
    days: int
    peak_mw: Figure  # twice its median MWh, or its nominated MW
    mw: Figure  # after every weight and scale


class Ircr(Model):
    month: str
    participant: str
    run: IrcrRun
    run_number: int
    at: datetime
    mw: Figure
    given: bool = False
    market_mw: Figure = ZERO  # RR, to which the calculated IRCRs and the given ones add up
    meters: tuple[MeterPart, ...] = ()
    ratios: IrcrRatios | None = added()


MONTHS = Table("capacity_months", TradingMonth, resident=True, audience=lambda _: (EVERYONE,))
HOLDINGS = Table("capacity_credits", CreditHoldings, resident=True, audience=lambda row: (row.participant,))
ALLOCATIONS = Table("capacity_allocations", Allocation, audience=lambda row: (row.generator, row.customer))  # by id
DAILY = Table("daily_allocations", DailyAllocation, audience=lambda row: (row.generator, row.customer))  # by id
BY_PARTY = Table("allocations_by_party", Reference)  # by month, participant and id
REFS = Table("allocation_refs", Reference)  # by participant and ref
CHECKS = Table("allocation_checks", AllocationCheck, resident=True)  # by hold
OVER_ALLOCATIONS = Table("over_allocations", OverAllocation, resident=True, audience=lambda row: (row.generator,))

REQUIREMENTS = Table("capacity_requirements", Requirement, resident=True, audience=lambda _: (EVERYONE,))  # by year
PEAKS = Table("peak_intervals", Peaks, audience=lambda _: (EVERYONE,))  # by period
GIVEN_IRCRS = Table("given_ircrs", GivenIrcr)  # by month and participant
RATIOS = Table("given_ircr_ratios", IrcrRatios)  # by month
METER_COUNTS = Table("accumulation_meters", AccumulationMeters)  # by month
LATEST = Table("latest_ircrs", Latest)  # by month
IRCRS = Table("ircrs", Ircr, append_only=True, audience=lambda row: (row.participant,))  # by month, participant, run
