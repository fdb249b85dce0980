"""What the metering service stores. Meters are kept in buckets, and a bucket belongs to one partition."""

from datetime import date
from decimal import Decimal

from gridclear.messages.metering import MeterPiece
from gridclear.model import Model
from gridclear.nem.meter_standing import Stay
from gridclear.runtime import Table

CountedAs = tuple[str, Decimal | None] | None  # the group whose total has the meter's day, and with what loss factor


class BucketDay(Model):
    counted: dict[str, CountedAs] = {}  # noqa: RUF012
    packed: str = ""


class BucketStays(Model):
    stays: dict[str, tuple[Stay, ...]] = {}  # noqa: RUF012


class BucketIndex(Model):
    days: tuple[date, ...] = ()
    latest: dict[str, date] = {}  # noqa: RUF012  (by meter)
    stand_ins: tuple[str, ...] = ()  # meters with nothing but net estimates, such as every unit's SCADA


class Marked(Model):
    pass


class StagedLoad(Model):
    buckets: tuple[int, ...] = ()
    doubtful: tuple[tuple[int, date], ...] = ()


class StagedDay(Model):
    packed: str


DAYS = Table("meter_days", BucketDay, cached_rows=8)  # by bucket and day
STAYS = Table("meter_stays", BucketStays, cached_rows=8)  # by bucket
INDEXES = Table("meter_indexes", BucketIndex, cached_rows=32)  # by bucket
NAMED = Table("named_meters", Marked, resident=True)  # by meter: those of a point or facility
DUE = Table("due_buckets", Marked, resident=True)  # by bucket: those with a meter that is newly named
STAGED_LOADS = Table("staged_loads", StagedLoad, cached_rows=8)  # by load
STAGED_PIECES = Table("staged_pieces", MeterPiece, cached_rows=2)  # by bucket and load, without their readings
STAGED_DAYS = Table("staged_days", StagedDay, cached_rows=2)  # by bucket, load and day
