"""A NEM company's account, bills and security, as values."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.calendars import Region
from gridclear.levels import Level
from gridclear.messages.credit import Method, RegionAssumptions
from gridclear.model import Model, Money
from gridclear.money import ZERO, Twelfths
from gridclear.nem.aemo_figures import PrudentialRun


class Account(Model):
    """A NEM company's totals. Amounts in twelfths are exact, and positive when owed to the company."""

    company: str
    credit_support: Money = ZERO
    calculated_margin: Money = ZERO
    given_margin: Money | None = None
    deposits: Money = ZERO
    unpaid: Money = ZERO  # on final and revised statements; negative when the market owes it
    charges: Money = ZERO  # ancillary services and fees, billed or not
    billed_twelfths: Twelfths = ZERO  # the accruals and charges that those statements replaced
    level: Level = Level()
    changed_at: datetime | None = None
    known_twelfths: Twelfths = ZERO  # counted from intervals that still lack an input
    gap_days: tuple[date, ...] | None = None  # the days of those intervals; None until they have been looked for
    warning_levels: tuple[Decimal, ...] = ()  # its own, in place of the market's
    journalled: bool = False  # each change since it opened is on record

    @property
    def prudential_margin(self) -> Decimal:
        return self.calculated_margin if self.given_margin is None else self.given_margin

    @property
    def trading_limit(self) -> Decimal:
        return self.credit_support - self.prudential_margin


class Accrued(Model):
    """The sum of a company's `ACCRUALS`. Its open day is worked out from prices, so a price writes nothing here."""

    open_day: date | None = None
    closed_twelfths: Twelfths = ZERO


class Bill(Model):
    """What a final or revised statement replaced, and what is left to pay on it."""

    statement: str
    participant: str
    period_start: date
    due: datetime
    accrued_twelfths: Twelfths
    unpaid: Money


class Mark(Model):
    """Where a company stood just before something other than a new price moved it."""

    assessed_to: datetime
    outstandings: Money
    trading_limit: Money


class CreditSupport(Model):
    ref: str
    company: str
    participant: str
    form: Literal["guarantee", "cash"]
    amount: Money  # what can still be drawn
    drawn: Money = ZERO
    start: datetime
    expiry: datetime | None
    status: Literal["pending", "in_force", "expired", "returned", "void"]
    basis: str = ""  # the release under which it was returned


class Deposit(Model):
    """A participant's part of the security deposit fund (NER 1.11(c))."""

    participant: str
    company: str
    balance: Money = ZERO
    earmarked: dict[date, Money] = {}  # noqa: RUF012 - by billing week
    minimums: dict[str, Money] = {}  # noqa: RUF012 - by what requires them, such as a futures arrangement

    reserved: Money = ZERO  # drawn from credit support, or held back from a payout, for the company's bills
    futures_owing: Money = ZERO  # invoiced towards the minimums, and not yet paid
    waiting_for: str = ""  # the futures price without which the minimums are out of date

    @property
    def minimum(self) -> Decimal:
        return sum(self.minimums.values(), ZERO)

    @property
    def for_futures(self) -> Decimal:
        """Each dollar has one purpose, so only this part stands for the minimums."""
        return self.balance - sum(self.earmarked.values(), ZERO) - self.reserved

    @property
    def free(self) -> Decimal:
        return max(self.balance - sum(self.earmarked.values(), ZERO) - self.minimum, ZERO)

    @property
    def for_bills(self) -> Decimal:
        """All but the futures margins that have been paid and must stay."""
        return max(self.balance - max(min(self.minimum - self.futures_owing, self.for_futures), ZERO), ZERO)


class Assumptions(Model):
    """What the operator has given, or agreed, for a company's credit limit."""

    method: Method | None = None
    short_period: bool = False
    regions: dict[Region, RegionAssumptions] = {}  # noqa: RUF012
    agreed_increase: Money = ZERO
    from_aemo: PrudentialRun | None = None  # the latest that was imported


class LatestCall(Model):
    """A company's latest call, and what it already had when it was given the notice."""

    id: str
    number: int
    credit_support: tuple[str, ...]
    agreed_increase: Money


def standing_at(held: Iterable[CreditSupport], moment: datetime) -> list[CreditSupport]:
    """Those that will be in force then, as things stand."""
    live = (support for support in held if support.status in ("pending", "in_force") and support.start <= moment)
    return [support for support in live if support.expiry is None or moment < support.expiry]


def backing_at(held: Iterable[CreditSupport], moment: datetime) -> Decimal:
    return sum((support.amount for support in standing_at(held, moment)), ZERO)


def lapsing_by(held: Sequence[CreditSupport], now: datetime, due: datetime) -> Decimal:
    """The most that expiry will have taken off today's credit support at any time up to `due`."""
    ends = (each.expiry for each in held if each.expiry and now < each.expiry <= due)
    return max([ZERO, *(backing_at(held, now) - backing_at(held, end) for end in ends)])
