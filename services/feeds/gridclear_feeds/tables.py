"""What the feeds service stores."""

from datetime import datetime

from pydantic import Field

from gridclear.calendars import Region
from gridclear.messages.feeds import ChannelDay, FileLoaded
from gridclear.model import Model
from gridclear.nem.terms import DayPrices
from gridclear.runtime import Table


class PriceDay(DayPrices):
    not_firm: tuple[int, ...] = ()  # slots
    changed: dict[int, datetime] = Field(default_factory=dict)  # AEMO's LASTCHANGED, by slot


class Coverage(Model):
    """The stretches of a region's intervals that have a price, as first and last interval numbers."""

    region: Region
    spans: tuple[tuple[int, int], ...] = ()


class MeterChannels(Model):
    channels: dict[str, ChannelDay]


PRICE_DAYS = Table("price_days", PriceDay, cached_rows=100)  # by day and region
COVERAGE = Table("price_coverage", Coverage, resident=True)  # by region
CHANNELS = Table("meter_channels", MeterChannels, cached_rows=200)  # by day and meter
FILES = Table("loaded_files", FileLoaded, cached_rows=100, audience=lambda _: ())  # by digest
