"""Lodging a request, its conditions and its deadline, and the ways it can end unregistered (NER 3.3.2B)."""

from datetime import date, timedelta

from gridclear import refs
from gridclear.calendars import DAY, SYDNEY
from gridclear.messages.base import Event
from gridclear.messages.futures import (
    CancelFuturesRequest,
    DeclineFuturesRequest,
    ImposeFuturesCondition,
    RequestFuturesOffset,
)
from gridclear.messages.registry import Participant
from gridclear.nem import futures_lodgement as lodgement
from gridclear.nem import futures_timetable as timetable
from gridclear.nem.futures import Contract
from gridclear.nem.futures_lodgement import bad_field, refusal
from gridclear.nem.intervals import midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_futures import arrangements
from gridclear_futures.tables import (
    ARRANGEMENTS,
    LIVE,
    PRICES,
    REFS,
    Arrangement,
    ArrangementIds,
    FuturesPointer,
    Status,
)

handlers = Handlers()


class FuturesRegistrationDue(Event):
    """A timer, before the deadline and at it."""

    arrangement: str
    passed: bool


class FuturesRequestLapses(Event):
    """A timer."""

    arrangement: str


def check_standing(ctx: Context, participant: Participant) -> None:
    lodgement.check_party(participant, directory.standing(ctx, participant.company).suspended)


def _check_parties(ctx: Context, request: RequestFuturesOffset) -> Participant:
    participant = directory.participant(ctx, ctx.by, "NEM")
    check_standing(ctx, participant)
    clearing = ctx.get(directory.PARTICIPANTS, request.clearing_participant)
    if clearing is None or clearing.kind != "clearing":
        problem = f"{request.clearing_participant} is not a registered clearing participant"
        raise bad_field("clearing_participant", problem, "(2)")
    for other in arrangements.called(ctx, request.ref) if request.ref else ():
        if other.status in arrangements.CURRENT:
            raise refusal("ref_in_use", f"ref: {request.ref} already names {other.id}.", "3.3.2B(a)")
    return participant


@handlers.command(RequestFuturesOffset)
def lodge(ctx: Context, request: RequestFuturesOffset) -> Arrangement | None:
    """Takes a request that sets out all that NER 3.3.2B(b) lists, at the exchange's last settlement price."""
    participant, rules, today = _check_parties(ctx, request), directory.rules(ctx), arrangements.today(ctx)
    offset, term, first, last = lodgement.checked(request, participant, today, rules, directory.calendars(ctx))
    day_before = arrangements.exchange(ctx).after(today, -1)
    if (official := ctx.get(PRICES, key(offset.contract, day_before))) is None:
        _refuse_unpriced(ctx, offset.contract, day_before)
        return None
    lodgement.check_price(request.lodgement_price, official.price, Contract.parse(offset.contract), day_before)
    arrangement = Arrangement(
        **dict(offset.but(id=f"{today:%Y%m%d}.FO{ctx.next_number(key('futures', today)):04}")) | term._asdict(),
        ref=request.ref,
        clearing_participant=request.clearing_participant,
        holder=request.holder or participant.id,
        first_interval=first,
        last_interval=last,
        lodged_at=ctx.now,
        deadline=timetable.registration_deadline(ctx.now, rules, directory.calendar(ctx)),
        daily_confirmation=rules.flag("futures.daily_confirmation", today),
    )
    return _open(ctx, arrangement)


def _refuse_unpriced(ctx: Context, code: str, day: date) -> None:
    """The gap is in the feed, so the operator is alerted. Raising the refusal would undo that."""
    lacks = f"{code} has no settlement price for {day}"
    text = f"A futures request from {ctx.by} was refused, since {lacks}. Load it; no price is guessed."
    ctx.notify("futures_price_missing", text, participant=ctx.by, severity="alert", contract=code, day=day)
    reason = f"lodgement_price: {lacks} to check it against."
    ctx.answer(ctx.message_id, refusal("price_missing", reason, "3.3.2B(b)(3)(viii)"))


