"""Settlement's record of the WEM."""

from datetime import date, datetime
from typing import Literal

from gridclear.messages.capacity import Allocated, CreditsChanged, DailyAllocation, IrcrDetermined, RequirementSet
from gridclear.messages.settlement import Line
from gridclear.messages.wem import LastInvoice, Segment, WemSecurityChanged
from gridclear.messages.wem_inputs import CapacityRates, Uplift
from gridclear.missing import Missing
from gridclear.model import Figure, Model, Money, added
from gridclear.money import ZERO
from gridclear.runtime import Table
from gridclear_settlement.rules.waterfall import Creditor, Debt
from gridclear_settlement.rules.wem_energy import DayValue
from gridclear_settlement.rules.wem_statements import WemCharge

CLEARING = "clearing:wem"  # the ledger account that statements are posted against

PeriodKind = Literal["stem", "non_stem", "weekly"]


class RecordedTrade(Model):
    ref: str
    first: date
    last: date
    seller: str | None
    buyer: str | None
    mwh: str
    price: str | None  # None for a bilateral contract, and all gaps for a trade at the STEM's clearing price


class DayValues(Model):
    participants: dict[str, DayValue]


class MonthInputs(Model):
    allocated: dict[str, Allocated] = {}  # noqa: RUF012
    ircr: IrcrDetermined | None = None
    charges: tuple[WemCharge, ...] = ()


class Period(Model):
    """A trading week or month. The market's first may be part of one."""

    segment: PeriodKind
    first: date
    last: date
    scheduled: int = 0  # how many of the timetable's runs have fallen due
    wanted: bool = False  # whether a run is due and has not been made
    runs: int = 0
    due: datetime | None = None  # of its initial statements
    waiting_for: str = ""
    unchanged: bool = added(False)  # of a week: no input to it has changed since its last run

    @property
    def id(self) -> str:
        return f"non_stem.{self.first:%Y%m}" if self.segment == "non_stem" else f"{self.segment}.{self.first:%Y%m%d}"


class Invoiced(Model):
    """How far a segment's initial statements have got, and each company's latest."""

    since: date  # the first trading day without one
    period: str | None = None
    invoices: dict[str, LastInvoice] = {}  # noqa: RUF012


class WemBilled(Model):
    """A participant's period as billed so far, against which an adjustment is drawn."""

    lines: tuple[Line, ...] = ()
    charges: int = 0
    claims: dict[str, Money] = {}  # noqa: RUF012 - of a weekly statement, what has priority


class WemInvoice(Model):
    """What is payable on a statement, or on several that are netted. Positive when owed to the participant."""

    statement: str
    cycle: str
    participant: str
    company: str
    segment: Segment
    first: date
    last: date
    due: datetime
    amount: Money
    outstanding: Money  # without interest
    priority: Money = ZERO  # its priority claim, before the cap
    status: Literal["open", "overdue", "short_paid", "paid"] = "open"
    netted: tuple[str, ...] = added(())  # the other statements that it covers
    overdue: tuple[str, ...] = added(())  # earlier invoices that were then overdue, which are not in its amount


class Carried(Model):
    """Statements that come to no more than the minimum payment, and wait for the participant's next invoice."""

    participant: str
    company: str
    statements: tuple[str, ...]
    amount: Money
    priority: Money


class WemCycle(Model):
    """One run's invoices, which are collected and paid out together; or one levy's."""

    id: str
    due: datetime
    invoices: tuple[str, ...]
    fees: dict[str, Money] = {}  # noqa: RUF012 - by payee
    shortfall: str | None = None  # the account that a levy is for
    stage: int = 0  # 1 for that account's first levy, and so on
    received: Money = ZERO  # until it is paid out
    status: Literal["collecting", "ready", "paid_out"] = "collecting"


class PaymentDefault(Model):
    """A missed payment. It is unrecovered until it has been paid with interest."""

    statement: str
    participant: str
    company: str
    cycle: str
    due: datetime
    missed: Money
    owing: Debt
    interest_to: date  # interest is counted up to the day before this
    interest_charged: Money = ZERO
    status: Literal["unrecovered", "recovered"] = "unrecovered"


class Levy(Model):
    id: str
    raised: datetime
    due: datetime
    amount: Money
    paid: dict[str, Money] = {}  # noqa: RUF012 - by payer, without interest
    refunded: dict[str, Money] = {}  # noqa: RUF012 - likewise
    borne: dict[str, Debt] = {}  # noqa: RUF012 - what a recovery would refund, after any reallocation


