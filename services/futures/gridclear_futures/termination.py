"""The end of an arrangement: when its term runs out, or early on a ground of NER 3.3.2D."""

from gridclear.calendars import DAY
from gridclear.messages.base import Event
from gridclear.messages.futures import (
    FuturesOffsetEnded,
    FuturesTerminationChecked,
    FuturesTerminationProposed,
    RequestFuturesTermination,
    SetFuturesTerminationRequirement,
    TerminateFuturesOffset,
    TerminationGround,
)
from gridclear.messages.standing import HedgesRevoked
from gridclear.nem.futures_lodgement import refusal
from gridclear.nem.intervals import midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_futures import arrangements, requests
from gridclear_futures.tables import (
    ACCOUNTS,
    ARRANGEMENTS,
    CHECKS,
    INSTRUCTIONS,
    Arrangement,
    MarginAccount,
    TerminationCheck,
)

handlers = Handlers()

_GROUNDS: dict[TerminationGround, tuple[str, str]] = {
    "default_event": ("3.3.2D(a)", "for a default event"),
    "prudential_breach": ("3.3.2D(b)", "for a breach of prudential support obligations"),
    "condition_not_met": ("3.3.2D(c)", "for failing a condition"),
    "participant_request": ("3.3.2D(d)", "at the participant's request"),
}


class FuturesTermEnds(Event):
    """A timer."""

    arrangement: str


def schedule_expiry(ctx: Context, arrangement: Arrangement) -> None:
    ends = midnight(arrangement.end + DAY)
    ctx.schedule(key("term", arrangement.id), ends, FuturesTermEnds(arrangement=arrangement.id))


def _end(ctx: Context, arrangement: Arrangement, ground: TerminationGround | None, reason: str = "") -> Arrangement:
    """Prudentials hears of it, frees the deposit and re-determines the credit limit (3.3.2D(e))."""
    name, participant, company = arrangement.id, arrangement.participant, arrangement.company
    ctx.unschedule(key("term", name))
    ctx.put(ACCOUNTS, name, ctx.need(ACCOUNTS, name).but(ground=ground, reason=reason))
    ctx.emit(FuturesOffsetEnded(participant=participant, company=company, arrangement=name, ground=ground))
    ended = arrangement.but(status="terminated", terminated_at=ctx.now) if ground else arrangement.but(status="ended")
    arrangements.save(ctx, ended)
    if ctx.get(INSTRUCTIONS, participant) and not arrangements.in_force(ctx, company, participant):
        ctx.delete(INSTRUCTIONS, participant)
    return ended


@handlers.on(FuturesTermEnds)
def expire(ctx: Context, event: FuturesTermEnds) -> None:
    arrangement = _end(ctx, ctx.need(ARRANGEMENTS, event.arrangement), None)
    news = f"ended with {arrangement.end}. Its payments are now an ordinary security deposit."
    arrangements.tell(ctx, arrangement, "ended", news, clearing=True)


def _terminate(ctx: Context, arrangement: Arrangement, ground: TerminationGround, reason: str) -> Arrangement:
    arrangement = _end(ctx, arrangement, ground, reason)
    clause, why = _GROUNDS[ground]
    news = (
        f"is terminated {why} (NER {clause}). Calculation days up to and including {arrangements.today(ctx)} "
        f"stay payable. {reason}"
    )
    arrangements.tell(ctx, arrangement, "terminated", news.strip(), "alert", ground=ground)
    text = f"Futures arrangement {arrangement.id} is terminated, and needs no more confirmations."
    ctx.notify("futures_released", text, participant=arrangement.clearing_participant, arrangement=arrangement.id)
    return arrangement


@handlers.command(RequestFuturesTermination)
def request_termination(ctx: Context, command: RequestFuturesTermination) -> MarginAccount:
    arrangement = arrangements.find(ctx, command.ref, "3.3.2D(d)")
    arrangements.require_sender(ctx, arrangement.participant, "ask for this termination", "3.3.2D(d)")
    arrangements.require(arrangement, "registered", "terminated", "3.3.2D(d)")
    news = f"is one that {ctx.by} asks the operator to terminate. {command.reason}"
    arrangements.tell(ctx, arrangement, "termination_requested", news.strip(), "warning")
    return ctx.put(ACCOUNTS, arrangement.id, ctx.need(ACCOUNTS, arrangement.id).but(termination_requested=True))


