"""Standing data, and what passes between feeds and the partitions of metering."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from gridclear.messages.base import Command, Event, Question, Refused
from gridclear.model import Day, Id, Model, Number
from gridclear.nem.meter_names import BUCKETS, bucket_key, bucket_of, kept_as
from gridclear.nem.meter_standing import Stay

LEAST_DLF, MOST_DLF = Decimal("0.5"), Decimal(2)  # well outside any that is published

Bucket = Annotated[int, Field(ge=0, lt=BUCKETS)]


class MeterPlacement(Model):
    """A row of standing data."""

    nmi: Id
    point: Id
    dlf: Annotated[Number, Field(ge=LEAST_DLF, le=MOST_DLF)] | None = Field(None, description="Or else the point's.")
    start: Day | None = Field(None, description="The first day behind the point.")
    end: Day | None = Field(None, description="The last day behind the point.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"the end {self.end} is before the start {self.start}")
        return self

    @classmethod
    def of(cls, meter: str, stay: Stay) -> Self:
        start, end = (None if day in (date.min, date.max) else day for day in (stay.start, stay.end))
        return cls.trusted(nmi=meter, point=stay.point, dlf=stay.dlf, start=start, end=end)

    def row(self) -> tuple[str, Stay]:
        return kept_as(self.nmi), Stay(self.point, self.dlf, self.start or date.min, self.end or date.max)


class PlaceMeters(Command):
    """Put meters behind connection points. A point's readings are then the sum of its meters'."""

    tag = "meter.place"
    meters: Annotated[tuple[MeterPlacement, ...], Field(min_length=1, max_length=50_000)]


class ExplainMeter(Question):
    """One meter's readings for a day, channel by channel, and the point that they count for."""

    tag = "meter.explain"
    meter: Id
    day: Day | None = Field(None, description="Its latest, if not given.")

    def partition_key(self, by: str) -> str:
        return bucket_key(bucket_of(self.meter))


class ListMeters(Question):
    """The meters behind a point on a day, of those in one bucket."""

    tag = "feed.list_meters"
    point: Id
    day: Day
    bucket: Bucket

    def partition_key(self, by: str) -> str:
        return bucket_key(self.bucket)


class MeterPiece(Model):
    """What one load has for one bucket of meters."""

    bucket: Bucket
    days: dict[date, str] = {}  # noqa: RUF012  (as `meter_packs.pack` gives them)
    stays: dict[str, tuple[Stay, ...]] = {}  # noqa: RUF012
    doubtful: tuple[date, ...] = ()  # days that may be refused, for what is stored already


class StageMeterPieces(Command):
    """Hold pieces of a large file, all for one partition. They count for nothing until the file is loaded."""

    tag = "feed.stage_meters"
    load: Id
    pieces: Annotated[tuple[MeterPiece, ...], Field(min_length=1)]

    def partition_key(self, by: str) -> str:
        return bucket_key(self.pieces[0].bucket)

    def fingerprint(self) -> str:
        """`load` is the digest of the whole file."""
        return f"{self.load} {[piece.bucket for piece in self.pieces]}"


class MeterPieceSent(Event):
    load: str
    piece: MeterPiece

    def companies(self) -> tuple[str, ...]:
        return (bucket_key(self.piece.bucket),)


class MeterLoadProposed(Event):
    load: str


class MeterLoadChecked(Event):
    buckets: int  # how many this partition speaks for
    pieces: int
    refusal: Refused | None


class MeterLoadDecided(Event):
    load: str
    go_ahead: bool
    every_meter: bool  # pass on even those that no point is known for


class MeterSumsChanged(Event):
    """What one step of a partition's work adds to the totals, and what became of its readings and rows."""

    sums: dict[date, str]
    moves: tuple[tuple[str, date, int], ...]
    readings: dict[str, int]  # by verdict
    standing: dict[str, int]
    unused: dict[str, tuple[int, tuple[str, ...]]]  # by reason: how many meters, and a few of them
    finished: int = 0  # in the last step: how many buckets this partition speaks for
    steps: int = 0  # and how many steps it took


class MetersWanted(Event):
    """A point or facility has named a meter whose readings came before it."""
