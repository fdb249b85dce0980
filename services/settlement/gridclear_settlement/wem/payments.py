"""Collecting WEM invoices: prepayments first, then the participant's own money, then its credit support."""

from decimal import Decimal
from functools import partial
from typing import Any

from gridclear.errors import Refusal
from gridclear.invoices import offered, payment, spread, voided
from gridclear.messages.base import Event
from gridclear.messages.controls import VoidWemPayment
from gridclear.messages.settlement import BANK
from gridclear.messages.standing import DefaultCured, DefaultDeclared
from gridclear.messages.wem import (
    DrawSecurity,
    GetDefaults,
    PayWemInvoices,
    ResumeWemPayment,
    WemSecurityReleased,
    WemSecurityRequested,
    WithholdWemPayment,
)
from gridclear.model import OPERATOR, Model
from gridclear.money import ZERO, dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import at, calendar_day
from gridclear_settlement import ledger
from gridclear_settlement.rules.waterfall import Debt, with_interest
from gridclear_settlement.wem import invoices, levies, shortfalls
from gridclear_settlement.wem.invoices import WemPaymentsDue, WemPayoutKept
from gridclear_settlement.wem.tables import (
    CLEARING,
    CYCLES,
    DEFAULTS,
    DRAWING,
    INVOICES,
    KEPT_ROUNDS,
    UNPAID,
    UNSETTLED,
    WITHHELD,
    Drawing,
    KeptRounds,
    PaymentDefault,
    WemInvoice,
    WemWithheld,
)

MOST_ROUNDS = 10

handlers = Handlers()


class WemPayoutDue(Event):
    """A timer."""

    cycle: str


class WemInvoices(Model):
    invoices: list[WemInvoice]


class WemDefaults(Model):
    defaults: list[PaymentDefault]


def _unpaid(ctx: Context, participant: str) -> list[WemInvoice]:
    """Oldest first."""
    return sorted(ctx.scan(UNPAID, key(participant, "")), key=lambda row: (row.due, row.first, row.statement))


def _falling_due(ctx: Context, participant: str) -> list[WemInvoice]:
    return [row for row in _unpaid(ctx, participant) if row.status == "open" and row.due <= ctx.now]


def _overdue(ctx: Context, participant: str) -> list[WemInvoice]:
    return [row for row in _unpaid(ctx, participant) if row.status == "overdue"]


def with_interest_to_today(ctx: Context, default: PaymentDefault) -> PaymentDefault:
    today = max(calendar_day(ctx.now), default.interest_to)
    owing = with_interest({"": default.owing}, invoices.interest_rate(ctx, default.interest_to, today))[""]
    charged = default.interest_charged + owing.interest - default.owing.interest
    return default.but(owing=owing, interest_to=today, interest_charged=charged)


def _owed(ctx: Context, invoice: WemInvoice) -> Decimal:
    default = ctx.get(DEFAULTS, invoice.statement)
    return with_interest_to_today(ctx, default).owing.total if default else -invoice.outstanding


def _take(ctx: Context, invoice: WemInvoice, amount: Decimal, from_security: bool) -> None:
    """Money towards one invoice. Prudentials has already posted and counted what comes from security."""
    account, principal, interest = invoices.account_of(invoice.participant), amount, ZERO
    if before := ctx.get(DEFAULTS, invoice.statement):
        default = with_interest_to_today(ctx, before)
        interest, left = default.interest_charged - before.interest_charged, default.owing.less(amount)
        invoices.post(ctx, account, CLEARING, interest, f"Interest on {invoice.statement}")
        principal = default.owing.principal - left.principal
        ctx.put(
            DEFAULTS, default.statement, default.but(owing=left, status="unrecovered" if left.total else "recovered")
        )
        if not left.total:
            invoice = invoice.but(status="paid")
            ctx.emit(DefaultCured(defaulter=invoice.company, reference=invoice.statement))
            text = f"{invoice.participant}'s default on {invoice.statement} has been recovered in full."
            ctx.notify(
                "default_recovered", text, participant=invoice.participant, market="WEM", statement=invoice.statement
            )
    if not from_security:
        invoices.post(ctx, BANK, account, amount, f"Payment on {invoice.statement}")
    invoices.move_balance(ctx, invoice.participant, interest - (ZERO if from_security else amount))
    invoices.save(ctx, invoice.but(outstanding=invoice.outstanding + principal))
    shortfalls.receive(ctx, invoice, amount, principal)


def _apply(ctx: Context, owing: list[WemInvoice], amount: Decimal, from_security: bool = False) -> None:
    for invoice, part in spread(amount, owing, partial(_owed, ctx)):
        _take(ctx, invoice, part, from_security)


