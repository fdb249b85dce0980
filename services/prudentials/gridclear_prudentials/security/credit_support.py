"""Guarantees and cash that stand behind a company's trading limit, in either market."""

from dataclasses import replace
from datetime import date, datetime, time
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal

from gridclear.calendars import DAY, MARKET_TIME, Market
from gridclear.errors import Refusal
from gridclear.gate import Cover
from gridclear.messages.base import Event
from gridclear.messages.controls import AmendCreditSupport, VoidCreditSupport
from gridclear.messages.prudentials import LodgeCreditSupport, ReturnCreditSupport
from gridclear.messages.registry import Participant
from gridclear.messages.settlement import BANK, CORRECTION, Transfer, TransfersRequested
from gridclear.money import ZERO, dollars
from gridclear.nem import checks
from gridclear.nem.accounts import CreditSupport, backing_at
from gridclear.nem.intervals import market_day
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current, trial
from gridclear_prudentials.positions.cover import backing
from gridclear_prudentials.tables import CREDIT_LIMITS, CREDIT_SUPPORT

handlers = Handlers()


class CreditSupportChanged(Event):
    """Called within prudentials: each market's account takes the new `total`."""

    company: str
    market: Market
    total: Decimal


class CreditSupportReturning(Event):
    """Called within prudentials before a return: each market refuses it if the company cannot spare `amount`."""

    company: str
    market: Market
    amount: Decimal
    ref: str = ""
    override: str | None = None


class SecurityUndone(Event):
    """Called within prudentials once a correction has taken `amount` off security that was given at `given`."""

    company: str
    kind: Literal["deposit", "credit_support", "futures"]
    subject: str
    given: datetime
    amount: Decimal


class CreditSupportDue(Event):
    """A timer: some of the company's credit support starts or expires."""

    company: str


class GuaranteeExpiring(Event):
    """A timer: it is time to warn of a guarantee's expiry."""

    company: str
    ref: str


def instruments(ctx: Context, company: str) -> list[CreditSupport]:
    return ctx.scan(CREDIT_SUPPORT, key(company, ""))


def source_account(support: CreditSupport) -> str:
    """Cash is held by the market. A guarantee is paid by its bank when it is drawn."""
    return f"credit_support:{support.company}" if support.form == "cash" else BANK


def _market(ctx: Context, company: str) -> Market:
    return ctx.need(directory.COMPANIES, company).market


def in_force(ctx: Context, company: str) -> Decimal:
    return sum((support.amount for support in instruments(ctx, company) if support.status == "in_force"), ZERO)


def announce(ctx: Context, company: str) -> None:
    ctx.call(CreditSupportChanged(company=company, market=_market(ctx, company), total=in_force(ctx, company)))


def _save(ctx: Context, support: CreditSupport) -> CreditSupport:
    return ctx.put(CREDIT_SUPPORT, key(support.company, support.ref), support)


def _move_cash(ctx: Context, support: CreditSupport, amount: Decimal, memo: str) -> None:
    if support.form == "cash":
        market = _market(ctx, support.company)
        transfer = Transfer(
            source=BANK,
            destination=source_account(support),
            amount=amount,
            memo=memo,
            market=market,
            basis=support.basis,
        )
        ctx.emit(TransfersRequested(transfers=(transfer,)))


def draw(ctx: Context, company: str, up_to: Decimal) -> list[tuple[CreditSupport, Decimal]]:
    """Draw on what expires first. The caller posts the money, and then calls `announce`."""
    drawn = []
    usable = (support for support in instruments(ctx, company) if support.status == "in_force")
    for support in sorted(usable, key=lambda support: (support.expiry is None, support.expiry or support.start)):
        if amount := min(support.amount, up_to):
            drawn.append(
                (_save(ctx, support.but(amount=support.amount - amount, drawn=support.drawn + amount)), amount)
            )
            up_to -= amount
    return drawn


def drafted(ctx: Context, participant: Participant, command: LodgeCreditSupport) -> CreditSupport:
    """The credit support that the command would lodge."""
    company, existing = participant.company, {support.ref for support in instruments(ctx, participant.company)}
    start = max(ctx.now, _start_of(command.start, participant.market)) if command.start else ctx.now
    expiry = _start_of(command.expiry + DAY, participant.market) if command.expiry else None
    if expiry and command.form == "cash":
        raise Refusal("cash_expires", "Cash has no expiry date.")
    if expiry and expiry <= start:
        raise Refusal("already_expired", f"A guarantee that expires on {command.expiry} would never be in force.")
    if command.ref in existing:
        raise Refusal("ref_in_use", f"{company} already has credit support called {command.ref}.")
    support = CreditSupport(
        ref=command.ref or next(name for n in range(1, len(existing) + 2) if (name := f"CS{n}") not in existing),
        company=company,
        participant=participant.id,
        form=command.form,
        amount=command.amount,
        start=start,
        expiry=expiry,
        status="pending" if start > ctx.now else "in_force",
    )
    _check_cash(ctx, support)
    return support


