"""Raises a levy for what is still short five business days after a default or a clawback (WEM Rules 9.24.5)."""

from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import AWST, DAY
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.settlement import Line, Statement
from gridclear.messages.wem import RecordClawback
from gridclear.money import ZERO, dollars
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import at, calendar_day, month_of, trading_day
from gridclear.wem.terms import plain
from gridclear_settlement.rules import default_levy, waterfall
from gridclear_settlement.rules.waterfall import Debt
from gridclear_settlement.rules.wem_statements import LIQUIDATORS
from gridclear_settlement.wem import capacity, estimates, inputs, invoices
from gridclear_settlement.wem.tables import DEFAULTS, INVOICES, PERIODS, SHORTFALLS, Levy, WemCycle, WemShortfall

CLAUSE = "WEM Rules 9.24.5"
CLAWBACK = "clawback."

handlers = Handlers()


class LevyDue(Event):
    """A timer."""

    shortfall: str


def in_default(ctx: Context) -> set[str]:
    return {default.participant for default in ctx.scan(DEFAULTS) if default.status == "unrecovered"}


def with_creditors_interest(ctx: Context, account: WemShortfall, paid_on: date) -> WemShortfall:
    if paid_on <= account.interest_to:
        return account
    rate = invoices.interest_rate(ctx, account.interest_to, paid_on)
    return account.but(creditors=waterfall.accrued(account.creditors, rate), interest_to=paid_on)


def with_payers_interest(ctx: Context, account: WemShortfall) -> WemShortfall:
    """Levy payers stand in the creditors' place, so the defaulter's interest from then on is theirs."""
    today, grown = calendar_day(ctx.now), []
    for levy in account.levies:
        rate = invoices.interest_rate(ctx, max(account.refund_interest_to, calendar_day(levy.due)), today)
        grown.append(levy.but(borne=waterfall.with_interest(levy.borne, rate)))
    return account.but(levies=tuple(grown), refund_interest_to=max(today, account.refund_interest_to))


def with_payment(ctx: Context, account: WemShortfall, stage: int, payer: str, amount: Decimal) -> WemShortfall:
    account = with_payers_interest(ctx, account)
    levy = account.levies[stage - 1]
    borne = levy.borne.get(payer, Debt())
    levy = levy.but(
        paid=levy.paid | {payer: levy.paid.get(payer, ZERO) + amount},
        borne=dict(sorted((levy.borne | {payer: borne.but(principal=borne.principal + amount)}).items())),
    )
    return account.but(levies=(*account.levies[: stage - 1], levy, *account.levies[stage:]))


def _after(ctx: Context, day: date, business_days: int, time_of_day: str) -> datetime:
    return at(
        directory.calendar(ctx, "WEM").after(day, business_days), directory.rules(ctx).time_of_day(time_of_day, day)
    )


def next_opening(ctx: Context) -> datetime:
    return _after(ctx, calendar_day(ctx.now), 1, "wem.opening_time")


def schedule(ctx: Context, account: WemShortfall) -> None:
    """Keep the account, with a timer for its next levy while its creditors are short."""
    name, day = key("wem_levy", account.id), account.levy_counts_from
    if day and any(creditor.total for creditor in account.creditors.values()):
        due = _after(ctx, day, directory.rules(ctx).integer("wem.recovery_days", day) + 1, "wem.opening_time")
        if account.levy_blocked:
            due = next_opening(ctx)
        ctx.schedule(name, due, LevyDue(shortfall=account.id))
    else:
        ctx.unschedule(name)
    ctx.put(SHORTFALLS, account.id, account)


def _basis(ctx: Context) -> tuple[date, date]:
    """The last week or month with statements. Until there is one, the complete trading days so far stand in."""
    if period := estimates.invoiced(ctx, "weekly").period or estimates.invoiced(ctx, "non_stem").period:
        month = ctx.need(PERIODS, period)
        return month.first, month.last
    return wem.first_trading_day(ctx), trading_day(ctx.now) - DAY


