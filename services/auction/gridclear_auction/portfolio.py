"""A trader's questions about value: what its units are worth, and what past units cost and paid."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from gridclear.messages.auction import GetPortfolio, GetUnitHistory
from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO, cents
from gridclear.nem.billing_calendar import TO_SATURDAY
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.units import Category
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import categories, distributions, invoices, register, tables
from gridclear_auction.rules import moves, products, timetable
from gridclear_auction.rules.margin import average_price, averages

handlers = Handlers()

Origin = Literal["aemo", "market"]


class TranchePrice(Model):
    contract: str
    tranche: int
    price: Figure
    source: Origin


class UnitPayout(Model):
    """AEMO's figure is net of fees. This market's is before fees and any top-up, which differ by holder."""

    per_unit: Money
    until: date
    complete: bool  # it covers the whole quarter
    source: Origin


class ProductHistory(Model):
    quarter: str
    category: str
    prices: list[TranchePrice]
    payout: UnitPayout | None


class UnitHistory(Model):
    products: list[ProductHistory]


class ValuedHolding(Model):
    """`cost` is that of the units still held. Without a clearing price there is no mark."""

    quarter: str
    category: str
    units: int
    average_price: Money
    cost: Money
    latest_contract: str | None
    latest_price: Figure | None
    mark: Money | None
    trading_position: Money
    distributions: Money  # billed so far, net of fees


class AuctionCashDue(Model):
    day: date
    amount: Money  # positive when owed to the participant
    what: str


class UnitPortfolio(Model):
    participant: str
    holdings: list[ValuedHolding]
    cash_due: list[AuctionCashDue]


def _prices(ctx: Context, quarter: str, category: Category) -> Iterator[TranchePrice]:
    """The latest first, from this quarter's auction back. A tranche in which nothing was sold has no price."""
    cleared = {products.held_in(row.id): row.id for row in ctx.scan(tables.AUCTIONS) if row.status == "cleared"}
    for tranche in range(products.TRANCHES, 0, -1):
        if (sold_in := products.sold_in(quarter, tranche)) > products.quarter_of(market_day(ctx.now)):
            continue
        contract = products.contract(quarter, tranche)
        aemo = ctx.get(tables.AEMO_RESULTS, key(contract, category.interconnector, category.from_region))
        if aemo and aemo.units_sold:
            yield TranchePrice(contract=contract, tranche=tranche, price=aemo.price, source="aemo")
        elif sold_in in cleared:
            own = ctx.get(tables.RESULTS, key(cleared[sold_in], quarter, category.id))
            if own and own.units_sold:
                yield TranchePrice(contract=contract, tranche=tranche, price=own.price, source="market")


def last_prices(ctx: Context, names: Iterable[tuple[str, str]]) -> dict[tuple[str, str], Decimal]:
    """By quarter and category, for those that have sold."""
    known = categories.known(ctx)
    latest = ((name, next(_prices(ctx, name[0], known[name[1]]), None)) for name in names if name[1] in known)
    return {name: found.price for name, found in latest if found}


def _payouts(ctx: Context, quarter: str, category: Category) -> Iterator[UnitPayout]:
    """Each unit earns one part in the maximum. AEMO's own figure for a unit divides by more than that."""
    first, last = timetable.span(quarter)
    if not (maximum := products.maximum_units(category, quarter, directory.rules(ctx))):
        return
    if reports := ctx.scan(tables.AEMO_UNIT_REPORTS, key(quarter, category.interconnector, category.from_region, "")):
        until, paid = min(last, reports[-1].period_start + TO_SATURDAY), Fraction(reports[-1].accumulated_net)
        yield UnitPayout(per_unit=cents(paid / maximum), until=until, complete=until == last, source="aemo")
    if weeks := ctx.scan(tables.RESIDUES, key(quarter, category.id, "")):
        until, paid = min(last, weeks[-1].period_start + TO_SATURDAY), Fraction(sum(w.distributable for w in weeks))
        whole = len(weeks) == len(timetable.weeks_of(quarter, first)) and distributions.opened_at(ctx) <= midnight(
            first
        )
        yield UnitPayout(per_unit=cents(paid / maximum), until=until, complete=whole, source="market")


@handlers.command(GetUnitHistory)
def history(ctx: Context, question: GetUnitHistory) -> UnitHistory:
    """A whole quarter's payout comes before a part of one, and otherwise AEMO's before this market's."""
    chosen = [categories.named(ctx, question.category)] if question.category else list(categories.known(ctx).values())
    quarters = {question.quarter} if question.quarter else _quarters(ctx)
    rows = (
        ProductHistory(
            quarter=quarter,
            category=category.id,
            prices=list(_prices(ctx, quarter, category))[::-1],
            payout=max(_payouts(ctx, quarter, category), key=lambda payout: payout.complete, default=None),
        )
        for quarter in sorted(quarters)
        for category in chosen
    )
    return UnitHistory(products=[row for row in rows if row.prices or row.payout])


def _quarters(ctx: Context) -> set[str]:
    return {
        *(products.parse_contract(row.contract)[0] for row in ctx.scan(tables.AEMO_RESULTS)),
        *(row.quarter for row in ctx.scan(tables.AEMO_UNIT_REPORTS)),
        *(quarter for week in ctx.scan(tables.WEEKS) for quarter in timetable.quarters_of(week.start)),
        *(lot.quarter for auction in ctx.scan(tables.AUCTIONS) for lot in auction.products),
    }


def _valued(ctx: Context, holding: tables.UnitHolding) -> ValuedHolding:
    latest = next(_prices(ctx, holding.quarter, categories.named(ctx, holding.category)), None)
    average = average_price(moves.standing(holding.allocated, holding.moved))
    earned = ctx.get(tables.EARNINGS, key(holding.quarter, holding.category, holding.participant))
    return ValuedHolding(
        quarter=holding.quarter,
        category=holding.category,
        units=holding.units,
        average_price=cents(average),
        cost=cents(holding.units * average),
        latest_contract=latest.contract if latest else None,
        latest_price=latest.price if latest else None,
        mark=cents(holding.units * (Fraction(latest.price) - average)) if latest else None,
        trading_position=cents(averages(register.dealings(holding)).trading_position),
        distributions=earned.net if earned else ZERO,
    )


def _cash_due(ctx: Context, name: str) -> Iterator[AuctionCashDue]:
    for invoice in invoices.unsettled(ctx, name):
        yield AuctionCashDue(day=market_day(invoice.due), amount=invoice.outstanding, what=invoice.statement)
    unbilled: defaultdict[str, Decimal] = defaultdict(Decimal)
    for holding in register.unpaid(ctx, name):
        if holding.status == "unbilled":
            sold, bought = (sum(t.units * t.price for t in side) for side in (holding.cancelled, holding.allocated))
            unbilled[holding.quarter] += sold - bought
    for quarter, amount in unbilled.items():
        day = timetable.payment_day(quarter, directory.rules(ctx), directory.calendar(ctx))
        yield AuctionCashDue(day=day, amount=cents(amount), what=f"Units of {quarter}, not yet billed")


@handlers.command(GetPortfolio)
def portfolio(ctx: Context, question: GetPortfolio) -> UnitPortfolio:
    """Open offers are left out, since they are sealed and the operator may ask."""
    name = directory.acting_for(ctx, question.participant, "NEM").id
    return UnitPortfolio(
        participant=name,
        holdings=[_valued(ctx, holding) for holding in register.held_by(ctx, name)],
        cash_due=sorted(_cash_due(ctx, name), key=lambda row: (row.day, row.what)),
    )
