"""The record of the live feed: what was read, and whether prices are arriving.

Pollers only fetch and report. What is new, and what deserves an alert, is decided here, so any number may run.
"""

from datetime import datetime, timedelta
from typing import Annotated

from pydantic import Field

from gridclear.messages.base import EVERYONE, Command, Event
from gridclear.messages.feeds import FileLoaded, Gap, LoadFile
from gridclear.model import Attachment, Text
from gridclear.nem import prices
from gridclear.nem.numbering import FIVE_MINUTES, last_ended
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds import loading
from gridclear_feeds.tables import COVERAGE, FEED_FILES, HEALTH, PRICE_FEED, FeedFile, FeedHealth, Origin, PriceFeed

GAPS_SHOWN = 20

handlers = Handlers()


class DeliverFeedFile(Command):
    """Load a file that the live feed found, unless this version of it has been loaded."""

    tag = "feed.deliver"
    origin: Origin
    file: Attachment
    version: Text


class RejectFeedFile(Command):
    """Note that a file of the live feed cannot be loaded. The operator is told once for each version."""

    tag = "feed.reject"
    origin: Origin
    name: Text
    version: Text
    reason: Text


class ReportFeed(Command):
    """Say how a visit to an origin of the live feed went."""

    tag = "feed.report"
    origin: Origin
    error: Text | None = None
    stale_seconds: Annotated[int, Field(ge=1, le=7 * 86_400)] | None = Field(
        None, description="Alert when the origin gives no later price for this long."
    )


class FeedOverdue(Event):
    origin: Origin


@handlers.command(DeliverFeedFile)
def deliver_feed_file(ctx: Context, command: DeliverFeedFile) -> FileLoaded | None:
    name = key(command.origin, command.file.name, "")
    if (known := ctx.get(FEED_FILES, name)) and known.version == command.version and not known.refusal:
        return None
    if command.origin == "folder":
        loaded = loading.load_file(ctx, LoadFile(file=command.file))
    else:
        loaded = loading.take(ctx, command.file)
    ctx.put(FEED_FILES, name, FeedFile(version=command.version, at=ctx.now))
    health = _health(ctx, command.origin)
    health = health.but(files=health.files + 1, last_file=command.file.name, last_file_at=ctx.now)
    _save(ctx, _with_progress(ctx, health, loaded.latest_interval) if command.origin == "current" else health)
    return loaded


@handlers.command(RejectFeedFile)
def reject_feed_file(ctx: Context, command: RejectFeedFile) -> None:
    name = key(command.origin, command.name, "")
    if not (known := ctx.get(FEED_FILES, name)) or known.version != command.version:
        ctx.put(FEED_FILES, name, FeedFile(version=command.version, at=ctx.now, refusal=command.reason))
        text = f"The feed's file {command.name} was not loaded: {command.reason}"
        ctx.notify("feed_file_refused", text, severity="warning", origin=command.origin, file=command.name)


@handlers.command(ReportFeed)
def report_feed(ctx: Context, command: ReportFeed) -> FeedHealth:
    before = _health(ctx, command.origin)
    health = before.but(
        error=command.error,
        failing_since=(before.failing_since or ctx.now) if command.error else None,
        last_contact=before.last_contact if command.error else ctx.now,
        stale_seconds=command.stale_seconds or before.stale_seconds,
        watched_since=before.watched_since or ctx.now,
    )
    if health.stale_seconds != before.stale_seconds:
        _watch(ctx, health)
    if _is_overdue(ctx, health):  # the timer waits for the market clock, which any service can hold up
        health = _gone_stale(ctx, health)
    if command.origin == "current":
        health = health.but(gaps=_gaps(ctx))
        opened = [gap for gap in health.gaps if not any(_within(gap, old) for old in before.gaps)]
        if opened:
            more = f", and there are {len(opened) - 1} more gaps" if len(opened) > 1 else ""
            ctx.notify("price_gap", f"{opened[0]}{more}.", severity="warning")
    return _save(ctx, health)


