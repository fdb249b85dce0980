"""Meter data: the record of each channel, and the net days that are published from it."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime
from itertools import groupby

from gridclear.files import Source
from gridclear.messages.feeds import ChannelDay, Loaded, MeterDataPublished, PublishMeterData
from gridclear.messages.registry import MarketOpened, PointChanged
from gridclear.model import Model
from gridclear.nem import metering
from gridclear.nem.terms import ConnectionPoint, MeterDay
from gridclear.readers.meter_tables import read_meter_table
from gridclear.readers.nem12 import read_nem12
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.kinds import ScheduledReader
from gridclear_feeds.tables import CHANNELS, MeterChannels

DAYS_PER_MESSAGE = 200

MOST_WARNINGS = 20


class KnownFrom(Model):
    at: datetime


POINTS = Table("metered_points", ConnectionPoint, resident=True)  # the latest, by meter
# A market of format 0001 has points that this service was never told of.
ALL_POINTS_KNOWN = Table("all_points_known", KnownFrom, resident=True)

handlers = Handlers()


class MeterReader(ScheduledReader):
    """A replay knows meter data from its start."""

    def read(self, source: Source) -> None:
        days = sorted([*read_nem12(source), *read_meter_table(source)], key=lambda day: (day.day, day.meter))
        source.warnings += [f"{source.name}: {gap}" for gap in metering.gaps(days)[:20]]
        batch: list[ChannelDay] = []
        for _, channels in groupby(days, lambda day: (day.day, day.meter)):  # a day is netted before it is published
            batch += channels
            if len(batch) >= DAYS_PER_MESSAGE or batch[-1] is days[-1]:
                self.add(PublishMeterData.trusted(days=tuple(batch)))
                batch = []


reader = MeterReader


@handlers.command(PublishMeterData)
def publish_meter_data(ctx: Context, command: PublishMeterData) -> Loaded:
    counts: Counter[str] = Counter()
    before: dict[tuple[date, str], metering.Readings] = {}
    for new in command.days:
        known = ctx.get(CHANNELS, key(new.day, new.meter)) or MeterChannels(channels={})
        if (new.day, new.meter) not in before:
            before[new.day, new.meter] = metering.net(known.channels)
        verdict, channels = metering.with_reading(known.channels, new)
        counts[verdict] += 1
        ctx.put(CHANNELS, key(new.day, new.meter), known.but(channels=channels))
    days = [
        MeterDay(meter=meter, day=day, mwh=mwh)
        for (day, meter), old in sorted(before.items())
        if (mwh := metering.net(ctx.need(CHANNELS, key(day, meter)).channels)) != old
    ]
    for start in range(0, len(days), DAYS_PER_MESSAGE):
        ctx.emit(MeterDataPublished(days=tuple(days[start : start + DAYS_PER_MESSAGE])))
    return Loaded(kind="days of meter channels", warnings=_doubts(ctx, command.days, days), **counts)


def _doubts(ctx: Context, given: Iterable[ChannelDay], changed: list[MeterDay]) -> tuple[str, ...]:
    found = []
    for meter in sorted({day.meter for day in given}):
        if point := ctx.get(POINTS, meter):
            found.append(
                metering.against_the_estimate(point, (x for day in changed if day.meter == meter for x in day.mwh))
            )
        elif ctx.get(ALL_POINTS_KNOWN, "NEM") and not ctx.get(directory.MARKETS, "WEM"):
            found.append(f"The meter data for {meter} matches no connection point's id or nmi, and is not used")
    return tuple(filter(None, found))[:MOST_WARNINGS]


@handlers.on(MarketOpened)
def begin_to_know_points(ctx: Context, event: MarketOpened) -> None:
    ctx.put(ALL_POINTS_KNOWN, event.market, KnownFrom(at=event.at))


@handlers.on(PointChanged)
def note_point(ctx: Context, event: PointChanged) -> None:
    for version in event.versions:
        ctx.put(POINTS, version.meter, version)