def _ask_for_security(ctx: Context, owing: list[WemInvoice], in_default: bool) -> None:
    name, up_to = owing[0].participant, sum((_owed(ctx, invoice) for invoice in owing), ZERO)
    ctx.put(DRAWING, name, Drawing(participant=name))
    ctx.emit(WemSecurityRequested(participant=name, company=owing[0].company, up_to=up_to, in_default=in_default))


def _collect_from(ctx: Context, participant: str) -> None:
    if not ctx.get(DRAWING, participant) and (due := _falling_due(ctx, participant)):
        _ask_for_security(ctx, [*_overdue(ctx, participant), *due], in_default=False)


@handlers.on(WemPaymentsDue)
def collect(ctx: Context, _: WemPaymentsDue) -> None:
    """An invoice that is not paid when due is a default (WEM Rules 9.24.1)."""
    for participant in sorted({invoice.participant for invoice in ctx.scan(UNPAID)}):
        _collect_from(ctx, participant)
    for cycle in ctx.scan(UNSETTLED):
        if cycle.due == ctx.now:
            day = calendar_day(cycle.due)
            payout = at(day, directory.rules(ctx).time_of_day("wem.payout_time", day))
            ctx.schedule(key("wem_payout", cycle.id), payout, WemPayoutDue(cycle=cycle.id))


@handlers.on(WemPayoutKept)
def apply_what_was_kept(ctx: Context, event: WemPayoutKept) -> None:
    """Under the weekly rules, money that is withheld from a company pays its oldest default at once.

    Between companies that are in default to each other it comes round again, and a dollar would go round once for
    every dollar that they owe. After a few rounds it stays a prepayment until the next business day.
    """
    before = ctx.get(KEPT_ROUNDS, event.company)
    if (count := before.count + 1 if before and before.at == ctx.now else 1) > MOST_ROUNDS:
        ctx.schedule(key("wem_kept", event.company), levies.next_opening(ctx), event)
        return
    ctx.put(KEPT_ROUNDS, event.company, KeptRounds(at=ctx.now, count=count))
    for name in sorted({row.participant for row in ctx.scan(UNPAID) if row.company == event.company}):
        if not ctx.get(DRAWING, name) and (overdue := _overdue(ctx, name)):
            _ask_for_security(ctx, overdue, in_default=False)


def _offered(ctx: Context, invoice: WemInvoice) -> Decimal:
    """What the participant pays of its own accord when the invoice falls due."""
    if invoice.segment == "clawback":
        return ZERO
    limits = [
        row.pays
        for row in ctx.scan(WITHHELD, key(invoice.participant, ""))
        if row.segment in (None, invoice.segment)
        and (
            row.day is None or (invoice.first <= row.day <= invoice.last and (row.segment or invoice.segment != "levy"))
        )
    ]
    return offered(-invoice.outstanding, limits, directory.rules(ctx).flag("auto_pay", calendar_day(ctx.now)))


def _miss(ctx: Context, invoice: WemInvoice) -> None:
    name, short = invoice.statement, -invoice.outstanding
    details = invoice.model_dump(include={"statement", "participant", "company", "cycle", "due"})
    default = PaymentDefault(
        **details, missed=short, owing=Debt(principal=short), interest_to=calendar_day(invoice.due)
    )
    ctx.put(DEFAULTS, name, default)
    invoices.save(ctx, invoice.but(status="overdue"))
    text = f"{invoice.participant} did not pay {dollars(short)} due on {name}."
    about: dict[str, Any] = {"participant": invoice.participant, "market": "WEM", "statement": name, "amount": short}
    ctx.notify("payment_missed", text, severity="alert", **about)
    ctx.emit(DefaultDeclared(defaulter=invoice.company, reference=name, reason=text))


@handlers.on(WemSecurityReleased)
def apply_security(ctx: Context, event: WemSecurityReleased) -> None:
    name = event.participant
    ctx.delete(DRAWING, name)
    if amount := event.prepayments + event.credit_support:
        _apply(ctx, _unpaid(ctx, name), amount, from_security=True)
        text = f"{dollars(event.prepayments)} of prepayments"
        text += f" and {dollars(event.credit_support)} of credit support" if event.in_default else ""
        ctx.notify(
            "security_drawn" if event.in_default else "prepayment_applied",
            f"{text} went towards {name}'s invoices.",
            participant=name,
            severity="warning" if event.in_default else "info",
            market="WEM",
            prepayments=event.prepayments,
            credit_support=event.credit_support,
        )
    if event.in_default:
        _collect_from(ctx, name)  # in case another invoice has fallen due meanwhile
    else:
        for invoice in _falling_due(ctx, name):
            _apply(ctx, [invoice], _offered(ctx, invoice))
        for invoice in (missed := _falling_due(ctx, name)):
            _miss(ctx, invoice)
        if missed:
            _ask_for_security(ctx, _overdue(ctx, name), in_default=True)
    _pay_out_what_is_ready(ctx)