def _cash_limit(ctx: Context, support: CreditSupport) -> Decimal | None:
    """None for what the NEM's rule on cash does not cover, and zero before that rule began."""
    if support.form != "cash" or _market(ctx, support.company) != "NEM":
        return None
    return directory.rules(ctx).number("credit_support.cash_limit", market_day(max(support.start, ctx.now)))


def _check_cash(ctx: Context, support: CreditSupport) -> None:
    if limit := _cash_limit(ctx, support):
        others = (each for each in instruments(ctx, support.company) if each.ref != support.ref)
        own = (each for each in others if (each.participant, each.form) == (support.participant, "cash"))
        held = sum((each.amount for each in own if each.status in ("pending", "in_force")), ZERO)
        if held + support.amount > limit:
            reason = (
                f"A participant may have at most {dollars(limit)} of cash as credit support, and "
                f"{support.participant} would have {dollars(held + support.amount)}. Lodge the rest as a guarantee."
            )
            raise Refusal("cash_limit", reason, "NER 3.3.2")


def _start_of(day: date, market: Market) -> datetime:
    return datetime.combine(day, time(), MARKET_TIME[market])


@handlers.command(LodgeCreditSupport)
def lodge(ctx: Context, command: LodgeCreditSupport) -> CreditSupport:
    """Credit support stands behind the trading limit (NER 3.3.2, 3.3.10)."""
    participant = subject(ctx, command.participant, market=None)
    support = _save(ctx, drafted(ctx, participant, command))
    _set_timers(ctx, support)
    _move_cash(ctx, support, support.amount, f"Cash credit support {support.ref} lodged")
    if _cash_limit(ctx, support) == 0:
        text = f"{support.ref} counts here, but on {market_day(support.start)} the NEM took no cash as credit support."
        ctx.notify("cash_before_rule", text, participant=support.company, severity="warning", ref=support.ref)
    announce(ctx, support.company)
    return support


def _set_timers(ctx: Context, support: CreditSupport) -> None:
    company, ref, market = support.company, support.ref, _market(ctx, support.company)
    if support.expiry:
        last = support.expiry.astimezone(MARKET_TIME[market]).date() - DAY
        day = directory.calendar(ctx, market).after(
            last, -directory.rules(ctx).integer("credit_support.warning_days", last)
        )
        ctx.schedule(key("expiring", company, ref), _start_of(day, market), GuaranteeExpiring(company=company, ref=ref))
    for moment in (support.start, support.expiry):
        if moment and moment > ctx.now:
            ctx.schedule(key("credit_support", company, moment.isoformat()), moment, CreditSupportDue(company=company))


def _held(ctx: Context, participant: str, ref: str, ended: tuple[str, ...] = ("returned", "void")) -> CreditSupport:
    company = subject(ctx, participant, market=None).company
    if (support := ctx.get(CREDIT_SUPPORT, key(company, ref))) is None or support.status in ended:
        raise Refusal("unknown_credit_support", f"{company} holds no credit support called {ref}.")
    return support


def _correct(ctx: Context, before: CreditSupport, after: CreditSupport, done: str, reason: str) -> CreditSupport:
    company, left = before.company, ZERO if after.status == "void" else after.amount
    _move_cash(ctx, before.but(basis=CORRECTION), left - before.amount, f"Cash credit support {before.ref} {done}")
    _save(ctx, after)
    text = f"{company}'s credit support {before.ref} for {dollars(before.amount + before.drawn)} was {done}: {reason}"
    about: dict[str, Any] = {"participant": company, "market": _market(ctx, company), "ref": before.ref}
    ctx.notify("credit_support_corrected", text, severity="warning", **about)
    announce(ctx, company)
    if (lost := before.amount - (ZERO if after.status == "expired" else left)) > 0 and before.status != "expired":
        ctx.call(
            SecurityUndone(company=company, kind="credit_support", subject=before.ref, given=before.start, amount=lost)
        )
    return after


@handlers.command(VoidCreditSupport)
def void(ctx: Context, command: VoidCreditSupport) -> CreditSupport:
    """What is not good credit support (NER 3.3.2) does not count. Anything already drawn on it stays drawn."""
    support = _held(ctx, command.participant, command.ref)
    return _correct(ctx, support, support.but(status="void"), "voided", command.reason)


@handlers.command(AmendCreditSupport)
def amend(ctx: Context, command: AmendCreditSupport) -> CreditSupport:
    before = after = _held(ctx, command.participant, command.ref)
    if not (command.amount or command.expiry):
        raise Refusal("nothing_to_amend", "Give an `amount`, an `expiry` or both.")
    if command.amount:
        if command.amount < before.drawn:
            raise Refusal("already_drawn", f"amount: {dollars(before.drawn)} has already been drawn on {before.ref}.")
        after = after.but(amount=command.amount - before.drawn)
        if after.amount > before.amount:
            _check_cash(ctx, after)
    if command.expiry:
        if before.form == "cash":
            raise Refusal("cash_expires", "Cash has no expiry date.")
        expiry = _start_of(command.expiry + DAY, _market(ctx, before.company))
        status = (
            "expired" if expiry <= max(ctx.now, before.start) else "pending" if before.start > ctx.now else "in_force"
        )
        _set_timers(ctx, after := after.but(expiry=expiry, status=status))
    ends = f", to the end of {command.expiry}" if command.expiry else ""
    return _correct(ctx, before, after, f"amended to {dollars(after.amount + after.drawn)}{ends}", command.reason)


