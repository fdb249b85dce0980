"""Settlement's record."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.calendars import CalendarName, Market
from gridclear.invoices import Withheld
from gridclear.messages.settlement import Line, Statement
from gridclear.model import Model, Money
from gridclear.money import ZERO
from gridclear.nem.terms import ConnectionPoint, DayPrices, MeterDay, PointHistory, Reallocation
from gridclear.runtime import Table

RunKind = Literal["preliminary", "final", "revised"]


class Posting(Model):
    number: int
    at: datetime
    market: Market
    source: str
    destination: str
    amount: Money  # always above zero
    memo: str
    reverses: int | None = None
    basis: str = ""  # for security that goes to the bank: its release. CORRECTION, if a service has it too.


class Balance(Model):
    """What has gone to an account, less what has come from it."""

    account: str
    amount: Money


class Reversed(Model):
    by: int


class Charge(Model):
    participant: str
    line: Line


class Week(Model):
    start: date
    scheduled: int = 0  # how many of the calendar's runs have fallen due
    queued: tuple[RunKind, ...] = ()  # due, and not yet issued
    runs: int = 0
    finalised: bool = False
    changed: bool = False  # whether an input has, since the last final or revised run
    waiting_for: str = ""
    earmarked: tuple[str, ...] = ()  # participants with a deposit for this week


class Behind(Model):
    """A participant that a week's runs left out, for want of an input."""

    participant: str
    period_start: date
    runs: tuple[RunKind, ...]  # that it has yet to have
    waiting_for: str


class Run(Model):
    """A billing run, with the inputs that are not kept elsewhere as they then were."""

    period_start: date
    number: int
    kind: RunKind
    at: datetime
    statements: int
    partial: bool = False  # it left somebody behind, or was for those alone


class RunInputs(Model):
    gst: Decimal
    points: tuple[ConnectionPoint, ...]
    business_days: dict[CalendarName, dict[date, bool]]
    gross: bool = False


class Superseded(Model):
    """A day's prices or readings as a run saw them, kept when they first change afterwards."""

    prices: DayPrices | None = None
    reading: MeterDay | None = None


class Billed(Model):
    """A participant's week as billed so far, against which a revision is drawn."""

    lines: tuple[Line, ...] = ()
    accrued_twelfths: Decimal = ZERO


class Draft(Model):
    """A final statement that waits for prudentials to release a deposit."""

    statement: Statement
    accrued_twelfths: Decimal


class Stated(Model):
    """A statement that a run has worked out. One that is payable comes with its week as it will then be billed."""

    draft: Draft
    billed: Billed | None = None
    has_deposit: bool = False  # for this week


class Piece(Model):
    """Part of a run, which is yet to be issued."""

    statements: tuple[Stated, ...]


class PieceOf(Model):
    period_start: date


class SpotInvoice(Model):
    """What is payable on a statement. `amount` and `outstanding` are positive when owed to the participant."""

    statement: str
    participant: str
    company: str
    period_start: date
    due: datetime
    amount: Money
    outstanding: Money
    status: Literal["open", "overdue", "short_paid", "paid", "written_off", "carried"] = "open"
    paid_late: tuple[tuple[date, Money], ...] = ()  # on which no interest has been charged


class Cycle(Model):
    """The invoices that fall due on one day."""

    invoices: tuple[str, ...] = ()  # those of format 0001. The rest are in `DUE`.
    paid_out: bool = False


class Due(Model):
    statement: str
    number: int


POSTINGS = Table("postings", Posting, append_only=True, cached_rows=100)
BALANCES = Table("balances", Balance, resident=True)
REVERSED = Table("reversed_postings", Reversed, append_only=True)
STATEMENTS = Table("statements", Statement, append_only=True, cached_rows=100, audience=lambda row: (row.participant,))

POINTS = Table("points", PointHistory, resident=True)
REALLOCATIONS = Table("registered_reallocations", Reallocation, cached_rows=20_000)  # by end date and id
CHARGES = Table("charges", Charge, append_only=True)  # by week and number
WEEKS = Table("billing_weeks", Week, resident=True, audience=lambda _: ())
BEHIND = Table("billing_waits", Behind, resident=True, audience=lambda row: (row.participant,))  # by week, participant
RUNS = Table("billing_runs", Run, append_only=True, audience=lambda _: ())  # by week and number
RUN_INPUTS = Table("run_inputs", RunInputs, append_only=True, cached_rows=4)
SUPERSEDED = Table("superseded", Superseded, cached_rows=100)  # by day, region or meter, and run number
BILLED = Table("billed", Billed, cached_rows=100)  # by week and participant
DRAFTS = Table("drafts", Draft)
PIECES = Table("billing_pieces", Piece, cached_rows=1)  # by number
WAITING_PIECES = Table("waiting_pieces", PieceOf, resident=True)  # the same, without their statements

INVOICES = Table("invoices", SpotInvoice, audience=lambda row: (row.participant,))  # by statement id
UNPAID = Table("unpaid_invoices", SpotInvoice, resident=True)  # those on which the participant still owes
DRAWING = Table("drawing", SpotInvoice, resident=True)  # those for which security has been asked
WITHHELD = Table("withheld", Withheld, resident=True)  # by participant, and week or *
CYCLES = Table("cycles", Cycle, cached_rows=20)  # by day
DUE = Table("due", Due, cached_rows=100)  # by day and statement