def _open(ctx: Context, arrangement: Arrangement) -> Arrangement:
    name, deadline = arrangement.id, arrangement.deadline
    if arrangement.ref:
        refs.check(arrangement.ref)
        ctx.put(
            REFS, arrangement.ref, ArrangementIds(ids=(*(ctx.get(REFS, arrangement.ref) or ArrangementIds()).ids, name))
        )
    ctx.put(LIVE, key(arrangement.company, name), FuturesPointer(id=name))
    ahead = directory.rules(ctx).integer("futures.registration_warning_minutes", arrangements.today(ctx))
    nears = FuturesRegistrationDue(arrangement=name, passed=not ahead)
    ctx.schedule(key("registration", name), deadline - timedelta(minutes=ahead), nears)
    closes = midnight(min(arrangement.end, arrangement.last_trading_day) + DAY)
    ctx.schedule(key("lapse", name), closes, FuturesRequestLapses(arrangement=name))
    news = (
        f"awaits {arrangement.clearing_participant}'s confirmation that it holds {arrangement.contracts:,} "
        f"{arrangement.contract} for {arrangement.holder}, by {_sydney(arrangement)}."
    )
    arrangements.tell(ctx, arrangement, "requested", news, clearing=True, deadline=deadline)
    return arrangements.save(ctx, arrangement)


def _sydney(arrangement: Arrangement) -> str:
    return f"{arrangement.deadline.astimezone(SYDNEY):%Y-%m-%d %H:%M} Sydney time"


def stop_deadlines(ctx: Context, arrangement: Arrangement) -> None:
    ctx.unschedule(key("registration", arrangement.id))
    ctx.unschedule(key("lapse", arrangement.id))


def drop(ctx: Context, arrangement: Arrangement, status: Status, news: str) -> Arrangement:
    """End a request that was never registered."""
    stop_deadlines(ctx, arrangement)
    ctx.delete(LIVE, key(arrangement.company, arrangement.id))
    arrangements.tell(ctx, arrangement, status, news, "info" if status == "cancelled" else "warning", clearing=True)
    return arrangements.save(ctx, arrangement.but(status=status))


@handlers.on(FuturesRegistrationDue)
def chase(ctx: Context, event: FuturesRegistrationDue) -> None:
    """Warns of the deadline for registration (NER 3.3.2B(c))."""
    arrangement = ctx.need(ARRANGEMENTS, event.arrangement)
    news = f"is unconfirmed, and {'was' if event.passed else 'is'} due to be registered by {_sydney(arrangement)}."
    if event.passed:
        arrangements.tell(ctx, arrangement, "registration_overdue", news, "alert", clearing=True)
    else:
        arrangements.tell(ctx, arrangement, "registration_due", news, "warning", clearing=True)
        ctx.schedule(key("registration", arrangement.id), arrangement.deadline, event.but(passed=True))


@handlers.on(FuturesRequestLapses)
def lapse(ctx: Context, event: FuturesRequestLapses) -> None:
    drop(ctx, ctx.need(ARRANGEMENTS, event.arrangement), "lapsed", "lapsed without a confirmation.")


@handlers.command(CancelFuturesRequest)
def cancel(ctx: Context, command: CancelFuturesRequest) -> Arrangement:
    arrangement = arrangements.find(ctx, command.ref, "3.3.2B(a)")
    arrangements.require_sender(ctx, arrangement.participant, "cancel its request", "3.3.2B(a)")
    arrangements.require(arrangement, "requested", "cancelled", "3.3.2D(d)")
    return drop(ctx, arrangement, "cancelled", f"was cancelled by {ctx.by}.")


@handlers.command(DeclineFuturesRequest)
def decline(ctx: Context, command: DeclineFuturesRequest) -> Arrangement:
    arrangement = arrangements.find(ctx, command.ref, "3.3.2B(b)(2)")
    arrangements.require_sender(ctx, arrangement.clearing_participant, "decline this request", "3.3.2B(b)(2)")
    arrangements.require(arrangement, "requested", "declined", "3.3.2B(b)(2)")
    return drop(ctx, arrangement, "declined", f"was declined by {ctx.by}. {command.reason}".strip())


@handlers.command(ImposeFuturesCondition)
def impose_condition(ctx: Context, command: ImposeFuturesCondition) -> Arrangement:
    """Conditions are set before registration (NER 3.3.2B(e))."""
    arrangement = arrangements.find(ctx, command.ref, "3.3.2B(e)")
    arrangements.require(arrangement, "requested", "given a condition", "3.3.2B(e)")
    worded = [command.condition] if command.condition.strip() else []
    if not (new := ["a daily confirmation of the holding"] * command.daily_confirmation + worded):
        raise refusal("no_condition", "condition: give one, or set daily_confirmation.", "3.3.2B(e)")
    arrangements.tell(ctx, arrangement, "condition", f"will register on condition: {'; '.join(new)}.", clearing=True)
    daily = arrangement.daily_confirmation or command.daily_confirmation
    return arrangements.save(
        ctx, arrangement.but(daily_confirmation=daily, conditions=(*arrangement.conditions, *worded))
    )