@handlers.command(ReturnCreditSupport)
def give_back(ctx: Context, command: ReturnCreditSupport) -> CreditSupport:
    """What is left must still cover the company's debts and its credit limit (NER 3.3.5)."""
    support = _held(ctx, command.participant, command.ref, ("expired", "returned", "void"))
    company, market = support.company, _market(ctx, support.company)
    if support.status == "in_force" or market == "NEM":  # a call may count on one that is pending
        amount = support.amount if support.status == "in_force" else ZERO
        which = {"ref": support.ref, "override": command.override}
        ctx.call(CreditSupportReturning.trusted(company=company, market=market, amount=amount, **which))
    else:
        releases.require_good_standing(ctx, company)
        support = _save(ctx, support.but(basis=CORRECTION))  # it never counted
    support = ctx.need(CREDIT_SUPPORT, key(company, support.ref))
    _move_cash(ctx, support, -support.amount, f"Cash credit support {support.ref} returned")
    returned = _save(ctx, support.but(status="returned"))
    announce(ctx, company)
    return returned


def pass_return(ctx: Context, event: CreditSupportReturning, cover: Cover, cost: Decimal, limit: Decimal) -> None:
    """Take a return through the gate, and hold it to the credit limit."""
    support, nem = ctx.need(CREDIT_SUPPORT, key(event.company, event.ref)), event.market == "NEM"
    clause = "" if nem else "WEM Rules 2.41"
    basis = releases.release(ctx, cover, "credit_support", support.amount, clause, cost=cost, override=event.override)
    if event.amount and in_force(ctx, event.company) - event.amount < limit and not event.override:
        reason = f"This would leave {event.company} below its credit limit of {dollars(limit)}. Give an `override`."
        raise Refusal("below_credit_limit", reason, "NER 3.3.5" if nem else "WEM Rules 2.38")
    _save(ctx, support.but(basis=basis))


@handlers.on(GuaranteeExpiring)
def warn_of_expiry(ctx: Context, event: GuaranteeExpiring) -> None:
    support, market = ctx.need(CREDIT_SUPPORT, key(event.company, event.ref)), _market(ctx, event.company)
    if support.expiry and support.amount and support.status in ("pending", "in_force"):
        left = backing_at(instruments(ctx, event.company), support.expiry)
        text = (
            f"{event.company}'s guarantee {support.ref} for {dollars(support.amount)} expires at the end of "
            f"{support.expiry.date() - DAY}. It will then have {dollars(left)} of credit support."
        )
        details: dict[str, Any] = {"ref": support.ref, "expiry": support.expiry, "market": market}
        ctx.notify("guarantee_expiring", text, participant=event.company, severity="warning", **details)


@handlers.on(CreditSupportDue)
def start_and_expire(ctx: Context, event: CreditSupportDue) -> None:
    """All at once, so that a guarantee which takes over from another leaves no gap."""
    for support in instruments(ctx, event.company):
        if support.status == "pending" and support.start <= ctx.now:
            _save(ctx, support.but(status="in_force"))
        elif support.status == "in_force" and support.expiry and support.expiry <= ctx.now:
            _save(ctx, support.but(status="expired"))
            if support.amount:
                text = f"{event.company}'s guarantee {support.ref} for {dollars(support.amount)} has expired."
                market = _market(ctx, event.company)
                ctx.notify("guarantee_expired", text, participant=event.company, severity="warning", market=market)
    announce(ctx, event.company)


@handlers.on(CreditSupportReturning)
def check_nem_margin(ctx: Context, event: CreditSupportReturning) -> None:
    if event.market == "NEM":
        (inputs, company), before = trial(ctx, event.company), backing(ctx, event.company)
        company.amend(inputs, credit_support=company.account.credit_support - event.amount)
        left = checks.cover(inputs, company, before._replace(support=[x for x in before.support if x.ref != event.ref]))
        limit = ctx.get(CREDIT_LIMITS, event.company)
        cover = replace(left, margin=left.margin + Fraction(event.amount))
        pass_return(ctx, event, cover, event.amount, limit.maximum_credit_limit if limit else ZERO)


@handlers.on(CreditSupportChanged)
def update_nem_limit(ctx: Context, event: CreditSupportChanged) -> None:
    """The trading limit is credit support less the prudential margin (NER 3.3.10)."""
    if event.market == "NEM":
        current(ctx, event.company).change(ctx, credit_support=event.total)
