"""The daily invoice (NER 3.15.11B(f)).

The deposit is prudentials', so each morning's calculations are sent there with the new minimums, and the invoices
are issued when it answers with what the deposit lacks. Days are calculated in order, and wait for a missing price.
"""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import SYDNEY
from gridclear.messages.base import Event
from gridclear.messages.futures import CashPriceRequested, FuturesMark, FuturesMinimumsSet, FuturesShortfallFound
from gridclear.money import ZERO, dollars
from gridclear.nem import futures_timetable as timetable
from gridclear.nem.futures_timetable import CalculationDay
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_futures import arrangements, payments, rework
from gridclear_futures.rules import margins
from gridclear_futures.tables import (
    ACCOUNTS,
    ARRANGEMENTS,
    AWAITED,
    CASH_PRICES,
    DRAFTS,
    INSTRUCTIONS,
    LIVE,
    PRICES,
    Arrangement,
    Awaited,
    Drafts,
    FuturesInvoice,
    MarginProgress,
)

handlers = Handlers()


class FuturesInvoicesDue(Event):
    """A timer, each morning while any arrangement is live."""


def begin(ctx: Context, arrangement: Arrangement) -> None:
    """Start calculating. One that was confirmed late catches up on the days that it missed."""
    _schedule(ctx, ctx.now - timetable.INSTANT)
    calculate(ctx, arrangement.company, arrangement.participant)


def _schedule(ctx: Context, after: datetime) -> None:
    due = timetable.next_time(after, "futures.invoice_time", directory.rules(ctx))
    ctx.schedule("invoices", due, FuturesInvoicesDue())


@handlers.on(FuturesInvoicesDue)
def each_morning(ctx: Context, _: FuturesInvoicesDue) -> None:
    calculate_all(ctx)
    if ctx.scan(LIVE):
        _schedule(ctx, ctx.now)


def calculate_all(ctx: Context) -> None:
    for company, participant in sorted({(row.company, row.participant) for row in arrangements.live(ctx)}):
        calculate(ctx, company, participant)


def _next(ctx: Context, arrangement: Arrangement) -> CalculationDay | None:
    """After a termination, only calculation days up to and including its date are left (3.15.11B(g))."""
    priced_to = ctx.need(ACCOUNTS, arrangement.id).priced_to
    found = timetable.next_calculation(arrangement.term, priced_to, arrangements.exchange(ctx))
    if found and arrangement.terminated_at and found.day > timetable.sydney_day(arrangement.terminated_at):
        return None
    return found


def calculate(ctx: Context, company: str, participant: str) -> None:
    """Draft the participant's invoices for the earliest calculation day that has come and has its prices."""
    if ctx.get(DRAFTS, participant):
        return
    own = [
        row for row in arrangements.live(ctx, company) if row.participant == participant and row.status != "requested"
    ]
    reworked = [row for row in own if ctx.need(ACCOUNTS, row.id).revised]
    for row in reworked:
        rework.invoices(ctx, row)
    unpaid = payments.unpaid(ctx, participant)
    owed_on = {invoice.arrangement for invoice in unpaid if invoice.status == "open"}
    ready: list[tuple[Arrangement, CalculationDay, list[Decimal]]] = []
    for row in own:
        if (day := _next(ctx, row)) is None:
            if row.status != "registered" and row.id not in owed_on:  # an unpaid invoice may yet be replaced
                ctx.delete(LIVE, key(company, row.id))
        elif _has_come(ctx, day) and (prices := _prices(ctx, row, day)):
            ready.append((row, day, prices))
    if not ready:
        told = ctx.get(AWAITED, participant)
        if reworked or _awaited(ctx, company, participant) != (told.price if told else ""):
            tell_prudentials(ctx, company, participant)
        return
    earliest = min(day.day for _, day, _ in ready)
    drafts = {row.id: _draft(ctx, row, day, prices) for row, day, prices in ready if day.day == earliest}
    invoices = tuple(invoice for invoice, _ in drafts.values())
    ctx.put(DRAFTS, participant, Drafts(invoices=invoices, unbilled={name: part for name, (_, part) in drafts.items()}))
    tell_prudentials(ctx, company, participant, earliest)


