"""Interconnector flows, revenue meter data and loss shares, from which the auction works out residue."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby
from typing import TypeVar

from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.feeds import Loaded
from gridclear.messages.flows import (
    AuctionReportsPublished,
    FlowsPublished,
    LossSharesPublished,
    PublishAuctionReports,
    PublishFlows,
    PublishLossShares,
    SetFlow,
)
from gridclear.nem import numbering
from gridclear.nem.auction_reports import AemoAllocation, AemoRecord, AemoResult, AemoUnitReport, SettledDay
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.flows import DayFlows, FlowRun, LossShare
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.auction_files import ReportBook
from gridclear_feeds.flow_files import FlowBook
from gridclear_feeds.kinds import Reader

FLOW_DAYS = Table("flow_days", DayFlows, cached_rows=100)  # by day and link
LOSS_SHARES = Table("published_loss_shares", LossShare)  # by link and start
RESULTS = Table("published_auction_results", AemoResult)  # these four by name
UNIT_REPORTS = Table("published_unit_reports", AemoUnitReport)
ALLOCATIONS = Table("published_allocations", AemoAllocation)
SETTLED_DAYS = Table("published_settled_residue", SettledDay, cached_rows=100)

Record = TypeVar("Record", bound=AemoRecord)

handlers = Handlers()


class FlowReader(Reader):
    """A replay knows loss shares and AEMO's reports from its start, and a flow from the end of its interval."""

    def __init__(self) -> None:
        self._book = FlowBook()
        self._reports = ReportBook()
        self._waiting: dict[tuple[str, bool], list[int]] | None = None

    def read(self, source: Source) -> None:
        self._book.read(source)
        self._reports.read(source)

    def release(self, until: datetime | None) -> list[Command]:
        commands: list[Command] = []
        if self._waiting is None:
            self._waiting = {name: sorted(series) for name, series in self._book.series.items()}
            if shares := self._book.loss_shares:
                commands.append(PublishLossShares.trusted(shares=tuple(shares)))
            commands += self._reports.commands()
        runs: list[FlowRun] = []
        for (link, revenue_meter), intervals in self._waiting.items():
            due = len(intervals) if until is None else bisect_right(intervals, numbering.last_ended(until))
            runs += self._book.runs(link, revenue_meter, intervals[:due])
            del intervals[:due]
        runs.sort(key=lambda run: run.day)
        weeks = groupby(runs, lambda run: until and week_start(run.day))
        return commands + [PublishFlows.trusted(runs=tuple(week)) for _, week in weeks]


reader = FlowReader


@handlers.command(PublishFlows)
def publish_flows(ctx: Context, command: PublishFlows) -> Loaded:
    return _publish(ctx, command.runs)


@handlers.command(SetFlow)
def set_flow(ctx: Context, command: SetFlow) -> Loaded:
    intervals = numbering.ending(command.end, command.until or command.end)
    book = FlowBook()
    book.series[command.interconnector, True] = dict.fromkeys(intervals, (command.mw, command.losses_mw))
    return _publish(ctx, book.runs(command.interconnector, True, intervals))


def _publish(ctx: Context, runs: Iterable[FlowRun]) -> Loaded:
    counts: Counter[str] = Counter()
    news = []
    for run in runs:
        known = ctx.get(FLOW_DAYS, name := key(run.day, run.interconnector)) or DayFlows.unknown(run.day)
        before = zip(*(series[run.first_slot :] for series in known.series(run.revenue_meter)), strict=True)
        verdicts = Counter(
            "loaded" if old[0] is None else "repeated" if old == new else "revised"
            for old, new in zip(before, zip(run.mw, run.losses_mw, strict=True), strict=False)
        )
        counts += verdicts
        if verdicts.keys() - {"repeated"}:
            ctx.put(FLOW_DAYS, name, known.updated(run))
            news.append(run)
    if news:
        ctx.emit(FlowsPublished.trusted(runs=tuple(news)))
    return Loaded(kind="interconnector flows", **counts)


@handlers.command(PublishLossShares)
def publish_loss_shares(ctx: Context, command: PublishLossShares) -> Loaded:
    counts: Counter[str] = Counter()
    news = []
    for share in command.shares:
        known = ctx.get(LOSS_SHARES, name := key(share.interconnector, share.start))
        counts["loaded" if known is None else "repeated" if known == share else "revised"] += 1
        if known != share:
            news.append(ctx.put(LOSS_SHARES, name, share))
    if news:
        ctx.emit(LossSharesPublished(shares=tuple(news)))
    return Loaded(kind="loss shares", **counts)


def _newer(ctx: Context, table: Table[Record], rows: Iterable[Record], counts: Counter[str]) -> tuple[Record, ...]:
    news = []
    for row in rows:
        known = ctx.get(table, row.name)
        if known and (known == row or known.version > row.version):
            counts["repeated" if known == row else "ignored"] += 1
        else:
            counts["revised" if known else "loaded"] += 1
            news.append(ctx.put(table, row.name, row))
    return tuple(news)


@handlers.command(PublishAuctionReports)
def publish_auction_reports(ctx: Context, command: PublishAuctionReports) -> Loaded:
    counts: Counter[str] = Counter()
    settled = []
    for day in command.settled:
        known = ctx.get(SETTLED_DAYS, day.name) or day.but(periods={})
        after = known.updated(day)
        for period, row in day.periods.items():
            old = known.periods.get(period)
            unchanged = "ignored" if old and old.run > row.run else "repeated"
            counts["loaded" if old is None else unchanged if old == after.periods[period] else "revised"] += 1
        if after != known:
            settled.append(ctx.put(SETTLED_DAYS, day.name, after))
    event = AuctionReportsPublished(
        results=_newer(ctx, RESULTS, command.results, counts),
        unit_reports=_newer(ctx, UNIT_REPORTS, command.unit_reports, counts),
        allocations=_newer(ctx, ALLOCATIONS, command.allocations, counts),
        settled=tuple(settled),
    )
    if counts["loaded"] or counts["revised"]:
        ctx.emit(event)
    return Loaded(kind="auction reports", **counts)