@handlers.on(WemPayoutDue)
def make_ready(ctx: Context, event: WemPayoutDue) -> None:
    """Creditors share the Total Amount, priority claims first (WEM Rules 9.24.3A)."""
    invoices.save_cycle(ctx, ctx.need(UNSETTLED, event.cycle).but(status="ready"))
    _pay_out_what_is_ready(ctx)


def _pay_out_what_is_ready(ctx: Context) -> None:
    """The Total Amount is not known while security is still being drawn."""
    for cycle in () if ctx.scan(DRAWING) else ctx.scan(UNSETTLED):
        if cycle.status == "ready":
            shortfalls.pay_out(ctx, cycle)


def _refuse_while_drawing(ctx: Context, participant: str) -> None:
    if ctx.get(DRAWING, participant):
        raise Refusal("security_being_drawn", "Security is being drawn. Try again once that is done.")


@handlers.command(PayWemInvoices)
def pay(ctx: Context, command: PayWemInvoices) -> WemInvoices:
    """Pays the oldest debt first, with interest on a default (WEM Rules 9.1.3, 9.24.4)."""
    name = directory.acting_for(ctx, command.participant, "WEM").id
    _refuse_while_drawing(ctx, name)
    owing, instead = _unpaid(ctx, name), "with wem.prepayment.pay"
    for invoice, part in payment(name, command.amount, owing, partial(_owed, ctx), "invoice", instead):
        _take(ctx, invoice, part, from_security=False)
    return WemInvoices(invoices=[ctx.need(INVOICES, invoice.statement) for invoice in owing])


@handlers.command(VoidWemPayment)
def void(ctx: Context, command: VoidWemPayment) -> WemInvoice:
    """Once it is due, it is a default (WEM Rules 9.24.1). The market bears what it has already paid on."""
    if (invoice := ctx.get(INVOICES, name := command.statement)) is None or invoice.amount > 0:
        reason = f"No WEM invoice called {name} is payable to the market. A netted one has its last statement's name."
        raise Refusal("unknown_statement", reason)
    _refuse_while_drawing(ctx, invoice.participant)
    account, cycle = invoices.account_of(invoice.participant), ctx.need(CYCLES, invoice.cycle)
    amount = voided(name, command.amount, ledger.received(ctx, account, name))
    invoices.post(ctx, account, BANK, amount, f"Payment on {name}")
    invoices.move_balance(ctx, invoice.participant, amount)
    shortfalls.take_back(ctx, cycle, invoice.participant, amount)
    invoice = invoices.save(ctx, invoice.but(outstanding=invoice.outstanding - amount, status="open"))
    text = f"{dollars(amount)} that was paid on {name} is voided: {command.reason}"
    ctx.notify("payment_voided", text, participant=invoice.participant, severity="warning", market="WEM")
    if invoice.due < ctx.now:
        before = ctx.get(DEFAULTS, name)
        _miss(ctx, invoice)
        if before:
            owing = before.owing.but(principal=-invoice.outstanding)
            ctx.put(DEFAULTS, name, before.but(owing=owing, status="unrecovered"))
        _ask_for_security(ctx, _overdue(ctx, invoice.participant), in_default=True)
    return ctx.need(INVOICES, name)


@handlers.command(GetDefaults)
def list_defaults(ctx: Context, question: GetDefaults) -> WemDefaults:
    everyone = ctx.by == OPERATOR and question.participant is None
    name = None if everyone else directory.acting_for(ctx, question.participant, "WEM").id
    found = sorted((row for row in ctx.scan(DEFAULTS) if name in (None, row.participant)), key=lambda row: row.due)
    return WemDefaults(defaults=[with_interest_to_today(ctx, row) if row.owing.total else row for row in found])


@handlers.command(DrawSecurity)
def draw(ctx: Context, command: DrawSecurity) -> None:
    """Security pays a default (WEM Rules 9.24.1)."""
    name = directory.participant(ctx, command.participant, "WEM").id
    _refuse_while_drawing(ctx, name)
    if not (overdue := _overdue(ctx, name)):
        reason = f"{name} has no overdue invoice. For any other default, use wem.credit_support.draw."
        raise Refusal("not_in_default", reason, "WEM Rules 9.24.1")
    _ask_for_security(ctx, overdue, in_default=True)


@handlers.command(WithholdWemPayment)
def withhold(ctx: Context, command: WithholdWemPayment) -> None:
    name = directory.acting_for(ctx, command.participant, "WEM").id
    row = WemWithheld(segment=command.segment, day=command.day, pays=command.pays)
    ctx.put(WITHHELD, key(name, row.segment, row.day), row)


@handlers.command(ResumeWemPayment)
def resume(ctx: Context, command: ResumeWemPayment) -> None:
    for name in ctx.items(WITHHELD, key(directory.acting_for(ctx, command.participant, "WEM").id, "")):
        ctx.delete(WITHHELD, name)
