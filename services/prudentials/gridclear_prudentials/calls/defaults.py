"""Default notices, and what the operator may do about a NEM company in default (NER 3.15.21)."""

from gridclear.calendars import AEST
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.credit import (
    DeclareDefault,
    Default,
    DrawCreditSupport,
    EndDefault,
    Reinstate,
    RevokeHedges,
    Suspend,
)
from gridclear.messages.prudentials import Position
from gridclear.messages.registry import BusinessDaySet
from gridclear.messages.standing import DefaultCured, DefaultDeclared, HedgesRevoked, SuspensionChanged, TradingCeased
from gridclear.messages.wem import DrawWemSupport, ReinstateWemCompany, SuspendWemCompany
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import Deposit
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current, exposure
from gridclear_prudentials.rules import calls
from gridclear_prudentials.security import credit_support, deposits
from gridclear_prudentials.tables import DEFAULTS
from gridclear_prudentials.wem import margin_calls, prepayments

CLAUSE = "NER 3.15.21"

handlers = Handlers()


class CureDue(Event):
    """A timer."""

    company: str
    reference: str


def subsisting(ctx: Context, company: str) -> list[Default]:
    return [default for default in ctx.scan(DEFAULTS, key(company, "")) if default.status != "cured"]


def _in_default(ctx: Context, company: str) -> list[Default]:
    if not (found := subsisting(ctx, company)):
        raise Refusal("no_default", f"No default event subsists for {company}.", CLAUSE)
    return found


def _save(ctx: Context, default: Default) -> Default:
    name = key(default.company, default.reference)
    if default.status == "notified":
        ctx.schedule(key("cure", name), default.cure_by, CureDue(company=default.company, reference=default.reference))
    else:
        ctx.unschedule(key("cure", name))
    return ctx.put(DEFAULTS, name, default)


def _give_notice(ctx: Context, event: DefaultDeclared) -> Default:
    company, reference = event.defaulter, event.reference
    cure_by = calls.cure_deadline(ctx.now, directory.rules(ctx), directory.calendar(ctx))
    text = f"Default notice: {event.reason} {company} must cure this by {calls.spoken(cure_by)}."
    ctx.notify("default_notice", text, participant=company, severity="alert", reference=reference, cure_by=cure_by)
    declared = ctx.now.astimezone(AEST)
    return _save(
        ctx, Default(company=company, reference=reference, reason=event.reason, declared=declared, cure_by=cure_by)
    )


@handlers.on(DefaultDeclared)
def take_default(ctx: Context, event: DefaultDeclared) -> None:
    if ctx.owns(event.defaulter) and ctx.need(directory.COMPANIES, event.defaulter).market == "NEM":
        known = ctx.get(DEFAULTS, key(event.defaulter, event.reference))
        if known is None or known.status == "cured":
            _give_notice(ctx, event)


@handlers.on(DefaultCured)
def take_cure(ctx: Context, event: DefaultCured) -> None:
    if (default := ctx.get(DEFAULTS, key(event.defaulter, event.reference))) and default.status != "cured":
        _save(ctx, default.but(status="cured", cured=ctx.now.astimezone(AEST)))
        text = f"{default.company}'s default on {default.reference} no longer subsists."
        ctx.notify("default_cured", text, participant=default.company, reference=default.reference)


@handlers.on(CureDue)
def lapse(ctx: Context, event: CureDue) -> None:
    _save(ctx, ctx.need(DEFAULTS, key(event.company, event.reference)).but(status="uncured"))
    further = "" if directory.standing(ctx, event.company).suspended else " The operator may suspend it."
    text = f"{event.company} did not cure its default on {event.reference} in time.{further}"
    ctx.notify("default_uncured", text, participant=event.company, severity="alert", reference=event.reference)


@handlers.on(BusinessDaySet)
def take_holiday(ctx: Context, event: BusinessDaySet) -> None:
    for default in ctx.scan(DEFAULTS) if event.calendar == "NEM" else ():
        cure_by = calls.cure_deadline(default.declared, directory.rules(ctx), directory.calendar(ctx))
        if default.status == "notified" and cure_by > default.cure_by:
            _save(ctx, default.but(cure_by=cure_by))


@handlers.command(DeclareDefault)
def declare(ctx: Context, command: DeclareDefault) -> Default:
    """A default event brings a default notice (NER 3.15.21)."""
    company = subject(ctx, command.participant).company
    reference = f"{company}.default{ctx.next_number(key('defaults', company))}"
    event = DefaultDeclared(defaulter=company, reference=reference, reason=f"{command.reason.rstrip('. ')}.")
    ctx.emit(event)
    return _give_notice(ctx, event)


