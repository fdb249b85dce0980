"""The futures service's record. A clearing participant sees the arrangements that it confirms, but not their money."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.invoices import Withheld
from gridclear.messages.base import EVERYONE
from gridclear.messages.futures import SettlementPrice, TerminationGround
from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO
from gridclear.nem.futures import Offset
from gridclear.nem.futures_timetable import ArrangementTerm, DayKind
from gridclear.runtime import Table
from gridclear_futures.rules.margins import Calculation, Marks

Status = Literal["requested", "registered", "ended", "terminated", "cancelled", "declined", "lapsed"]


class Arrangement(Offset):
    """A request, with the details of NER 3.3.2B(b), and what became of it."""

    ref: str | None
    status: Status = "requested"
    clearing_participant: str
    holder: str
    first_interval: datetime
    last_interval: datetime
    last_trading_day: date
    cash_settlement_day: date
    lodged_at: datetime
    deadline: datetime  # for registration
    registered_at: datetime | None = None
    terminated_at: datetime | None = None
    daily_confirmation: bool = False
    conditions: tuple[str, ...] = ()
    breaches: tuple[str, ...] = ()  # of the daily confirmation
    contracts_held: int | None = None
    confirmed_on: date | None = None

    @property
    def term(self) -> ArrangementTerm:
        return ArrangementTerm(self.start, self.end, self.last_trading_day, self.cash_settlement_day)

    def offset(self) -> Offset:
        return Offset(**{name: getattr(self, name) for name in Offset.model_fields})


class MarginProgress(Model):
    priced_to: date | None = None  # the date of the latest DSPt
    marks: Marks = Marks()
    minimum_deposit: Money = ZERO  # by the formula


class MarginAccount(MarginProgress):
    """Where a registered arrangement's margins stand."""

    arrangement: str
    participant: str
    company: str
    agreed_minimum: Money | None = None
    invoice: str | None = None  # the latest
    before_invoice: MarginProgress | None = None  # so that it can be worked again, until a reset builds on it
    waiting_for: str = ""  # a price
    chased_on: date | None = None
    termination_requested: bool = False
    requirements: tuple[str, ...] = ()
    ground: TerminationGround | None = None
    reason: str = ""
    revised: bool = False  # a price has changed under invoices that stand

    @property
    def minimum(self) -> Decimal:
        return self.minimum_deposit if self.agreed_minimum is None else self.agreed_minimum


class FuturesInvoice(Calculation):
    """The daily invoice (NER 3.15.11B(f)). Its `amount` is the formula's `payment` and any `top_up`."""

    id: str
    arrangement: str
    participant: str
    company: str
    contract: str
    calculation_day: date
    kind: DayKind
    price_date: date
    issued: datetime
    due: datetime
    top_up: Money = ZERO
    amount: Money
    paid: Money = ZERO
    status: Literal["open", "paid", "overdue", "nothing_due", "replaced"] = "open"
    missed_as: str | None = None  # the invoice that it replaced, whose default it carries on

    @property
    def unpaid(self) -> Decimal:
        return self.amount - self.paid


class Drafts(Model):
    """A participant's invoices for one day, waiting for prudentials to say what its deposit lacks."""

    invoices: tuple[FuturesInvoice, ...]
    unbilled: dict[str, Money]  # by arrangement: the rise in its minimum that its payment does not meet


class CashPrice(Model):
    contract: str
    price: Figure
    published_on: date | None  # None for the mean of spot prices


class ArrangementIds(Model):
    ids: tuple[str, ...] = ()


class FuturesPointer(Model):
    id: str


class Awaited(Model):
    price: str


class Instruction(Model):
    at: datetime


class TerminationCheck(Model):
    """A termination that is waiting for prudentials."""

    command: str
    reason: str


ARRANGEMENTS = Table(
    "futures_arrangements", Arrangement, audience=lambda row: (row.participant, row.company, row.clearing_participant)
)
ACCOUNTS = Table(
    "futures_accounts", MarginAccount, audience=lambda row: (row.participant, row.company)
)  # by arrangement
INVOICES = Table("futures_invoices", FuturesInvoice, audience=lambda row: (row.participant, row.company))
PRICES = Table("futures_prices", SettlementPrice, audience=lambda _: (EVERYONE,))  # by contract and day
CASH_PRICES = Table("futures_cash_prices", CashPrice, audience=lambda _: (EVERYONE,))  # by contract
REFS = Table("futures_refs", ArrangementIds)
LIVE = Table(
    "futures_live", FuturesPointer, resident=True
)  # by company and id: requested, in term, or yet to be calculated
UNPAID = Table("futures_unpaid", FuturesPointer, resident=True)  # by participant, calculation day and invoice
DRAFTS = Table("futures_drafts", Drafts, resident=True)  # by participant
WITHHELD = Table("futures_withheld", Withheld, resident=True)  # by participant
INSTRUCTIONS = Table("futures_instructions", Instruction, resident=True)  # to withdraw, by participant
AWAITED = Table("futures_awaited", Awaited, resident=True)  # by participant, as prudentials was last told
CHECKS = Table("futures_checks", TerminationCheck, resident=True)  # by arrangement
