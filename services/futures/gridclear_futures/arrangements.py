"""Finding arrangements, and telling their parties."""

from datetime import date
from typing import Any

from gridclear.calendars import Calendar
from gridclear.messages.base import Severity
from gridclear.model import OPERATOR
from gridclear.nem.futures_lodgement import refusal
from gridclear.nem.futures_timetable import sydney_day
from gridclear.reference import directory
from gridclear.runtime import Context, key
from gridclear_futures.tables import ARRANGEMENTS, LIVE, REFS, Arrangement, ArrangementIds, Status

CURRENT = ("requested", "registered")


def exchange(ctx: Context) -> Calendar:
    return directory.calendar(ctx, "ASX")


def today(ctx: Context) -> date:
    return sydney_day(ctx.now)


def called(ctx: Context, ref: str) -> list[Arrangement]:
    """The sender's arrangements with this id or ref. Other people's do not exist for it."""
    ids = (ref,) if ctx.get(ARRANGEMENTS, ref) else (ctx.get(REFS, ref) or ArrangementIds()).ids
    found = (ctx.need(ARRANGEMENTS, name) for name in ids)
    return [row for row in found if ctx.by in (OPERATOR, row.participant, row.clearing_participant)]


def find(ctx: Context, ref: str, clause: str) -> Arrangement:
    if not (found := called(ctx, ref)):
        raise refusal("unknown_arrangement", f"ref: {ctx.by} has no futures arrangement called {ref}.", clause)
    current = [row for row in found if row.status in CURRENT]
    if len(current) > 1:
        ids = ", ".join(row.id for row in current)
        raise refusal("ambiguous_ref", f"ref: several arrangements are called {ref}. Use an id: {ids}.", clause)
    return (current or found)[-1]


def require(arrangement: Arrangement, status: Status, action: str, clause: str) -> None:
    if arrangement.status != status:
        raise refusal("wrong_status", f"{arrangement.id} is {arrangement.status}, so it cannot be {action}.", clause)


def require_sender(ctx: Context, party: str, action: str, clause: str) -> None:
    if ctx.by != party:
        raise refusal("not_permitted", f"Only {party} can {action}.", clause)


def live(ctx: Context, company: str | None = None) -> list[Arrangement]:
    """Those that are requested or in their term, or that have a calculation still to come."""
    return [ctx.need(ARRANGEMENTS, row.id) for row in ctx.scan(LIVE, key(company, "") if company else "")]


def in_force(ctx: Context, company: str, participant: str) -> list[Arrangement]:
    return [row for row in live(ctx, company) if row.participant == participant and row.status == "registered"]


def save(ctx: Context, arrangement: Arrangement) -> Arrangement:
    return ctx.put(ARRANGEMENTS, arrangement.id, arrangement)


def tell(
    ctx: Context,
    arrangement: Arrangement,
    kind: str,
    news: str,
    severity: Severity = "info",
    *,
    clearing: bool = False,
    **details: Any,
) -> None:
    """Tell the participant and the operator, and with `clearing` the clearing participant too."""
    ctx.notify(
        f"futures_{kind}",
        f"Futures arrangement {arrangement.id} {news}",
        participant=arrangement.participant,
        also=[arrangement.clearing_participant] if clearing else [],
        severity=severity,
        arrangement=arrangement.id,
        **details,
    )