def _has_come(ctx: Context, day: CalculationDay) -> bool:
    return timetable.time_on(day.day, "futures.invoice_time", directory.rules(ctx)) <= max(
        ctx.now, ctx.clock or ctx.now
    )


def _awaited(ctx: Context, company: str, participant: str) -> str:
    """While a calculation day has come and has no invoice, the minimums are out of date."""
    for row in arrangements.in_force(ctx, company, participant):
        if (day := _next(ctx, row)) and _has_come(ctx, day):
            return f"an invoice on {row.id} for {day.day}, which needs {row.contract}'s price for {day.price_date}"
    return ""


def tell_prudentials(ctx: Context, company: str, participant: str, day: date | None = None) -> None:
    """An instructed withdrawal goes with the invoices of a calculation `day`, once no other is waiting."""
    drafts, awaited = ctx.get(DRAFTS, participant), _awaited(ctx, company, participant)
    invoices = (*payments.unpaid(ctx, participant), *(drafts.invoices if drafts else ()))
    if withdraw := bool(day and not awaited and ctx.get(INSTRUCTIONS, participant)):
        ctx.delete(INSTRUCTIONS, participant)
    if awaited or ctx.get(AWAITED, participant):
        ctx.put(AWAITED, participant, Awaited(price=awaited)) if awaited else ctx.delete(AWAITED, participant)
    ctx.emit(
        FuturesMinimumsSet(
            participant=participant,
            company=company,
            minimums=minimums(ctx, company, participant),
            day=day,
            owing=sum((invoice.unpaid for invoice in invoices), ZERO),
            withdraw=withdraw,
            waiting_for=awaited,
            marks=dict(_marks(ctx, company, participant)),
        )
    )


def _marks(ctx: Context, company: str, participant: str) -> Iterator[tuple[str, FuturesMark]]:
    for row in arrangements.in_force(ctx, company, participant):
        if (account := ctx.need(ACCOUNTS, row.id)).priced_to:
            yield (
                row.id,
                FuturesMark.trusted(day=account.priced_to, price=account.marks.previous, highest=account.marks.highest),
            )


def minimums(ctx: Context, company: str, participant: str) -> dict[str, Decimal]:
    """3.3.2C applies only during the term."""
    return {row.id: ctx.need(ACCOUNTS, row.id).minimum for row in arrangements.in_force(ctx, company, participant)}


def _prices(ctx: Context, arrangement: Arrangement, day: CalculationDay) -> list[Decimal]:
    """DSPt, after the last trading day's price on the Last Calculation Day. Nothing, if either is missing."""
    code = arrangement.contract
    wanted = arrangement.last_trading_day if day.kind == "last" else day.price_date
    if (daily := ctx.get(PRICES, key(code, wanted))) is None:
        if _chase(ctx, arrangement, what := f"{code}'s settlement price for {wanted}"):
            alert_missing(ctx, arrangement, day.day, what, "Load it; no price is guessed.")
        return []
    if day.kind != "last":
        return [daily.price]
    if cash := ctx.get(CASH_PRICES, code):
        return [daily.price, cash.price]
    if _chase(ctx, arrangement, cash_price_of(code)):
        ctx.emit(CashPriceRequested(contract=code, arrangement=arrangement.id))
    return []


def cash_price_of(code: str) -> str:
    return f"{code}'s cash settlement price"


def _chase(ctx: Context, arrangement: Arrangement, what: str) -> bool:
    """Note what the arrangement waits for. True once a day for each thing."""
    account, today = ctx.need(ACCOUNTS, arrangement.id), arrangements.today(ctx)
    if (account.waiting_for, account.chased_on) == (what, today):
        return False
    ctx.put(ACCOUNTS, arrangement.id, account.but(waiting_for=what, chased_on=today))
    return True


