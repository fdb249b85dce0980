"""Prudentials' record. Each partition holds the rows of its own companies."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.calendars import Region
from gridclear.messages.credit import Call, CreditLimit, Default, Method, RegionAssumptions
from gridclear.model import Model, Money
from gridclear.money import ZERO
from gridclear.nem.futures import Offset
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.runtime import Table
from gridclear_prudentials.rules.levels import Level


class Account(Model):
    """A NEM company's totals. Amounts in twelfths are exact, and positive when owed to the company."""

    company: str
    credit_support: Money = ZERO
    calculated_margin: Money = ZERO
    given_margin: Money | None = None
    deposits: Money = ZERO
    unpaid: Money = ZERO  # on final and revised statements; negative when the market owes it
    charges: Money = ZERO  # ancillary services and fees, billed or not
    billed_twelfths: Decimal = ZERO  # the accruals and charges that those statements replaced
    level: Level = Level()
    changed_at: datetime | None = None

    @property
    def prudential_margin(self) -> Decimal:
        return self.calculated_margin if self.given_margin is None else self.given_margin

    @property
    def trading_limit(self) -> Decimal:
        return self.credit_support - self.prudential_margin


class Accrued(Model):
    """The sum of a company's `ACCRUALS`. Its open day is worked out from prices, so a price writes nothing here."""

    open_day: date | None = None
    closed_twelfths: Decimal = ZERO


class Accrual(Model):
    twelfths: Decimal


class Elapsed(Model):
    """Intervals up to here have passed, by the clock or because one of them has a price."""

    to: datetime


class Points(Model):
    versions: tuple[ConnectionPoint, ...] = ()


class Bill(Model):
    """What a final or revised statement replaced, and what is left to pay on it."""

    statement: str
    participant: str
    period_start: date
    due: datetime
    accrued_twelfths: Decimal
    unpaid: Money


class Mark(Model):
    """Where a company stood just before something other than a new price moved it."""

    assessed_to: datetime
    outstandings: Money
    trading_limit: Money


class Hold(Model):
    hold: str
    amount: Money


class Cancelled(Model):
    at: datetime


class CreditSupport(Model):
    ref: str
    company: str
    participant: str
    form: Literal["guarantee", "cash"]
    amount: Money  # what can still be drawn
    drawn: Money = ZERO
    start: datetime
    expiry: datetime | None
    status: Literal["pending", "in_force", "expired", "returned"]


class Deposit(Model):
    """A participant's part of the security deposit fund (NER 1.11(c))."""

    participant: str
    company: str
    balance: Money = ZERO
    earmarked: dict[date, Money] = {}  # noqa: RUF012 - by billing week
    minimums: dict[str, Money] = {}  # noqa: RUF012 - by what requires them, such as a futures arrangement

    @property
    def minimum(self) -> Decimal:
        return sum(self.minimums.values(), ZERO)


MovementKind = Literal["deposit", "futures", "drawn", "income", "applied", "returned", "deduction"]


class DepositMovement(Model):
    participant: str
    kind: MovementKind = "deposit"
    at: datetime
    amount: Money
    balance: Money
    reason: str


class Assumptions(Model):
    """What the operator has given, or agreed, for a company's credit limit."""

    method: Method | None = None
    short_period: bool = False
    regions: dict[Region, RegionAssumptions] = {}  # noqa: RUF012
    agreed_increase: Money = ZERO


class Reason(Model):
    text: str


class PointOwners(Model):
    companies: tuple[str, ...] = ()


class LatestCall(Model):
    """A company's latest call, and what it already had when it was given the notice."""

    id: str
    number: int
    credit_support: tuple[str, ...]
    agreed_increase: Money


class WeekCharges(Model):
    participant: str
    amount: Money


ACCOUNTS = Table("accounts", Account, resident=True)
ACCRUED = Table("accrued", Accrued, resident=True)
ACCRUALS = Table("accruals", Accrual, cached_rows=1_000)  # by company and day
ELAPSED = Table("elapsed", Elapsed, resident=True)
POINTS = Table("points", Points, resident=True)  # by point id
LEGS = Table("legs", Reallocation, cached_rows=100)  # by company and reallocation id
BILLS = Table("bills", Bill, cached_rows=1_000)  # by company and statement id
MARKS = Table("marks", Mark, cached_rows=100)  # by company and time
HOLDS = Table("holds", Hold, resident=True)  # by company and hold
CANCELLED_HOLDS = Table("cancelled_holds", Cancelled, cached_rows=100)
CREDIT_SUPPORT = Table("credit_support", CreditSupport, audience=lambda row: (row.company,))  # by company and ref
DEPOSITS = Table("deposits", Deposit, audience=lambda row: (row.company,))  # by participant
DEPOSIT_MOVEMENTS = Table("deposit_movements", DepositMovement, append_only=True, audience=lambda r: (r.participant,))

ASSUMPTIONS = Table("credit_assumptions", Assumptions, resident=True)  # by company
OFFSETS = Table("credit_offsets", Offset, resident=True)  # those in force, by company and id
CREDIT_LIMITS = Table("credit_limits", CreditLimit, resident=True, audience=lambda row: (row.company,))  # by company
TO_DETERMINE = Table("to_determine", Reason, resident=True)  # by company
POINT_OWNERS = Table("point_owners", PointOwners, resident=True)  # by point id
CALLS = Table("calls", Call, audience=lambda row: (row.company,))  # by id
LATEST_CALLS = Table("latest_calls", LatestCall, resident=True)  # by company
DEFAULTS = Table("default_notices", Default, audience=lambda row: (row.company,))  # by company and reference
WEEK_CHARGES = Table("week_charges", WeekCharges, cached_rows=100)  # by company, week and participant
