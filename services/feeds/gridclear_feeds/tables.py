"""What the feeds service stores."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from gridclear.calendars import Region
from gridclear.messages.base import EVERYONE
from gridclear.messages.feeds import ChannelDay, FileLoaded, Gap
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
    """A meter's day, as formats 0001 and 0002 kept it."""

    channels: dict[str, ChannelDay]


Origin = Literal["current", "archive", "folder", "forecasts"]


class FeedFile(Model):
    """A file that the live feed has dealt with. It is read again when its `version` changes."""

    version: str
    at: datetime
    refusal: str | None = None


class FeedHealth(Model):
    """The state of one origin of the live feed."""

    origin: Origin
    status: Literal["ok", "failing", "stale"] = "ok"
    last_contact: datetime | None = None
    files: int = 0
    last_file: str | None = None
    last_file_at: datetime | None = None
    latest_interval: datetime | None = None  # the end of the latest one that the current directory gave
    latest_interval_at: datetime | None = None  # when that came
    stale_seconds: int | None = None
    watched_since: datetime | None = None  # the first visit
    stale_since: datetime | None = None
    error: str | None = None
    failing_since: datetime | None = None
    gaps: tuple[Gap, ...] = ()  # the latest


PRICE_DAYS = Table("price_days", PriceDay, cached_rows=100)  # by day and region
COVERAGE = Table("price_coverage", Coverage, resident=True)  # by region
FILES = Table("loaded_files", FileLoaded, cached_rows=100, audience=lambda _: ())  # by digest
FEED_FILES = Table("feed_files", FeedFile, cached_rows=100)  # by origin and name
HEALTH = Table("feed_health", FeedHealth, resident=True, audience=lambda _: ())  # by origin


class PriceFeed(Model):
    """What every user may know of the live feed."""

    late: bool
    latest_interval: datetime | None


PRICE_FEED = Table("price_feed", PriceFeed, resident=True, audience=lambda _: (EVERYONE,))
