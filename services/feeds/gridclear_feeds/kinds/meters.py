"""Meter data: the record of each channel, and the net days that are published from it."""

from collections import Counter
from datetime import date
from itertools import groupby

from gridclear.files import Source
from gridclear.messages.feeds import ChannelDay, Loaded, MeterDataPublished, PublishMeterData
from gridclear.nem import metering
from gridclear.nem.terms import MeterDay
from gridclear.readers.meter_tables import read_meter_table
from gridclear.readers.nem12 import read_nem12
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds.kinds import ScheduledReader
from gridclear_feeds.tables import CHANNELS, MeterChannels

DAYS_PER_MESSAGE = 200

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
    return Loaded(kind="days of meter channels", **counts)
