"""The service's copy of the exchange's prices and calendar, and what a late or revised price changes."""

from gridclear.errors import Refusal
from gridclear.messages.controls import ReworkFutures
from gridclear.messages.futures import CashPriceWorkedOut, FuturesPricesPublished, SettlementPrice
from gridclear.messages.registry import BusinessDaySet
from gridclear.money import dollars
from gridclear.nem.futures import Contract
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_futures import arrangements, invoicing, payments
from gridclear_futures.tables import (
    ACCOUNTS,
    ARRANGEMENTS,
    CASH_PRICES,
    INVOICES,
    LIVE,
    PRICES,
    Arrangement,
    CashPrice,
    FuturesPointer,
    MarginAccount,
)

handlers = Handlers()


@handlers.on(FuturesPricesPublished)
def note_prices(ctx: Context, event: FuturesPricesPublished) -> None:
    for row in event.prices:
        if row.day > Contract.parse(row.contract).last_day:
            _note_cash_price(ctx, row)
            continue
        known = ctx.get(PRICES, name := key(row.contract, row.day))
        ctx.put(PRICES, name, row)
        if known and known.price != row.price:
            _revise(ctx, row, cash=False)
    invoicing.calculate_all(ctx)


def _note_cash_price(ctx: Context, row: SettlementPrice) -> None:
    """The exchange's own figure replaces the mean of spot prices, and its latest replaces a provisional one."""
    known = ctx.get(CASH_PRICES, row.contract)
    if known is None or known.published_on is None or known.published_on <= row.day:
        ctx.put(CASH_PRICES, row.contract, CashPrice(contract=row.contract, price=row.price, published_on=row.day))
        if known and known.price != row.price:
            _revise(ctx, row, cash=True)


def _revise(ctx: Context, row: SettlementPrice, cash: bool) -> None:
    for arrangement in ctx.scan(ARRANGEMENTS):
        if arrangement.contract == row.contract and (account := ctx.get(ACCOUNTS, arrangement.id)):
            day = arrangement.cash_settlement_day if cash else row.day
            if account.priced_to and arrangement.start <= day <= account.priced_to:
                replaced = _withdraw_invoice(ctx, arrangement) and day == account.priced_to
                _work_again(ctx, arrangement, revised=not replaced)
                effect = "Its invoice is replaced." if replaced else "Its invoices are worked again."
                news = f"was calculated on a price for {day} that is now {dollars(row.price)}. {effect}"
                arrangements.tell(ctx, arrangement, "price_revised", news, "warning", day=day)


def _work_again(ctx: Context, arrangement: Arrangement, revised: bool) -> None:
    ctx.put(LIVE, key(arrangement.company, arrangement.id), FuturesPointer(id=arrangement.id))
    if revised:
        ctx.put(ACCOUNTS, arrangement.id, ctx.need(ACCOUNTS, arrangement.id).but(revised=True))


@handlers.command(ReworkFutures)
def work_again(ctx: Context, command: ReworkFutures) -> MarginAccount:
    """A corrected price does this by itself. It repairs an arrangement whose price was corrected under format 0001."""
    arrangement = arrangements.find(ctx, command.ref, "3.15.11B(b)")
    if not ctx.get(ACCOUNTS, arrangement.id):
        raise Refusal("wrong_status", f"{arrangement.id} is {arrangement.status}, so it has no invoices.")
    _work_again(ctx, arrangement, revised=True)
    invoicing.calculate(ctx, arrangement.company, arrangement.participant)
    return ctx.need(ACCOUNTS, arrangement.id)


def _withdraw_invoice(ctx: Context, arrangement: Arrangement) -> bool:
    """Undo the latest calculation, unless its invoice has been paid on or missed, or a reset followed it."""
    account = ctx.need(ACCOUNTS, arrangement.id)
    invoice = ctx.get(INVOICES, account.invoice) if account.invoice else None
    if invoice is None or invoice.paid or invoice.status == "overdue" or account.before_invoice is None:
        return False
    payments.close(ctx, invoice.but(status="replaced"))
    ctx.put(ACCOUNTS, arrangement.id, account.but(**dict(account.before_invoice), before_invoice=None))
    return True


@handlers.on(CashPriceWorkedOut)
def note_mean(ctx: Context, event: CashPriceWorkedOut) -> None:
    if ctx.get(CASH_PRICES, event.contract):
        return
    if event.price is not None:
        ctx.put(CASH_PRICES, event.contract, CashPrice(contract=event.contract, price=event.price, published_on=None))
        invoicing.calculate_all(ctx)
        return
    arrangement = ctx.need(ARRANGEMENTS, event.arrangement)
    remedy = f"{event.missing}. Load the spot prices, or the exchange's figure; no price is guessed."
    what = invoicing.cash_price_of(event.contract)
    invoicing.alert_missing(ctx, arrangement, arrangement.cash_settlement_day, what, remedy)


@handlers.on(BusinessDaySet)
def follow_calendar(ctx: Context, event: BusinessDaySet) -> None:
    """A day on which the exchange turns out to be closed needs no price, and may move a contract's last days."""
    if event.calendar != "ASX":
        return
    exchange, rules = arrangements.exchange(ctx), directory.rules(ctx)
    for arrangement in arrangements.live(ctx):
        contract = Contract.parse(arrangement.contract)
        moved = arrangement.but(
            last_trading_day=contract.last_trading_day(exchange),
            cash_settlement_day=contract.cash_settlement_day(exchange, rules),
        )
        if moved != arrangement:
            arrangements.save(ctx, moved)
    invoicing.calculate_all(ctx)
