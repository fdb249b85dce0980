"""Prudentials' record. Each partition holds the rows of its own companies."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.messages.credit import Call, CreditLimit, Default
from gridclear.model import Model, Money
from gridclear.nem.accounts import Account, Accrued, Assumptions, Bill, CreditSupport, Deposit, LatestCall, Mark
from gridclear.nem.futures import Offset
from gridclear.nem.terms import PointHistory, Reallocation
from gridclear.nem.valuation import Need
from gridclear.runtime import Table


class Accrual(Model):
    twelfths: Decimal


class Elapsed(Model):
    """Intervals up to here have passed, by the clock or because one of them has a price."""

    to: datetime


class Hold(Model):
    hold: str
    amount: Money


class Cancelled(Model):
    at: datetime


MovementKind = Literal[
    "deposit", "futures", "drawn", "income", "applied", "returned", "deduction", "kept", "correction", "written_off"
]


class DepositMovement(Model):
    participant: str
    kind: MovementKind = "deposit"
    at: datetime
    amount: Money
    balance: Money
    reason: str
    number: int | None = None
    corrects: int | None = None
    period_start: date | None = None


class Reason(Model):
    text: str


class PointOwners(Model):
    companies: tuple[str, ...] = ()


class Whole(Model):
    needs: tuple[Need, ...] = ()


class WeekCharges(Model):
    participant: str
    amount: Money


ACCOUNTS = Table("accounts", Account, resident=True)
ACCRUED = Table("accrued", Accrued, resident=True)
ACCRUALS = Table("accruals", Accrual, cached_rows=1_000)  # by company and day
ELAPSED = Table("elapsed", Elapsed, resident=True)
POINTS = Table("points", PointHistory, resident=True)  # by point id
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

WHOLE_DAYS = Table("whole_days", Whole, resident=True)  # by day: what is known for every interval
