"""Meter data and standing data, as commands. `meter_loads` takes them through the metering service."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.feeds import ChannelDay, Loaded, PublishMeterData
from gridclear.messages.metering import MeterPiece, MeterPlacement, PlaceMeters
from gridclear.nem import meter_standing
from gridclear.readers import meter_files
from gridclear.readers.meter_standing import read_standing
from gridclear.runtime import Context, Handlers
from gridclear_feeds import meter_loads
from gridclear_feeds.kinds import ScheduledReader

DAYS_PER_MESSAGE = 200
ROWS_PER_MESSAGE = 5_000

handlers = Handlers()


class MeterReader(ScheduledReader):
    """A replay knows meter data from its start."""

    def read(self, source: Source) -> None:
        rows = [MeterPlacement.of(meter, stay) for meter, own in read_standing(source).items() for stay in own]
        for first in range(0, len(rows), ROWS_PER_MESSAGE):
            self.add(PlaceMeters.trusted(meters=tuple(rows[first : first + ROWS_PER_MESSAGE])))
        days = sorted(meter_files.read_days(source), key=lambda day: (day.day, day.meter))
        batch: list[ChannelDay] = []
        for _, channels in groupby(days, lambda day: (day.day, day.meter)):  # a day is netted before it is published
            batch += channels
            if len(batch) >= DAYS_PER_MESSAGE or batch[-1] is days[-1]:
                self.add(PublishMeterData.trusted(days=tuple(batch)))
                batch = []


reader = MeterReader


def is_for_meters(command: Command) -> bool:
    return isinstance(command, PublishMeterData | PlaceMeters)


def pieces_of(commands: Iterable[Command]) -> Iterator[MeterPiece]:
    days: list[ChannelDay] = []
    rows: list[MeterPlacement] = []
    for command in commands:
        days += command.days if isinstance(command, PublishMeterData) else ()
        rows += command.meters if isinstance(command, PlaceMeters) else ()
    return meter_files.pieces(days, meter_standing.by_meter((row.row() for row in rows), "meters"))


@handlers.command(PublishMeterData)
def publish_meter_data(ctx: Context, command: PublishMeterData) -> Loaded:
    meter_loads.send(ctx, pieces_of([command]))
    return Loaded(kind=meter_loads.READINGS)


@handlers.command(PlaceMeters)
def place_meters(ctx: Context, command: PlaceMeters) -> Loaded:
    meter_loads.send(ctx, pieces_of([command]))
    return Loaded(kind=meter_loads.STANDING)