@handlers.on(LevyDue)
def raise_levy(ctx: Context, event: LevyDue) -> None:
    """What is still short is levied on all who are not in default (WEM Rules 9.24.5)."""
    account, today, (first, last) = ctx.need(SHORTFALLS, event.shortfall), calendar_day(ctx.now), _basis(ctx)
    mwh = default_levy.liable(inputs.absolute_mwh(ctx, first, last), in_default(ctx))
    all_mwh, partial = sum(mwh.values(), ZERO), capacity.of_month(ctx, month_of(last)).partial
    if partial or not all_mwh:
        if not account.levy_blocked:
            why = (
                "this book is only part of the market"
                if partial
                else "only participants in default have any metered MWh"
            )
            text = f"No levy can be raised for {account.id} yet: {why}."
            ctx.notify("levy_blocked", text, severity="alert", market="WEM", shortfall=account.id)
        schedule(ctx, account.but(levy_blocked=True))
        return
    notice = "wem.clawback_levy_days" if account.id.startswith(CLAWBACK) else "wem.levy_days"
    due = _after(ctx, today, directory.rules(ctx).integer(notice, today), "wem.payment_time")
    account = with_creditors_interest(ctx, account, calendar_day(due))
    total = sum((creditor.total for creditor in account.creditors.values()), ZERO)
    interest = total - sum(creditor.principal for creditor in account.creditors.values())
    stage = len(account.levies) + 1
    levy, issued = Levy(id=f"{account.id}.levy{stage}", raised=ctx.now, due=due, amount=total), []
    for name, share in default_levy.levies(total, mwh).items():
        if not share:
            continue
        workings = (
            f"{dollars(total)} x {plain(mwh[name])} / {plain(all_mwh)} absolute MWh from {first} to {last}, leaving "
            f"out participants in default. That is a shortfall of {dollars(total - interest)} on {account.id} and "
            f"{dollars(interest)} of interest to {calendar_day(due) - DAY}."
        )
        line = Line(kind="default_levy", description="Default levy", amount=-share, clause=CLAUSE, workings=workings)
        issued.append(
            Statement(
                id=f"{name}.{levy.id}",
                participant=name,
                market="WEM",
                segment="levy",
                period_start=first,
                period_end=last,
                run="levy",
                run_number=stage,
                issued=ctx.now.astimezone(AWST),
                due=due,
                lines=(line,),
                total=-share,
            )
        )
        invoices.move_balance(ctx, name, share)
        text = f"{name} must pay a default levy of {dollars(share)} by {due:%Y-%m-%d %H:%M} AWST. {workings}"
        ctx.notify(
            "levy_raised", text, participant=name, severity="alert", market="WEM", levy=levy.id, amount=share, due=due
        )
    invoices.issue(ctx, WemCycle(id=levy.id, due=due, invoices=(), shortfall=account.id, stage=stage), issued, {})
    schedule(ctx, account.but(levies=(*account.levies, levy), levy_counts_from=None, levy_blocked=False))


@handlers.command(RecordClawback)
def claw_back(ctx: Context, command: RecordClawback) -> Statement:
    """It is owed again at once, so security pays it and the rest is levied (WEM Rules 9.20.2 to 9.20.2C)."""
    name, clause = directory.participant(ctx, command.participant, "WEM").id, "WEM Rules 9.20.2"
    owed = [row for row in ctx.scan(INVOICES, f"{name}.") if row.participant == name and row.amount < 0]
    paid = sum((row.outstanding - (ZERO if row.segment == "clawback" else row.amount) for row in owed), ZERO)
    if command.amount > paid:
        reason = f"amount: {name} has paid the market only {dollars(paid)} that it still has."
        raise Refusal("more_than_paid", reason, clause)
    cycle, today = f"{CLAWBACK}{ctx.next_number('wem_clawbacks')}", trading_day(ctx.now)
    about = {"description": "Repaid to its liquidator", "clause": clause, "workings": command.reason}
    statement = Statement(
        id=f"{name}.{cycle}",
        participant=name,
        market="WEM",
        segment="clawback",
        period_start=today,
        period_end=today,
        run="clawback",
        issued=(now := ctx.now.astimezone(AWST)),
        due=now,
        lines=(Line(kind="clawback", amount=-command.amount, **about),),
        total=-command.amount,
    )
    invoices.move_balance(ctx, name, command.amount)
    invoices.issue(ctx, WemCycle(id=cycle, due=now, invoices=(), fees={LIQUIDATORS: command.amount}), [statement], {})
    return statement


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, event: Event) -> None:
    for account in ctx.scan(SHORTFALLS) if wem.moves_deadlines(ctx, event) else ():
        schedule(ctx, account)