class WemShortfall(Model):
    """The account of one cycle that was paid short, from then until nothing more can be recovered."""

    id: str  # its cycle's
    due: datetime
    owed: Money
    total_amount: Money
    creditors: dict[str, Creditor]
    invoices: dict[str, str]  # each creditor's statement
    interest_to: date  # of the creditors' interest
    refund_interest_to: date  # of the levy payers'
    levies: tuple[Levy, ...] = ()
    levy_counts_from: date | None = None  # the date of the default for which the next levy will be raised
    levy_blocked: bool = False
    held: dict[int, Money] = {}  # noqa: RUF012 - recoveries, by stage, that wait for a levy to be paid out
    came_in: Money = ZERO  # since the Total Amount: recoveries and levies
    passed_on: Money = ZERO
    refunded: Money = ZERO
    retained: Money = ZERO  # recovered beyond what anyone was owed
    status: Literal["open", "closed"] = "open"


class YearReallocated(Model):
    financial_year: int
    at: datetime
    pool: Money
    mwh: dict[str, Figure]
    adjustments: dict[str, Money]


class WemWithheld(Model):
    segment: Segment | None
    day: date | None
    pays: Money


class KeptRounds(Model):
    """How many times money that was kept from a company has gone to its defaults, at one instant."""

    at: datetime
    count: int


class Drawing(Model):
    """Prudentials has been asked for a participant's security, and has not answered."""

    participant: str


def _operator(_: Model) -> tuple[str, ...]:
    return ()


TRADES = Table("wem_trades", RecordedTrade)  # by ref
TRADES_BY_WEEK = Table("wem_trades_by_week", RecordedTrade)  # by week number and ref
DAY_VALUES = Table("wem_day_values", DayValues, cached_rows=250)  # by trading day; dropped when an input changes
MONTH_INPUTS = Table("wem_month_inputs", MonthInputs)
HOLDINGS = Table("wem_holdings", CreditsChanged, resident=True)

PERIODS = Table("wem_periods", Period, resident=True, audience=_operator)
INVOICED = Table("wem_invoiced", Invoiced, resident=True)  # by segment
BILLED = Table("wem_billed", WemBilled, cached_rows=100)  # by period and participant

INVOICES = Table("wem_invoices", WemInvoice, cached_rows=1_000, audience=lambda row: (row.participant,))  # by statement
UNPAID = Table("wem_unpaid_invoices", WemInvoice, resident=True)  # by participant and statement
CYCLES = Table("wem_cycles", WemCycle, cached_rows=50)
UNSETTLED = Table("wem_unsettled_cycles", WemCycle, resident=True)  # those that are not paid out
WITHHELD = Table("wem_withheld", WemWithheld, resident=True)  # by participant, segment and day
KEPT_ROUNDS = Table("wem_kept_rounds", KeptRounds)  # by company
DRAWING = Table("wem_drawing", Drawing, resident=True)  # by participant

DEFAULTS = Table("wem_defaults", PaymentDefault, resident=True, audience=lambda row: (row.participant,))  # by statement
SHORTFALLS = Table("wem_shortfalls", WemShortfall, resident=True, audience=_operator)
REALLOCATIONS = Table("wem_levy_reallocations", YearReallocated, audience=_operator)  # by financial year


class WemGaps(Model):
    """What a month's latest run lacked, by company."""

    missing: dict[str, tuple[Missing, ...]]


class EstimatedTo(Model):
    day: date
    revised: dict[str, tuple[date, date]] = {}  # noqa: RUF012 - since then: each kind of input, with its first and last day


GAPS = Table("wem_gaps", WemGaps, resident=True)  # by period
ESTIMATED = Table("wem_estimated", EstimatedTo, resident=True)
REQUIREMENTS = Table("wem_requirements", RequirementSet, resident=True)  # by capacity year
UNMATCHED = Table("wem_unmatched_readings", EstimatedTo, resident=True)  # by facility: the first day that was warned of
DAILY_ALLOCATIONS = Table("wem_daily_allocations", DailyAllocation, resident=True)  # by id
CAPACITY_RATES = Table("wem_capacity_rates", CapacityRates, cached_rows=100)  # by trading day
UPLIFT = Table("wem_uplift", Uplift, cached_rows=100)  # by trading day
REDUCTIONS = Table("wem_reductions", Line, resident=True)  # by participant and statement, until they are reported
CARRIED = Table("wem_carried", Carried, resident=True, audience=lambda row: (row.participant,))  # by participant
SECURITY = Table("wem_known_security", WemSecurityChanged, resident=True)  # by company
