"""Guarantees and cash that stand behind a company's trading limit, in either market."""

from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from gridclear.calendars import DAY, MARKET_TIME, Market
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.prudentials import LodgeCreditSupport, ReturnCreditSupport
from gridclear.messages.registry import Participant
from gridclear.messages.settlement import BANK, Transfer, TransfersRequested
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import CreditSupport, backing_at
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current, exposure
from gridclear_prudentials.positions.holds import require_margin
from gridclear_prudentials.positions.unpriced import margin_for_checks
from gridclear_prudentials.tables import CREDIT_SUPPORT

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
        transfer = Transfer(source=BANK, destination=source_account(support), amount=amount, memo=memo, market=market)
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
    return CreditSupport(
        ref=command.ref or next(name for n in range(1, len(existing) + 2) if (name := f"CS{n}") not in existing),
        company=company,
        participant=participant.id,
        form=command.form,
        amount=command.amount,
        start=start,
        expiry=expiry,
        status="pending" if start > ctx.now else "in_force",
    )


def _start_of(day: date, market: Market) -> datetime:
    return datetime.combine(day, time(), MARKET_TIME[market])


@handlers.command(LodgeCreditSupport)
def lodge(ctx: Context, command: LodgeCreditSupport) -> CreditSupport:
    """Credit support stands behind the trading limit (NER 3.3.2, 3.3.10)."""
    participant = subject(ctx, command.participant, market=None)
    support = _save(ctx, drafted(ctx, participant, command))
    company, ref, market = support.company, support.ref, participant.market
    if command.expiry:
        notice = directory.rules(ctx).integer("credit_support.warning_days", command.expiry)
        day = directory.calendar(ctx, market).after(command.expiry, -notice)
        ctx.schedule(key("expiring", company, ref), _start_of(day, market), GuaranteeExpiring(company=company, ref=ref))
    for moment in (support.start, support.expiry):
        if moment and moment > ctx.now:
            ctx.schedule(key("credit_support", company, moment.isoformat()), moment, CreditSupportDue(company=company))
    _move_cash(ctx, support, support.amount, f"Cash credit support {ref} lodged")
    announce(ctx, company)
    return support


@handlers.command(ReturnCreditSupport)
def give_back(ctx: Context, command: ReturnCreditSupport) -> CreditSupport:
    participant = subject(ctx, command.participant, market=None)
    support = ctx.get(CREDIT_SUPPORT, key(participant.company, command.ref))
    if support is None or support.status in ("expired", "returned"):
        raise Refusal("unknown_credit_support", f"{participant.company} holds no credit support called {command.ref}.")
    if support.status == "in_force" or participant.market == "NEM":  # a call may count on one that is pending
        amount = support.amount if support.status == "in_force" else ZERO
        ctx.call(CreditSupportReturning(company=support.company, market=participant.market, amount=amount))
    _move_cash(ctx, support, -support.amount, f"Cash credit support {support.ref} returned")
    returned = _save(ctx, support.but(status="returned"))
    announce(ctx, support.company)
    return returned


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
        if directory.standing(ctx, event.company).defaults:
            raise Refusal("in_default", f"{event.company} is in default, so its credit support is kept.")
        require_margin(ctx, event.company, margin_for_checks(ctx, exposure(ctx, event.company)), event.amount)


@handlers.on(CreditSupportChanged)
def update_nem_limit(ctx: Context, event: CreditSupportChanged) -> None:
    """The trading limit is credit support less the prudential margin (NER 3.3.10)."""
    if event.market == "NEM":
        current(ctx, event.company).change(ctx, credit_support=event.total)
