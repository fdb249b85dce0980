"""Pays a cycle's creditors, and keeps the account of one that was paid short (WEM Rules 9.24).

A debt's stage is 0 for an invoice of the cycle itself, 1 for its first levy, and so on. Money recovered on a debt goes
to the creditors until a levy has been raised in its place, and from then on to that levy's payers.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from gridclear.money import ZERO, dollars
from gridclear.runtime import Context
from gridclear.wem.periods import calendar_day
from gridclear_settlement.rules import default_levy, waterfall
from gridclear_settlement.rules.waterfall import Debt
from gridclear_settlement.wem import invoices, levies
from gridclear_settlement.wem.tables import (
    CYCLES,
    DEFAULTS,
    INVOICES,
    SHORTFALLS,
    UNSETTLED,
    WemCycle,
    WemInvoice,
    WemShortfall,
)


def receive(ctx: Context, invoice: WemInvoice, amount: Decimal, principal: Decimal) -> None:
    """Money has come in on an invoice, of which `principal` is not interest."""
    cycle = ctx.need(CYCLES, invoice.cycle)
    account = ctx.get(SHORTFALLS, cycle.shortfall or cycle.id)
    if account:
        account = account.but(came_in=account.came_in + amount)
    if account and cycle.stage:
        account = levies.with_payment(ctx, account, cycle.stage, invoice.participant, principal)
    if cycle.status != "paid_out":
        invoices.save_cycle(ctx, cycle.but(received=cycle.received + amount))
        if account:
            ctx.put(SHORTFALLS, account.id, account)
    elif account:  # without one, nobody was paid short: the money is the market's
        held = account.held | {cycle.stage: account.held.get(cycle.stage, ZERO) + amount}
        _save(ctx, _release(ctx, account.but(held=held)))


def take_back(ctx: Context, cycle: WemCycle, payer: str, amount: Decimal) -> None:
    """Money that was recorded on one of the cycle's invoices did not come."""
    if cycle.status != "paid_out":
        invoices.save_cycle(ctx, cycle.but(received=cycle.received - amount))
    if account := ctx.get(SHORTFALLS, cycle.shortfall or cycle.id):
        account = account.but(came_in=account.came_in - amount)
        account = levies.with_payment(ctx, account, cycle.stage, payer, -amount) if cycle.stage else account
        ctx.put(SHORTFALLS, account.id, account)


def pay_out(ctx: Context, cycle: WemCycle) -> None:
    invoices.save_cycle(ctx, cycle.but(status="paid_out"))
    if cycle.shortfall is None:
        _pay_creditors(ctx, cycle)
        return
    day = calendar_day(cycle.due)
    account, left = _pass_on(ctx, ctx.need(SHORTFALLS, cycle.shortfall), cycle.received, "levy", day)
    _save(ctx, _release(ctx, account.but(retained=account.retained + left, levy_counts_from=day)))


def _pay_creditors(ctx: Context, cycle: WemCycle) -> None:
    """Where a book's creditors are owed more than its debtors were billed, the rest of the market pays that in."""
    rows = [ctx.need(INVOICES, name) for name in cycle.invoices]
    owed = {row.participant: row for row in rows if row.amount > 0}
    claims = {name: waterfall.claim(row.amount, row.priority) for name, row in owed.items()}
    claims |= {payee: waterfall.claim(amount, amount) for payee, amount in cycle.fees.items() if amount > 0}
    for payee, amount in cycle.fees.items():
        invoices.pay_out(ctx, payee, None, min(amount, ZERO), ZERO, f"Service fees returned for {cycle.id}")
    total_owed = sum((sum(claim) for claim in claims.values()), ZERO)
    total_amount = cycle.received + max(total_owed + sum(row.amount for row in rows if row.amount < 0), ZERO)
    paid = waterfall.first_payments(total_amount, claims)
    statements = {name: row.statement for name, row in owed.items()}
    for name, tiers in paid.items():
        invoices.pay_out(ctx, name, statements.get(name), sum(tiers, ZERO), ZERO, f"Payment of {cycle.id}")
    if not (creditors := waterfall.reduced(claims, paid)):
        return
    for name, creditor in creditors.items():
        if name in statements:
            invoices.save(ctx, ctx.need(INVOICES, statements[name]).but(status="short_paid"))
        text = (
            f"{statements.get(name) or f'{name} for {cycle.id}'} was paid {dollars(creditor.total)} short, because "
            f"of a default: {dollars(paid[name].priority)} of a priority claim of {dollars(claims[name].priority)}, "
            f"and {dollars(paid[name].nap)} of the other {dollars(claims[name].nap)}."
        )
        who = name if name in statements else None
        if who:
            invoices.note_reduction(ctx, who, statements[who], creditor.total, text)
        ctx.notify("payment_short", text, participant=who, severity="alert", market="WEM", short=creditor.total)
    day = calendar_day(cycle.due)
    account = WemShortfall(
        id=cycle.id,
        due=cycle.due,
        owed=total_owed,
        total_amount=total_amount,
        creditors=creditors,
        invoices=statements,
        interest_to=day,
        refund_interest_to=day,
        levy_counts_from=day,
    )
    _save(ctx, account)


