"""The auction's record. Bids, offers and the margin that depends on them are sealed: only their owner sees them."""

from datetime import date, datetime
from typing import Literal, Protocol

from gridclear.calendars import Region
from gridclear.messages.auction import TrancheUnits
from gridclear.messages.base import EVERYONE
from gridclear.messages.settlement import Line
from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO
from gridclear.nem.auction_reports import AemoAllocation, AemoResult, AemoUnitReport, SettledDay
from gridclear.nem.flows import DayFlows, Link, LossShare
from gridclear.nem.units import Bid, Category, Offer, Trade
from gridclear.runtime import Table
from gridclear_auction.rules.book import Product
from gridclear_auction.rules.distribution import Earnings
from gridclear_auction.rules.margin import Margin
from gridclear_auction.rules.moves import UnitMove
from gridclear_auction.rules.results import CurveStep

Purpose = Literal["units", "distribution", "proceeds", "close_out", "refund"]


class Lot(Model):
    """One product in one auction."""

    contract: str  # such as C2025Q3T12
    quarter: str
    tranche: int
    category: str
    interconnector: str
    from_region: str
    primary_units: int

    @property
    def product(self) -> Product:
        return Product(self.contract, self.interconnector, self.from_region)


class Auction(Model):
    id: str
    status: Literal["scheduled", "open", "closed", "cleared", "cancelled"] = "scheduled"
    opens: datetime
    closes: datetime
    products: tuple[Lot, ...] = ()  # from when it opens

    def lots(self) -> dict[Product, Lot]:
        return {lot.product: lot for lot in self.products}


class Pool(Model):
    """Where a product's units are. The rest of its maximum is for later tranches, or was never sold."""

    quarter: str
    category: str
    held: int = 0  # on the register
    elsewhere: int | None = None  # taken as sold in tranches before the first that was auctioned here


class Lodged(Model):
    auction: str
    participant: str
    version: int
    received: datetime
    file: str | None = None


class Bids(Lodged):
    bids: tuple[Bid, ...]


class Offers(Lodged):
    offers: tuple[Offer, ...]


class ProductResult(Lot):
    """A product's result, with its curves in merit order. Primary units are the offer at 0."""

    auction: str
    units_offered: int
    units_sold: int
    units_cancelled: int
    price: Money
    bids: tuple[CurveStep, ...]
    offers: tuple[CurveStep, ...]


class Award(Model):
    """What became of one offer, or of one leg of a bid. `entry` is its place in the submission, from 1."""

    side: Literal["bid", "offer"]
    entry: int
    quarter: str
    category: str
    units: int
    price: Money


class Awards(Model):
    auction: str
    participant: str
    awards: tuple[Award, ...]


class UnitHolding(Model):
    participant: str
    quarter: str
    category: str
    units: int = 0  # allocated less cancelled, with those moved
    allocated: tuple[Trade, ...] = ()
    cancelled: tuple[Trade, ...] = ()
    status: Literal["unbilled", "billed", "paid"] = "unbilled"
    moved: tuple[UnitMove, ...] = ()  # assigned or returned since they were billed

    @property
    def subject(self) -> str:
        """Its product, as a statement line names it."""
        return f"{self.quarter} {self.category}"

    def units_in(self, week: date) -> int:
        """Those that earn a billing week's distribution."""
        return self.units - sum(move.units for move in self.moved if move.since > week)


class UnitAssignment(TrancheUnits):
    id: str
    participant: str
    to: str
    trades: tuple[Trade, ...]
    paid: bool = False  # the taker owes the market nothing for them
    status: Literal["proposed", "accepted", "ended"] = "proposed"


class AuctionAccount(Model):
    """`exposure` leaves out open offers, which are sealed."""

    participant: str
    status: Literal["good", "in_default", "closed_out"] = "good"
    declared_default: str | None = None  # the operator's reason
    cash_security: Money = ZERO
    exposure: Money = ZERO
    fees_carried: Money = ZERO  # from quarters whose distributions did not cover them
    pays_at_most: Money | None = None


class CashLodgement(Model):
    """What is left of the cash security that came in on one day."""

    day: date
    amount: Money


class OwnMargin(Margin):
    participant: str


class AuctionInvoice(Model):
    """What is payable on an auction statement. `amount` and `outstanding` are positive when owed to the participant."""

    statement: str
    participant: str
    purpose: Purpose
    due: datetime
    amount: Money
    outstanding: Money
    status: Literal["open", "overdue", "withheld", "paid", "closed_out", "written_off"] = "open"
    set_off: Money = ZERO  # the part of a debt that was not paid in cash
    fees: Money = ZERO  # that a close-out charges
    lines: tuple[Line, ...] = ()  # those that bear on auction proceeds


class Collected(Model):
    """What one statement has added to the proceeds of each product."""

    amounts: dict[str, Money]


class Proceeds(Model):
    quarter: str
    category: str
    collected: Money = ZERO
    passed_on: Money = ZERO


class Network(Model):
    """A region's transmission business. Until there is one, its amounts wait."""

    region: Region
    participant: str | None = None
    waiting: tuple[Line, ...] = ()


