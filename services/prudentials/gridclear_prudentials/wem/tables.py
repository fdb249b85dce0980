"""Prudentials' record of WEM companies."""

from datetime import date, datetime
from typing import Literal

from gridclear.levels import Level
from gridclear.messages.capacity import Allocated
from gridclear.messages.prudentials import Position
from gridclear.messages.wem import Estimate, RiskReport
from gridclear.model import Model, Money, added
from gridclear.money import ZERO
from gridclear.runtime import Table


class WemAccount(Model):
    company: str
    opened: date = date.min
    credit_support: Money = ZERO
    prepayments: Money = ZERO
    prepaid: Money = ZERO  # all that it has ever prepaid, which is the most that can be voided
    unpaid: Money = ZERO  # on invoices; negative when the market owes it
    credit_limit: Money = ZERO
    set_credit_limit: Money | None = None  # by the operator
    short_paid: Money = ZERO  # owed to it, and due, but not paid
    under_credit_limit: bool = False
    estimate: Estimate | None = None
    allocated: dict[str, dict[str, Allocated]] = {}  # noqa: RUF012 - by month without an invoice, and participant
    level: Level = Level()
    call: str | None = None  # the margin call that it has yet to meet
    position: Position | None = None  # as last assessed
    security_told: bool = added(False)  # whether settlement has its credit support


class Owed(Model):
    """What a company was invoiced for each trading day from `first`."""

    first: date
    cents: tuple[int, ...] = ()


class MarginCall(Model):
    id: str
    company: str
    issued: datetime
    due: datetime
    amount: Money
    remaining: Money
    cover_at_issue: Money  # the trading limit then, less the prepayments made since
    status: Literal["open", "overdue", "met", "cancelled"] = "open"
    met_at: datetime | None = None
    uncounted_at_issue: Money | None = added()  # the credit support then that was not in the trading limit

    def provided(self, position: Position) -> Money:
        """Prepayments and credit support since the call, each at its full amount (WEM Rules 2.42.4)."""
        uncounted = ZERO if self.uncounted_at_issue is None else position.prudential_margin - self.uncounted_at_issue
        return max(position.trading_limit - self.cover_at_issue + uncounted, ZERO)


class CureNotice(Model):
    issued: datetime
    until: datetime
    grounds: tuple[str, ...]


CURE_NOTICES = Table("wem_cure_notices", CureNotice)  # by company
ACCOUNTS = Table("wem_accounts", WemAccount, resident=True)
OWED = Table("wem_owed", Owed, resident=True)  # by company
MARGIN_CALLS = Table("wem_margin_calls", MarginCall, audience=lambda row: (row.company,))  # by id
RISK_REPORTS = Table("wem_risk_reports", RiskReport, cached_rows=100, audience=lambda row: (row.company,))