def _pass_on(
    ctx: Context, account: WemShortfall, amount: Decimal, source: str, day: date
) -> tuple[WemShortfall, Decimal]:
    """Pay the creditors, with interest up to `day`. Returns what is left over."""
    if not amount:
        return account, ZERO
    account = levies.with_creditors_interest(ctx, account, day)
    after, used = waterfall.passed_on(amount, account.creditors), ZERO
    for name, before in account.creditors.items():
        if paid := before.total - after[name].total:
            principal, statement = before.principal - after[name].principal, account.invoices.get(name)
            invoices.pay_out(ctx, name, statement, principal, paid - principal, f"A {source} for {account.id} paid on")
            text = (
                f"{dollars(paid)} of a {source}, including {dollars(paid - principal)} of interest, was paid on "
                f"{statement or f'{name} for {account.id}'}; {dollars(after[name].total)} is still owed."
            )
            ctx.notify(
                "shortfall_recovered", text, participant=statement and name, market="WEM", paid=paid, source=source
            )
            used += paid
    return account.but(creditors=after, passed_on=account.passed_on + used), amount - used


def _refund(
    ctx: Context, account: WemShortfall, stages: Sequence[int], amount: Decimal
) -> tuple[WemShortfall, Decimal]:
    """Refund the payers of these levies in proportion (WEM Rules 9.24.10). Returns what is left over."""
    if not (amount and stages):
        return account, amount
    account = levies.with_payers_interest(ctx, account)
    before = {f"{name}|{stage}": debt for stage in stages for name, debt in account.levies[stage - 1].borne.items()}
    after, changed, used = default_levy.refunded(amount, before), list(account.levies), ZERO
    for part, debt in before.items():
        name, _, stage = part.partition("|")
        if refund := debt.total - after[part].total:
            levy, principal = changed[int(stage) - 1], debt.principal - after[part].principal
            refunded = levy.refunded | {name: levy.refunded.get(name, ZERO) + principal}
            changed[int(stage) - 1] = levy.but(borne=levy.borne | {name: after[part]}, refunded=refunded)
            invoices.pay_out(ctx, name, None, ZERO, refund, f"Refund of {levy.id}")
            interest = dollars(refund - principal)
            text = f"{name} was refunded {dollars(refund)} of {levy.id}, including {interest} of interest."
            ctx.notify("levy_refunded", text, participant=name, market="WEM", levy=levy.id, amount=refund)
            used += refund
    return account.but(levies=tuple(changed), refunded=account.refunded + used), amount - used


def _is_collecting(ctx: Context, account: WemShortfall) -> bool:
    return bool(account.levies and ctx.get(UNSETTLED, account.levies[-1].id))


def _debts(ctx: Context, account: WemShortfall) -> bool:
    """Whether any default on the cycle or its levies is unrecovered."""
    cycles = {account.id, *(levy.id for levy in account.levies)}
    return any(default.cycle in cycles and default.status == "unrecovered" for default in ctx.scan(DEFAULTS))


def _release(ctx: Context, account: WemShortfall) -> WemShortfall:
    """Pay out what has been recovered, unless a levy is being collected and its payers are not yet known."""
    if _is_collecting(ctx, account):
        return account
    last, held = len(account.levies), {}
    for stage, amount in sorted(account.held.items(), reverse=True):
        account, left = _refund(ctx, account, range(stage + 1, last + 1), amount)
        account, left = _pass_on(ctx, account, left, "recovery" if stage == 0 else "late levy", calendar_day(ctx.now))
        account, left = _refund(ctx, account, range(1, stage + 1), left)
        if left:  # a levy that is paid late may yet have a claim on it
            held[stage] = left
    return account.but(held=held)


def _save(ctx: Context, account: WemShortfall) -> None:
    """Once every debt is paid the account closes. Any cents that rounding of interest has left are then let go."""
    if not (_debts(ctx, account) or _is_collecting(ctx, account)):
        for name, creditor in account.creditors.items():
            invoices.pay_out(
                ctx,
                name,
                account.invoices.get(name),
                creditor.principal,
                -creditor.principal,
                f"Rounding on {account.id}",
            )
        account = account.but(
            status="closed",
            creditors={name: row.but(priority=Debt(), rest=Debt()) for name, row in account.creditors.items()},
            held={},
            retained=account.retained + sum(account.held.values(), ZERO),
        )
    levies.schedule(ctx, account)
