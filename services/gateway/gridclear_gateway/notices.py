"""Lists every notice, and announces those that are not repeats."""

from datetime import date, datetime, timedelta

from gridclear.messages.base import ClockAdvanced, Notice, NoticeIssued
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_gateway import deliveries, views
from gridclear_gateway.rules import hovering
from gridclear_gateway.rules.access import notice_audience
from gridclear_gateway.rules.hovering import Hover
from gridclear_gateway.tables import HOLDING, HOVERS, NOTICES, ListedNotice, Present

handlers = Handlers()


def _list(ctx: Context, notice: Notice, announce: bool) -> str:
    if announce:
        deliveries.enqueue(ctx, notice)
    listed = ListedNotice.trusted(**vars(notice), quiet=not announce)
    return views.append(ctx, NOTICES, listed, notice_audience(notice.audience))


def _quiet(ctx: Context, day: date) -> timedelta:
    return timedelta(minutes=directory.rules(ctx).integer("notices.quiet_minutes", day))


def _save(ctx: Context, company: str, hover: Hover) -> Hover:
    if hover.held:
        ctx.put(HOLDING, company, Present())
    elif ctx.get(HOLDING, company):
        ctx.delete(HOLDING, company)
    return ctx.put(HOVERS, company, hover)


def _release(ctx: Context, company: str, now: datetime) -> Hover:
    """Announce a restoration that has lasted. It moves to the end of the list, where streams are reading."""
    hover = ctx.get(HOVERS, company) or Hover()
    if not (hover.held and hovering.has_lasted(hover, now, _quiet(ctx, now.date()))):
        return hover
    views.remove(ctx, NOTICES, hover.held_as)
    _list(ctx, hover.held, announce=True)
    return _save(ctx, company, hover.but(held=None))


@handlers.on(NoticeIssued)
def take(ctx: Context, event: NoticeIssued) -> None:
    notice = event.notice
    if notice.kind not in hovering.CROSSINGS or (company := notice.participant) is None:
        _list(ctx, notice, announce=True)
        return
    day = notice.at.date()
    clear_share = directory.rules(ctx).number("notices.clear_margin", day)
    hover, announce = hovering.judge(_release(ctx, company, notice.at), notice, _quiet(ctx, day), clear_share)
    number = _list(ctx, notice, announce)
    _save(ctx, company, hover.but(held_as=number) if hover.held is notice else hover)


@handlers.on(ClockAdvanced)
def release_restorations(ctx: Context, event: ClockAdvanced) -> None:
    """Not a timer, since a replay stops at each of those."""
    for company in ctx.items(HOLDING):
        _release(ctx, company, event.to)