@handlers.command(EndDefault)
def end(ctx: Context, command: EndDefault) -> None:
    company = subject(ctx, command.participant).company
    references = [default.reference for default in _in_default(ctx, company)]
    if command.reference not in references and (command.reference or len(references) > 1):
        raise Refusal("which_default", f"Give the reference of one of {company}'s defaults: {', '.join(references)}.")
    ctx.emit(DefaultCured(defaulter=company, reference=command.reference or references[0]))


@handlers.command(DrawCreditSupport)
def draw(ctx: Context, command: DrawCreditSupport) -> Deposit | Position:
    """The trading limit and outstandings fall together, so the margin and any call stay as they were."""
    if margin_calls.in_wem(ctx, command.participant):
        return prepayments.draw(ctx, DrawWemSupport(**dict(command)))
    participant = subject(ctx, command.participant)
    name = participant.company
    _in_default(ctx, name)
    available = credit_support.in_force(ctx, name)
    if not available or (command.amount or ZERO) > available:
        raise Refusal("too_little_to_draw", f"{name} has {dollars(available)} of credit support to draw on.", CLAUSE)
    if (total := command.amount or min(exposure(ctx, name).outstandings, available)) <= 0:
        raise Refusal(
            "nothing_owed", f"{name} has no outstandings. Give an `amount` to draw for debts to come.", CLAUSE
        )
    company, deposit = current(ctx, name), deposits.deposit_of(ctx, participant.id)
    for support, amount in credit_support.draw(ctx, name, total):
        reason, source = f"Credit support {support.ref} drawn", credit_support.source_account(support)
        deposit = deposits.record(ctx, deposit, amount, reason, source, "drawn")
    company.change(ctx, deposits=company.account.deposits + total, credit_support=available - total)
    text = f"{dollars(total)} of {name}'s credit support was drawn, and is held as a security deposit."
    ctx.notify("credit_support_drawn", text, participant=name, severity="warning", amount=total)
    credit_support.announce(ctx, name)
    return deposit


def _revoke(ctx: Context, company: str) -> None:
    ctx.emit(HedgesRevoked(defaulter=company, reason=f"A default event subsists for {company}."))


@handlers.command(RevokeHedges)
def revoke(ctx: Context, command: RevokeHedges) -> None:
    """A defaulter's hedges may be ended (Reallocation Procedure 7.2(d); NER 3.3.2D(a))."""
    company = subject(ctx, command.participant).company
    _in_default(ctx, company)
    _revoke(ctx, company)


@handlers.command(Suspend)
def suspend(ctx: Context, command: Suspend) -> None:
    """A company that has not cured its default in time may be suspended (NER 3.15.21)."""
    if margin_calls.in_wem(ctx, command.participant):
        margin_calls.suspend(ctx, SuspendWemCompany(participant=command.participant))
        return
    company = subject(ctx, command.participant).company
    if directory.standing(ctx, company).suspended:
        raise Refusal("already_suspended", f"{company} is already suspended.", CLAUSE)
    found = _in_default(ctx, company)
    if not (uncured := [default.reference for default in found if default.status == "uncured"]):
        until = calls.spoken(min(default.cure_by for default in found))
        raise Refusal("cure_period", f"{company} has until {until} to cure its default.", CLAUSE)
    ctx.emit(SuspensionChanged(defaulter=company, suspended=True))
    if command.revoke_hedges:
        _revoke(ctx, company)
    if command.close_points:
        ctx.emit(TradingCeased(defaulter=company))
    text = f"{company} is suspended from the market for its default on {', '.join(uncured)}."
    ctx.notify("suspended", text, participant=company, severity="alert")


@handlers.command(Reinstate)
def reinstate(ctx: Context, command: Reinstate) -> None:
    if margin_calls.in_wem(ctx, command.participant):
        margin_calls.reinstate(ctx, ReinstateWemCompany(participant=command.participant))
        return
    company = subject(ctx, command.participant).company
    if not directory.standing(ctx, company).suspended:
        raise Refusal("not_suspended", f"{company} is not suspended.", CLAUSE)
    if found := subsisting(ctx, company):
        references = ", ".join(default.reference for default in found)
        raise Refusal("in_default", f"{company} is still in default on {references}.", CLAUSE)
    ctx.emit(SuspensionChanged(defaulter=company, suspended=False))
    ctx.notify("reinstated", f"{company}'s suspension is lifted.", participant=company)
