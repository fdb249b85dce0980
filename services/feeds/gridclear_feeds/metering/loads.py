"""A partition's part in a load: it holds pieces, says whether it can take them, and then takes them in steps."""

from collections.abc import Iterable
from datetime import date, timedelta

from gridclear.errors import Refusal
from gridclear.messages.base import Event, Refused
from gridclear.messages.metering import (
    MeterLoadChecked,
    MeterLoadDecided,
    MeterLoadProposed,
    MeterPiece,
    MeterPieceSent,
    MetersWanted,
    StageMeterPieces,
)
from gridclear.messages.registry import PointChanged
from gridclear.messages.wem_inputs import FacilityChanged
from gridclear.nem.meter_names import BUCKETS, bucket_key, bucket_of, kept_as
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds.metering.tables import (
    DUE,
    INDEXES,
    NAMED,
    STAGED_DAYS,
    STAGED_LOADS,
    STAGED_PIECES,
    Marked,
    StagedDay,
    StagedLoad,
)

HELD_FOR = timedelta(days=1)

handlers = Handlers()


class MeterLoadAbandoned(Event):
    load: str


class MeterLoadContinues(Event):
    """What is left: `days` of the first bucket, and then the other buckets."""

    later = True
    load: str
    every_meter: bool
    buckets: tuple[int, ...]
    days: tuple[date, ...] = ()
    step: int = 1

    def companies(self) -> tuple[str, ...]:
        return (bucket_key(self.buckets[0]),)


def _own_buckets(ctx: Context) -> int:
    return sum(ctx.owns(bucket_key(bucket)) for bucket in range(BUCKETS))


def _hold(ctx: Context, load: str, pieces: Iterable[MeterPiece]) -> None:
    staged = ctx.get(STAGED_LOADS, load) or StagedLoad()
    buckets, doubtful = set(staged.buckets), set(staged.doubtful)
    for piece in pieces:
        if not ctx.owns(bucket_key(piece.bucket)):
            raise Refusal("wrong_partition", "Pieces that are sent together must be for one partition.")
        buckets.add(piece.bucket)
        doubtful.update((piece.bucket, day) for day in piece.doubtful)
        ctx.put(STAGED_PIECES, key(bucket_key(piece.bucket), load), piece.but(days=dict.fromkeys(piece.days, "")))
        for day, packed in piece.days.items():
            ctx.put(STAGED_DAYS, key(bucket_key(piece.bucket), load, day), StagedDay(packed=packed))
    ctx.put(STAGED_LOADS, load, StagedLoad(buckets=tuple(sorted(buckets)), doubtful=tuple(sorted(doubtful))))


@handlers.command(StageMeterPieces)
def stage(ctx: Context, command: StageMeterPieces) -> None:
    _hold(ctx, command.load, command.pieces)
    ctx.schedule(command.load, ctx.now + HELD_FOR, MeterLoadAbandoned(load=command.load))


@handlers.on(MeterPieceSent)
def take_piece(ctx: Context, event: MeterPieceSent) -> None:
    _hold(ctx, event.load, [event.piece])


@handlers.on(MeterLoadAbandoned)
def discard(ctx: Context, event: MeterLoadAbandoned) -> None:
    for bucket in (ctx.get(STAGED_LOADS, event.load) or StagedLoad()).buckets:
        for day in piece.days if (piece := ctx.get(STAGED_PIECES, key(bucket_key(bucket), event.load))) else ():
            ctx.delete(STAGED_DAYS, key(bucket_key(bucket), event.load, day))
        ctx.delete(STAGED_PIECES, key(bucket_key(bucket), event.load))
    ctx.delete(STAGED_LOADS, event.load)


@handlers.on(MeterLoadProposed)
def check(ctx: Context, event: MeterLoadProposed) -> None:
    from gridclear_feeds.metering import counting  # numpy is slow to load

    staged, refusal = ctx.get(STAGED_LOADS, event.load) or StagedLoad(), None
    ctx.unschedule(event.load)
    try:
        for bucket, day in staged.doubtful:
            counting.rehearse(ctx, event.load, bucket, day)
    except Refusal as error:
        refusal = Refused.of(error)
    ctx.emit(MeterLoadChecked(buckets=_own_buckets(ctx), pieces=len(staged.buckets), refusal=refusal))


@handlers.on(MeterLoadDecided)
def begin(ctx: Context, event: MeterLoadDecided) -> None:
    if not event.go_ahead:
        discard(ctx, MeterLoadAbandoned(load=event.load))
    buckets = sorted({*(ctx.get(STAGED_LOADS, event.load) or StagedLoad()).buckets, *map(int, ctx.items(DUE))})
    ctx.delete(STAGED_LOADS, event.load)
    carry_on(ctx, MeterLoadContinues(load=event.load, every_meter=event.every_meter, buckets=tuple(buckets)))


@handlers.on(MeterLoadContinues)
def carry_on(ctx: Context, event: MeterLoadContinues) -> None:
    from gridclear_feeds.metering import counting

    step, buckets, days = counting.CountingStep(ctx, event.load, event.every_meter), list(event.buckets), [*event.days]
    while buckets and not step.is_full:
        days = days or step.open_bucket(buckets[0])
        if not (days := step.take_days(buckets[0], days)):
            buckets.pop(0)
    if buckets:
        ctx.emit(step.changes())
        ctx.emit(event.but(buckets=tuple(buckets), days=tuple(days), step=event.step + 1))
    else:
        ctx.emit(step.changes().but(finished=_own_buckets(ctx), steps=event.step))


def _name(ctx: Context, meter: str) -> None:
    meter, bucket = kept_as(meter), bucket_key(bucket_of(meter))
    if ctx.owns(bucket) and not ctx.get(NAMED, meter):
        ctx.put(NAMED, meter, Marked())
        if (index := ctx.get(INDEXES, bucket)) and meter in index.latest and not ctx.get(DUE, bucket):
            ctx.put(DUE, bucket, Marked())
            ctx.emit(MetersWanted())


@handlers.on(PointChanged)
def note_point(ctx: Context, event: PointChanged) -> None:
    for version in event.versions:
        _name(ctx, version.meter)


@handlers.on(FacilityChanged)
def note_facility(ctx: Context, event: FacilityChanged) -> None:
    _name(ctx, event.id)