@handlers.on(FeedOverdue)
def _alert_if_stale(ctx: Context, event: FeedOverdue) -> None:
    _save(ctx, _gone_stale(ctx, _health(ctx, event.origin)))


def _gone_stale(ctx: Context, health: FeedHealth) -> FeedHealth:
    if health.stale_since is None:
        latest = f"The latest is for {health.latest_interval:%Y-%m-%d %H:%M}." if health.latest_interval else ""
        text = f"The price feed is stale: no new price has come for {health.stale_seconds} seconds. {latest}"
        ctx.notify("feed_stale", f"{text} {health.error or ''}".strip(), severity="alert")
        text = f"Prices have stopped arriving, so positions are not moving and no limit alert can come. {latest}"
        ctx.notify("prices_stale", text.strip(), also=[EVERYONE], severity="warning")
        ctx.put(PRICE_FEED, health.origin, PriceFeed(late=True, latest_interval=health.latest_interval))
    return health.but(stale_since=health.stale_since or ctx.now)


def _with_progress(ctx: Context, health: FeedHealth, latest: datetime | None) -> FeedHealth:
    """A feed is fresh when it brings a later interval that is recent. Old files and revisions do not count."""
    if latest is None or (health.latest_interval and latest <= health.latest_interval):
        return health
    health = health.but(latest_interval=latest, latest_interval_at=ctx.now)
    if _is_overdue(ctx, health):
        return _gone_stale(ctx, health)
    if health.stale_since:
        ctx.notify("feed_recovered", "The price feed has recovered: prices are arriving again.")
        ctx.notify("prices_resumed", "Prices are arriving again.", also=[EVERYONE])
        ctx.put(PRICE_FEED, health.origin, PriceFeed(late=False, latest_interval=latest))
    _watch(ctx, health)
    return health.but(stale_since=None)


def _stale_at(ctx: Context, health: FeedHealth) -> datetime | None:
    """Counted from when the newest price came, or if it came late, from the end of the interval after it."""
    if not health.stale_seconds:
        return None
    since = health.latest_interval_at or health.watched_since or ctx.now
    if health.latest_interval:
        since = min(since, health.latest_interval + FIVE_MINUTES)
    return since + timedelta(seconds=health.stale_seconds)


def _is_overdue(ctx: Context, health: FeedHealth) -> bool:
    return (due := _stale_at(ctx, health)) is not None and due <= ctx.now


def _watch(ctx: Context, health: FeedHealth) -> None:
    if due := _stale_at(ctx, health):
        ctx.schedule(key("feed", health.origin), due, FeedOverdue(origin=health.origin))


def _gaps(ctx: Context) -> tuple[Gap, ...]:
    """Between the prices that are loaded, and from the market's opening to the first of them."""
    market, found = ctx.get(directory.MARKETS, "NEM"), list[Gap]()
    for row in ctx.scan(COVERAGE):
        opening = last_ended(market.at) if market else None
        before = [(opening, opening)] if opening is not None and row.spans and row.spans[0][0] > opening + 1 else []
        found += prices.gaps(row.region, [*before, *row.spans][-GAPS_SHOWN - 1 :])
    return tuple(sorted(found, key=lambda gap: (gap.last, gap.region))[-GAPS_SHOWN:])


def _within(gap: Gap, other: Gap) -> bool:
    return gap.region == other.region and other.first <= gap.first and gap.last <= other.last


def _health(ctx: Context, origin: Origin) -> FeedHealth:
    return ctx.get(HEALTH, origin) or FeedHealth(origin=origin)


def _save(ctx: Context, health: FeedHealth) -> FeedHealth:
    status = "stale" if health.stale_since else "failing" if health.error else "ok"
    return ctx.put(HEALTH, health.origin, health.but(status=status))