@handlers.command(SetFuturesTerminationRequirement)
def set_requirement(ctx: Context, command: SetFuturesTerminationRequirement) -> MarginAccount:
    arrangement = arrangements.find(ctx, command.ref, "3.3.2D(d)")
    arrangements.require(arrangement, "registered", "terminated", "3.3.2D(d)")
    account = _asked(ctx, arrangement)
    arrangements.tell(ctx, arrangement, "termination_requirement", f"can be terminated once: {command.requirement}")
    return ctx.put(ACCOUNTS, arrangement.id, account.but(requirements=(*account.requirements, command.requirement)))


def _asked(ctx: Context, arrangement: Arrangement) -> MarginAccount:
    if not (account := ctx.need(ACCOUNTS, arrangement.id)).termination_requested:
        raise refusal(
            "not_requested", f"{account.participant} has not asked to terminate {arrangement.id}.", "3.3.2D(d)"
        )
    return account


def _check_ground(ctx: Context, arrangement: Arrangement, command: TerminateFuturesOffset) -> None:
    """A default, a request and a failed confirmation are on record. The rest is the operator's judgement, in words."""
    clause, judged = _GROUNDS[command.ground][0], True
    if command.ground == "default_event":
        if not directory.standing(ctx, arrangement.company).defaults:
            raise refusal("no_default", f"ground: no default event subsists for {arrangement.company}.", clause)
        judged = False
    elif command.ground == "condition_not_met":
        if not arrangement.breaches and not arrangement.conditions:
            raise refusal("no_breach", f"ground: {arrangement.id} has failed no condition.", clause)
        judged = not arrangement.breaches
    elif command.ground == "participant_request":
        judged = bool(_asked(ctx, arrangement).requirements)
    if judged and not command.reason.strip():
        what = "how the requirements were met" if command.ground == "participant_request" else "what was breached"
        raise refusal("reason_needed", f"reason: say {what}.", clause)


@handlers.command(TerminateFuturesOffset)
def terminate(ctx: Context, command: TerminateFuturesOffset) -> Arrangement | None:
    """Ends an arrangement early, on a ground of NER 3.3.2D(a) to (d)."""
    arrangement = arrangements.find(ctx, command.ref, "3.3.2D")
    arrangements.require(arrangement, "registered", "terminated", "3.3.2D")
    _check_ground(ctx, arrangement, command)
    if command.ground != "participant_request" or not command.check_prudentials:
        return _terminate(ctx, arrangement, command.ground, command.reason)
    if ctx.get(CHECKS, arrangement.id):
        raise refusal("being_checked", f"The termination of {arrangement.id} is already being checked.", "3.3.2D(d)")
    ctx.put(CHECKS, arrangement.id, TerminationCheck(command=ctx.defer(), reason=command.reason))
    whose = arrangement.model_dump(include={"participant", "company"})
    ctx.emit(FuturesTerminationProposed(**whose, arrangement=arrangement.id))
    return None


@handlers.on(FuturesTerminationChecked)
def conclude(ctx: Context, event: FuturesTerminationChecked) -> None:
    check, arrangement = ctx.need(CHECKS, event.arrangement), ctx.need(ARRANGEMENTS, event.arrangement)
    ctx.delete(CHECKS, arrangement.id)
    if arrangement.status != "registered":
        ctx.answer(
            check.command, refusal("wrong_status", f"{arrangement.id} is already {arrangement.status}.", "3.3.2D")
        )
    elif event.refusal:
        ctx.answer(check.command, event.refusal.error())
    else:
        ctx.answer(check.command, _terminate(ctx, arrangement, "participant_request", check.reason))


@handlers.on(HedgesRevoked)
def revoke(ctx: Context, event: HedgesRevoked) -> None:
    """A default event is a ground for termination (NER 3.3.2D(a))."""
    for arrangement in arrangements.live(ctx, event.defaulter):
        if arrangement.status == "registered":
            _terminate(ctx, arrangement, "default_event", event.reason)
        elif arrangement.status == "requested":
            requests.drop(ctx, arrangement, "cancelled", "was cancelled by the operator.")
