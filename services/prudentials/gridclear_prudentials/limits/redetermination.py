"""When a credit limit is determined again. Each handler runs after the book has the event, which the limit reads."""

from gridclear.calendars import DAY
from gridclear.messages.base import Event
from gridclear.messages.futures import FuturesOffsetEnded, FuturesOffsetRegistered
from gridclear.messages.prudentials import MarginOverrideEnding
from gridclear.messages.reallocations import ReallocationDeregistered, ReallocationRegistered
from gridclear.messages.registry import ParameterSet, ParticipantChanged, PointChanged
from gridclear.nem import limit_basis
from gridclear.nem.credit_limit import season
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.terms import Reallocation
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.limits import credit_limits
from gridclear_prudentials.limits.credit_limits import ReviewDue, determine, is_tracked
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.tables import (
    ASSUMPTIONS,
    CREDIT_LIMITS,
    OFFSETS,
    POINT_OWNERS,
    TO_DETERMINE,
    PointOwners,
    Reason,
)

POINTS_CHANGED = "its connection points changed"
# Also for an arrangement that runs out. That can be at the same midnight, and the two come in either order.
REVIEWED = "reviewed for the days ahead"

handlers = Handlers()


class DeterminationsDue(Event):
    """A timer: the changes made at one instant are all in."""


class PointChangeDue(Event):
    """A timer: a change that was registered ahead of time takes effect."""

    company: str


class CoverEnded(Event):
    """A timer: the quarter of an arrangement that is still in its term has ended."""

    company: str


def _again(ctx: Context, company: str, reason: str) -> None:
    if is_tracked(ctx, company):
        determine(ctx, company, reason)


def _together(ctx: Context, company: str, reason: str) -> None:
    """For changes that come several at a time, where a margin from only some of them could raise a false alert."""
    ctx.put(TO_DETERMINE, company, Reason(text=reason))
    ctx.schedule("determinations", ctx.now, DeterminationsDue())


@handlers.on(DeterminationsDue)
def determine_together(ctx: Context, _: DeterminationsDue) -> None:
    for company, reason in ctx.items(TO_DETERMINE).items():
        ctx.delete(TO_DETERMINE, company)
        _again(ctx, company, reason.text)


@handlers.on(PointChanged)
def take_point(ctx: Context, event: PointChanged) -> None:
    owners = {version.company for version in event.versions if ctx.owns(version.company)}
    before = ctx.get(POINT_OWNERS, event.id) or PointOwners()
    if owners != set(before.companies):
        ctx.put(POINT_OWNERS, event.id, PointOwners(companies=tuple(sorted(owners))))
    for company in sorted({*owners, *before.companies}):
        for moment in sorted(
            limit_basis.changes_ahead((each for each in event.versions if each.company == company), ctx.now)
        ):
            ctx.schedule(key("point_change", company, moment.isoformat()), moment, PointChangeDue(company=company))
        if is_tracked(ctx, company):
            (_together if ctx.now == directory.opened_at(ctx) else determine)(ctx, company, POINTS_CHANGED)


@handlers.on(PointChangeDue)
def take_point_change(ctx: Context, event: PointChangeDue) -> None:
    _again(ctx, event.company, POINTS_CHANGED)


@handlers.on(ParticipantChanged)
def take_choice_of_offsets(ctx: Context, event: ParticipantChanged) -> None:
    limit = ctx.get(CREDIT_LIMITS, event.owner.id)
    if limit and limit.margin_offsets != limit_basis.offsets_margin(
        market_inputs(ctx), limit.company, market_day(ctx.now)
    ):
        determine(ctx, limit.company, "its choice of margin offsets changed")


def _take_reallocation(ctx: Context, leg: Reallocation, done: str) -> None:
    if min(leg.ex_ante_from, market_day(ctx.now)) <= leg.end:
        for company in filter(ctx.owns, leg.companies()):
            _again(ctx, company, f"reallocation {leg.id} was {done}")


@handlers.on(ReallocationRegistered)
def take_registration(ctx: Context, event: ReallocationRegistered) -> None:
    """Must run after `reallocations.register`, because the limit reads the new reallocation (NER 3.3.8)."""
    _take_reallocation(ctx, event.reallocation, "registered")


@handlers.on(ReallocationDeregistered)
def take_deregistration(ctx: Context, event: ReallocationDeregistered) -> None:
    _take_reallocation(ctx, event.reallocation, "deregistered")


@handlers.on(FuturesOffsetRegistered)
def take_arrangement(ctx: Context, event: FuturesOffsetRegistered) -> None:
    """A futures arrangement lowers the limit and margin (NER Schedules 3.3.1(b)(9), 3.3.2(4))."""
    offset = ctx.put(OFFSETS, key(event.offset.company, event.offset.id), event.offset)
    _again(ctx, offset.company, f"futures offset arrangement {offset.id} was registered")
    if offset.last_covered < offset.end:
        ended = CoverEnded(company=offset.company)
        ctx.schedule(key("cover_ends", offset.id), midnight(offset.last_covered + DAY), ended)


@handlers.on(CoverEnded)
def end_cover(ctx: Context, event: CoverEnded) -> None:
    """A contract gives no relief after its quarter (NER Schedule 3.3.2(4))."""
    _again(ctx, event.company, REVIEWED)


@handlers.on(FuturesOffsetEnded)
def drop_arrangement(ctx: Context, event: FuturesOffsetEnded) -> None:
    """NER 3.3.2D(e)."""
    ctx.delete(OFFSETS, key(event.company, event.arrangement))
    terminated = f"futures offset arrangement {event.arrangement} was terminated"
    _again(ctx, event.company, terminated if event.ground else REVIEWED)


@handlers.on(MarginOverrideEnding)
def resume(ctx: Context, event: MarginOverrideEnding) -> None:
    if (given := ctx.get(ASSUMPTIONS, event.company)) and given.from_aemo:
        ctx.put(ASSUMPTIONS, event.company, given.but(from_aemo=None))
    determine(ctx, event.company, "its given margin was lifted")


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if limit_basis.shapes_limits(event.name) and (companies := ctx.items(CREDIT_LIMITS)):
        if event.start > market_day(ctx.now):
            ctx.schedule(key("credit_rule", event.start), midnight(event.start), ReviewDue())
        else:
            for company in companies:
                _together(ctx, company, "a rule parameter changed")


@handlers.on(ReviewDue)
def review(ctx: Context, _: ReviewDue) -> None:
    """Hedges roll into the periods and out of them, so those who have any are looked at each week."""
    today = market_day(ctx.now)
    everyone = season(today) != season(today - DAY) or today in limit_basis.changes_of_rule(market_inputs(ctx))
    credit_limits.schedule_review(ctx)
    for name in ctx.items(CREDIT_LIMITS):
        book = exposure(ctx, name).book
        hedged = book.legs or ctx.scan(OFFSETS, key(name, ""))
        if everyone or hedged or book.unestimated:
            determine(ctx, name, REVIEWED)