class Fees(Model):
    """For each unit of `quarter` and later quarters."""

    quarter: str
    category: str | None
    allocation: Figure
    cancellation: Figure


class NextQuarter(Model):
    """The next quarter to be settled."""

    quarter: str
    billed: bool = False


class ResidueWeek(Model):
    start: date
    due: bool = False  # its day for distribution has come
    waiting_for: str = ""
    warnings: tuple[str, ...] = ()


class Residue(Model):
    """One category's residue in the part of a billing week that is in one quarter."""

    period_start: date
    quarter: str
    category: str
    interconnector: str
    from_region: str
    total: Money
    distributable: Money
    maximum_units: int
    units_held: int = 0
    to_holders: Money = ZERO
    to_network: Money = ZERO
    settled_intervals: int = 0  # in which the residue is AEMO's own figure, and not an estimate


class LoopResidue(Model):
    """The loop's pooled residue in the part of a billing week that is in one quarter."""

    period_start: date
    quarter: str
    total: Money
    to_networks: dict[Region, Money]  # what no category gets


class ClosedPosition(Model):
    quarter: str
    category: str
    units_cancelled: int
    trading_position: Money
    units_forfeited: int


class CloseOutRecord(Model):
    participant: str
    at: datetime
    statement: str
    positions: tuple[ClosedPosition, ...]
    total_profit: Money
    total_loss: Money
    other_amounts: Money  # left on its other auction statements; positive when owed to it
    fees: Money = ZERO
    interest: Money = ZERO  # on its cash security
    security_applied: Money
    debt: Money
    refund: Money


class _Owned(Protocol):
    @property
    def participant(self) -> str: ...


def _owner(row: _Owned) -> tuple[str]:
    return (row.participant,)


def _public(_: object) -> tuple[str]:
    return (EVERYONE,)


CATEGORIES = Table("auction_categories", Category, resident=True, audience=_public)  # those the operator defined
LINKS = Table("auction_links", Link, resident=True)
NETWORKS = Table("auction_networks", Network, audience=lambda row: filter(None, [row.participant]))
FEES = Table("auction_fees", Fees, resident=True, audience=_public)  # by quarter and category

AUCTIONS = Table("auctions", Auction, resident=True, audience=_public)
POOLS = Table("auction_pools", Pool)  # by quarter and category
BIDS = Table("auction_bids", Bids, cached_rows=50, audience=_owner, sealed=True)  # by auction and participant
OFFERS = Table("auction_offers", Offers, cached_rows=50, audience=_owner, sealed=True)
RESULTS = Table(
    "auction_results", ProductResult, append_only=True, cached_rows=0, audience=_public
)  # by auction and product
AWARDS = Table("auction_awards", Awards, append_only=True, cached_rows=0, audience=_owner)
HOLDINGS = Table("auction_holdings", UnitHolding, audience=_owner)  # by quarter, category and participant
UNPAID = Table("auction_unpaid_holdings", UnitHolding, resident=True)  # by participant, quarter and category
ASSIGNMENTS = Table("auction_assignments", UnitAssignment, audience=lambda row: (row.participant, row.to))

ACCOUNTS = Table("auction_accounts", AuctionAccount, resident=True, audience=_owner)
LODGEMENTS = Table("auction_lodgements", CashLodgement)  # by participant and day
MARGINS = Table("auction_margins", OwnMargin, cached_rows=50, audience=_owner, sealed=True)
INVOICES = Table("auction_invoices", AuctionInvoice, audience=_owner)  # by participant and statement
UNSETTLED = Table("auction_unsettled", AuctionInvoice, resident=True)  # those with something outstanding
NEXT_QUARTER = Table("auction_next_quarter", NextQuarter, resident=True)  # one row, once the auction is in use
PROCEEDS = Table("auction_proceeds", Proceeds, audience=lambda _: ())  # by quarter and category
COLLECTED = Table("auction_collected", Collected)  # by statement
CLOSE_OUTS = Table("auction_close_outs", CloseOutRecord, append_only=True, audience=_owner)

FLOWS = Table("flows", DayFlows, cached_rows=100)  # by day and link
LOSS_SHARES = Table("loss_shares", LossShare, resident=True)  # by link and start
WEEKS = Table("auction_weeks", ResidueWeek, resident=True, audience=lambda _: ())
RESIDUES = Table("auction_residue", Residue, audience=_public)  # by quarter, category and week
LOOP_RESIDUES = Table("auction_loop_residue", LoopResidue, audience=_public)  # by quarter and week
EARNINGS = Table("auction_earnings", Earnings, audience=_owner)  # by quarter, category and participant

# What AEMO has published, each by its `name`.
AEMO_RESULTS = Table("aemo_auction_results", AemoResult, audience=_public)
AEMO_UNIT_REPORTS = Table("aemo_unit_reports", AemoUnitReport, audience=_public)
AEMO_ALLOCATIONS = Table("aemo_allocations", AemoAllocation, resident=True, audience=_public)
SETTLED = Table("settled_residue", SettledDay, cached_rows=100)
