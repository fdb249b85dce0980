"""NEM settlement prices: the record of them, and what is published from it."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import groupby, pairwise
from typing import cast

from gridclear.calendars import Region
from gridclear.errors import Refusal
from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.feeds import Gap, Loaded, PricesPublished, PublishPrices, ReportedRun, SetPrice
from gridclear.nem import numbering
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import interval_end
from gridclear.nem.price_book import PriceBook, RegionPrices
from gridclear.nem.prices import Price, gaps, outside_limits, standing
from gridclear.nem.terms import PriceRun
from gridclear.readers.price_files import add_prices
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds.kinds import Reader
from gridclear_feeds.tables import COVERAGE, PRICE_DAYS, Coverage, PriceDay

MOST_GAPS = 100  # in one answer
KNOWN_AHEAD = timedelta(hours=1)  # AEMO publishes a price as its interval begins
_KIND = "NEM prices"

handlers = Handlers()


class PriceReader(Reader):
    """A replay knows a price from the end of its interval."""

    def __init__(self) -> None:
        self._book = PriceBook()
        self._intervals: dict[Region, list[int]] = {}
        self._given: Counter[Region] = Counter()

    def read(self, source: Source) -> None:
        add_prices(source, self._book)

    def horizon(self, loaded_at: datetime) -> datetime:
        return loaded_at + KNOWN_AHEAD

    def gaps(self) -> list[str]:
        return [str(gap) for region in sorted(self._book.series) for gap in self._book.gaps(region)][:MOST_GAPS]

    def release(self, until: datetime | None) -> list[Command]:
        self._intervals = self._intervals or {name: sorted(series.rrp) for name, series in self._book.series.items()}
        runs: list[ReportedRun] = []
        for region, intervals in self._intervals.items():
            given = self._given[region]
            due = len(intervals) if until is None else bisect_right(intervals, numbering.last_ended(until), given)
            runs += self._book.series[region].runs(region, intervals[given:due])
            self._given[region] = due
        runs.sort(key=_time_order)
        batches = groupby(runs, lambda run: until and week_start(run.day))
        return [PublishPrices.trusted(runs=tuple(batch)) for _, batch in batches]


reader = PriceReader


@handlers.command(PublishPrices)
def publish_prices(ctx: Context, command: PublishPrices) -> Loaded:
    return _publish(ctx, command.runs)


@handlers.command(SetPrice)
def set_price(ctx: Context, command: SetPrice) -> Loaded:
    intervals = numbering.ending(command.end, command.until or command.end)
    series = RegionPrices()
    for interval in intervals:
        series.offer(interval, Price(command.rrp, command.demand, command.firm))
    return publish_if_due(ctx, list(series.runs(command.region, intervals)))


def _too_far_ahead(ctx: Context) -> str:
    end = numbering.end_of(numbering.last_ended(ctx.now + KNOWN_AHEAD))
    return f"for intervals that end after {end:%Y-%m-%d %H:%M}, which cannot be known yet"


def publish_due(ctx: Context, runs: Sequence[ReportedRun]) -> Loaded:
    """Publish all but the prices that cannot be known yet, which would accrue at once."""
    last = numbering.last_ended(ctx.now + KNOWN_AHEAD)
    counts = [last + 1 - numbering.number(run.day, run.first_slot) for run in runs]
    due = [run.cut_to(count) for run, count in zip(runs, counts, strict=True) if count > 0]
    premature = sum(len(run.rrp) for run in runs) - sum(len(run.rrp) for run in due)
    result = _publish(ctx, due) if due else Loaded(kind=_KIND)
    warnings = (f"{premature:,} prices were left out: they are {_too_far_ahead(ctx)}",) if premature else ()
    return result.but(premature=premature, warnings=warnings + result.warnings)


def publish_if_due(ctx: Context, runs: Sequence[ReportedRun]) -> Loaded:
    """As `publish_due`, but refused if that leaves nothing."""
    if (result := publish_due(ctx, runs)).latest_interval is None:
        raise Refusal("future_prices", f"The prices are all {_too_far_ahead(ctx)}.")
    return result


def _time_order(run: PriceRun) -> tuple[date, int, str]:
    return run.day, run.first_slot, run.region


def _publish(ctx: Context, runs: Sequence[ReportedRun]) -> Loaded:
    counts: Counter[str] = Counter()
    changed: defaultdict[tuple[date, Region], set[int]] = defaultdict(set)
    for run in runs:
        changed[run.day, run.region].update(_record(ctx, run, counts))
    news = sorted((run for at, slots in changed.items() for run in _runs(ctx, *at, sorted(slots))), key=_time_order)
    for _, week in groupby(news, lambda run: week_start(run.day)):
        ctx.emit(PricesPublished.trusted(runs=tuple(week)))
    if counts["revised"]:
        ctx.notify("prices_revised", f"Intervals whose price or demand was revised: {counts['revised']:,}.")
    flagged = outside_limits(directory.rules(ctx), news)
    for warning in flagged:
        ctx.notify("price_outside_limits", f"{warning}.", severity="warning")
    found = _cover(ctx, runs)
    if len(found) > MOST_GAPS:
        flagged.append(f"Only the first {MOST_GAPS} of {len(found):,} gaps are listed")
    latest = interval_end(*max((run.day, run.first_slot + len(run.rrp) - 1) for run in runs))
    return Loaded(kind=_KIND, warnings=tuple(flagged), gaps=tuple(found[:MOST_GAPS]), latest_interval=latest, **counts)


def _record(ctx: Context, run: ReportedRun, counts: Counter[str]) -> Sequence[int]:
    """Merge a run into its day, and return the slots whose price or demand changed."""
    day = ctx.get(PRICE_DAYS, key(run.day, run.region)) or PriceDay.unknown(run.day)
    slots = range(run.first_slot, run.first_slot + len(run.rrp))
    if run.firm and not run.changed and day.rrp[slots.start : slots.stop] == (None,) * len(slots):
        counts["loaded"] += len(slots)
        ctx.put(PRICE_DAYS, key(run.day, run.region), day.updated(run))
        return slots
    rrp, demand, not_firm, times = list(day.rrp), list(day.demand), set(day.not_firm), dict(day.changed)
    changed = []
    for index, slot in enumerate(slots):
        known = None if (old := rrp[slot]) is None else Price(old, demand[slot], slot not in not_firm, times.get(slot))
        new = Price(
            run.rrp[index],
            run.demand[index] if run.demand else None,
            run.firm,
            run.changed[index] if run.changed else None,
        )
        verdict, price = standing(known, new)
        counts[verdict] += 1
        if (rrp[slot], demand[slot]) != (price.rrp, price.demand):
            rrp[slot], demand[slot] = price.rrp, price.demand
            changed.append(slot)
        (not_firm.discard if price.firm else not_firm.add)(slot)
        if price.changed:
            times[slot] = price.changed
    after = day.but(rrp=tuple(rrp), demand=tuple(demand), not_firm=tuple(sorted(not_firm)), changed=times)
    if after != day:
        ctx.put(PRICE_DAYS, key(run.day, run.region), after)
    return changed


def _runs(ctx: Context, day: date, region: Region, slots: list[int]) -> Iterator[PriceRun]:
    known = ctx.need(PRICE_DAYS, key(day, region))
    for first, last in numbering.spans(slots):
        demand = known.demand[first : last + 1]
        yield PriceRun.trusted(
            region=region,
            day=day,
            first_slot=first,
            rrp=cast("tuple[Decimal, ...]", known.rrp[first : last + 1]),
            demand=demand if any(mw is not None for mw in demand) else None,
        )


def _cover(ctx: Context, runs: Sequence[ReportedRun]) -> list[Gap]:
    """Note that these intervals have a price, and return the gaps among them or next to them."""
    added: defaultdict[Region, list[numbering.Span]] = defaultdict(list)
    for run in runs:
        first = numbering.number(run.day, run.first_slot)
        added[run.region].append((first, first + len(run.rrp) - 1))
    found = []
    for region, spans in sorted(added.items()):
        known = ctx.get(COVERAGE, region) or Coverage(region=region)
        priced = ctx.put(COVERAGE, region, known.but(spans=numbering.joined([*known.spans, *spans]))).spans
        start, end = min(spans)[0], max(last for _, last in spans)
        for before, after in pairwise(priced):
            if after[0] >= start and before[1] <= end:
                found += gaps(region, (before, after))
    return found