def alert_missing(ctx: Context, arrangement: Arrangement, day: date, what: str, remedy: str) -> None:
    news = f"has no invoice for {day}, since {what} is missing (NER 3.15.11B(b)). {remedy}"
    arrangements.tell(ctx, arrangement, "price_missing", news, "alert", contract=arrangement.contract, day=day)


def _draft(
    ctx: Context, arrangement: Arrangement, day: CalculationDay, prices: list[Decimal]
) -> tuple[FuturesInvoice, Decimal]:
    """The invoice before any top-up, and the rise in the minimum deposit that its payment leaves unbilled."""
    account, rules = ctx.need(ACCOUNTS, arrangement.id), directory.rules(ctx)
    marks = account.marks.after(prices[0]) if day.kind == "last" else account.marks
    sums = margins.calculate(marks, prices[-1], arrangement.lodgement_price, arrangement.quantity_mwh)
    if arrangement.status != "registered":
        sums = sums.but(minimum_deposit=ZERO)
    name = payments.next_name(ctx, arrangement.id, day.day)
    after = account.but(
        priced_to=day.price_date,
        marks=marks.after(sums.price),
        minimum_deposit=sums.minimum_deposit,
        invoice=name,
        before_invoice=MarginProgress(**{field: getattr(account, field) for field in MarginProgress.model_fields}),
        waiting_for="",
        chased_on=None,
    )
    ctx.put(ACCOUNTS, arrangement.id, after)
    issued = max(ctx.now, timetable.time_on(day.day, "futures.invoice_time", rules))
    invoice = FuturesInvoice(
        **dict(sums),
        id=name,
        arrangement=arrangement.id,
        participant=arrangement.participant,
        company=arrangement.company,
        contract=arrangement.contract,
        calculation_day=day.day,
        kind=day.kind,
        price_date=day.price_date,
        issued=issued,
        due=timetable.payment_deadline(day.day, issued, rules, arrangements.exchange(ctx)),
        amount=sums.payment,
    )
    return invoice, max(after.minimum - account.minimum - sums.payment, ZERO)


@handlers.on(FuturesShortfallFound)
def issue(ctx: Context, event: FuturesShortfallFound) -> None:
    """Issues the daily invoices (NER 3.15.11B(f)), with any top-up to the minimum deposit (3.3.2C)."""
    drafts = ctx.need(DRAFTS, event.participant)
    ctx.delete(DRAFTS, event.participant)
    required = minimums(ctx, event.company, event.participant)
    top_ups = margins.top_ups(
        event.shortfall,
        {name: part for name, part in drafts.unbilled.items() if name in required},
        {name: required[name] for name in drafts.unbilled if name in required},
    )
    for draft in drafts.invoices:
        top_up = top_ups.get(draft.arrangement, ZERO)
        invoice = payments.bill(ctx, draft.but(top_up=top_up, amount=draft.payment + top_up))
        arrangement = ctx.need(ARRANGEMENTS, invoice.arrangement)
        arrangements.tell(ctx, arrangement, "invoice", _wording(invoice), invoice=invoice.id, amount=invoice.amount)
    calculate(ctx, event.company, event.participant)


def _wording(invoice: FuturesInvoice) -> str:
    owes = "nothing to pay"
    if invoice.amount:
        owes = f"{dollars(invoice.amount)} to pay by {invoice.due.astimezone(SYDNEY):%Y-%m-%d %H:%M} Sydney time"
    if invoice.top_up:
        owes += f", with a top-up of {dollars(invoice.top_up)} to the minimum deposit"
    highest = "" if invoice.highest_price is None else f", highest {dollars(invoice.highest_price)}"
    return (
        f"has {owes} for {invoice.calculation_day}: {invoice.quantity_mwh:,f} MWh of {invoice.contract}; "
        f"settlement price {dollars(invoice.price)}, previous {dollars(invoice.previous_price)}{highest}, "
        f"lodged at {dollars(invoice.lodgement_price)}."
    )
