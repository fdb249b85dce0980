"""Sees each load of meter data through the partitions of metering, one load at a time.

Every partition first says whether it can take its pieces. If all can, the load goes ahead and will finish whatever
is killed meanwhile, since each step commits with the message for the next. No total is published until every
partition has finished, so a point's day never has a part of a load.
"""

from collections import Counter
from collections.abc import Iterable

from gridclear.messages.base import Event, Refused
from gridclear.messages.feeds import FileLoaded, Loaded
from gridclear.messages.metering import (
    MeterLoadChecked,
    MeterLoadDecided,
    MeterLoadProposed,
    MeterPiece,
    MeterPieceSent,
    MeterSumsChanged,
    MetersWanted,
)
from gridclear.messages.registry import PointChanged
from gridclear.messages.wem_inputs import FacilityChanged
from gridclear.meter_staging import StagedFile
from gridclear.model import Model
from gridclear.nem import meter_standing
from gridclear.nem.meter_names import BUCKETS, behind, kept_as
from gridclear.nem.terms import PointHistory
from gridclear.readers.meter_files import LargeMeterFile
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table
from gridclear_feeds import meter_totals
from gridclear_feeds.meter_totals import POINTS, USERS, MeterUsers
from gridclear_feeds.tables import FILES

MOST_WARNINGS = 20
READINGS, STANDING = "days of meter channels", "rows of standing data"
_LOST = Refused(code="pieces_lost", reason="Some of the file did not arrive, so none of it was loaded. Load it again.")

handlers = Handlers()


class MeterLoad(Model):
    """Without pieces, it only brings totals up to date with points."""

    number: str
    name: str  # of its pieces
    pieces: int = 0
    wanted: bool = True  # or else its pieces are thrown away
    every_meter: bool = False
    asker: str | None = None
    file: FileLoaded | None = None  # what became of the rest of its file
    identity: str = ""  # that file's
    heard: int = 0  # the buckets that have answered, in this round
    found: int = 0  # the pieces that they have
    steps_owed: int = 0  # as when one is in quarantine
    refusal: Refused | None = None
    readings: dict[str, int] = {}  # noqa: RUF012
    standing: dict[str, int] = {}  # noqa: RUF012
    unused: dict[str, tuple[int, tuple[str, ...]]] = {}  # noqa: RUF012
    warnings: tuple[str, ...] = ()


class MeterPublishingContinues(Event):
    later = True


LOADS = Table("meter_loads", MeterLoad, resident=True)  # by number; the first is under way


def _queue(ctx: Context, name: str | None = None, **details: object) -> MeterLoad:
    number = f"{ctx.next_number(LOADS.name):012}"
    return ctx.put(LOADS, number, MeterLoad.trusted(number=number, name=name or number, **details))


def _start_if_first(ctx: Context, load: MeterLoad) -> None:
    if _first(ctx).number == load.number:
        ctx.emit(MeterLoadProposed(load=load.name))


def _first(ctx: Context) -> MeterLoad:
    return ctx.scan(LOADS)[0]


def _save(ctx: Context, load: MeterLoad) -> MeterLoad:
    return ctx.put(LOADS, load.number, load)


def send(
    ctx: Context, pieces: Iterable[MeterPiece], file: FileLoaded | None = None, identity: str = "", small: bool = True
) -> None:
    """Load these, and answer the command in hand when that is done.

    Before a market opens its points are not known, so all of a `small` load is passed on.
    """
    every_meter = small and not ctx.scan(directory.MARKETS)
    load, count = _queue(ctx, asker=ctx.defer(), file=file, identity=identity, every_meter=every_meter), 0
    for count, piece in enumerate(pieces, 1):  # noqa: B007
        ctx.emit(MeterPieceSent(load=load.name, piece=piece))
    _start_if_first(ctx, _save(ctx, load.but(pieces=count)))


def take_large(ctx: Context, large: StagedFile | LargeMeterFile, file: FileLoaded, identity: str, wanted: bool) -> None:
    """As `send`. The partitions hold the pieces already, unless the whole file came with its command."""
    if isinstance(large, LargeMeterFile):
        if wanted:
            send(ctx, large.pieces(), file, identity, small=False)
    elif not wanted:
        discard_staged(ctx, large.digest)
    else:
        load = _queue(ctx, large.digest, pieces=large.pieces, asker=ctx.defer(), file=file, identity=identity)
        _start_if_first(ctx, load)


def discard_staged(ctx: Context, name: str) -> None:
    _start_if_first(ctx, _queue(ctx, name, wanted=False))


def _bring_up_to_date(ctx: Context) -> None:
    """Any load that has yet to start will do it."""
    if len(ctx.items(LOADS)) < 2:
        _start_if_first(ctx, _queue(ctx))


@handlers.on(MeterLoadChecked)
def decide(ctx: Context, event: MeterLoadChecked) -> None:
    load = _first(ctx)
    load = load.but(heard=load.heard + event.buckets, found=load.found + event.pieces)
    load = load.but(refusal=load.refusal or event.refusal)
    if load.heard == BUCKETS:
        load = load.but(heard=0, refusal=load.refusal or (_LOST if load.found != load.pieces else None))
        ctx.emit(
            MeterLoadDecided(load=load.name, go_ahead=load.wanted and not load.refusal, every_meter=load.every_meter)
        )
    _save(ctx, load)


@handlers.on(MeterSumsChanged)
def add_up(ctx: Context, event: MeterSumsChanged) -> None:
    meter_totals.take(ctx, event)
    load, is_open = _first(ctx), ctx.scan(directory.MARKETS)
    unused = dict(load.unused)
    for why, (count, names) in event.unused.items() if is_open else ():
        had, shown = unused.get(why, (0, ()))
        unused[why] = had + count, tuple(sorted({*shown, *names})[: meter_standing.NAMES_SHOWN])
    unknown = sorted({point for point, _, _ in event.moves if is_open and not ctx.get(POINTS, point)})
    load = load.but(
        heard=load.heard + event.finished,
        steps_owed=load.steps_owed + event.steps - 1,
        readings=dict(Counter(load.readings) + Counter(event.readings)),
        standing=dict(Counter(load.standing) + Counter(event.standing)),
        unused=unused,
    )
    if _warn(ctx, load, map(meter_standing.unregistered, unknown)).heard == BUCKETS and not load.steps_owed:
        publish(ctx, MeterPublishingContinues())


def _warn(ctx: Context, load: MeterLoad, warnings: Iterable[str]) -> MeterLoad:
    return _save(ctx, load.but(warnings=tuple(dict.fromkeys([*load.warnings, *warnings]))[:MOST_WARNINGS]))


@handlers.on(MeterPublishingContinues)
def publish(ctx: Context, event: MeterPublishingContinues) -> None:
    warnings, is_all = meter_totals.publish_some(ctx)
    load = _warn(ctx, _first(ctx), warnings)
    if not is_all:
        ctx.emit(event)
        return
    ctx.delete(LOADS, load.number)
    if load.asker:
        _answer(ctx, load.asker, load)
    if waiting := ctx.scan(LOADS):
        _start_if_first(ctx, waiting[0])


def _answer(ctx: Context, asker: str, load: MeterLoad) -> None:
    file, warnings = (
        load.file,
        (*(meter_standing.unused(why, *own) for why, own in load.unused.items()), *load.warnings),
    )
    kinds = [
        Loaded.trusted(kind=kind, **own) for kind, own in ((STANDING, load.standing), (READINGS, load.readings)) if own
    ]
    if load.refusal and file and file.kinds:  # its other kinds are in, and cannot be taken out again
        warnings = (f"{file.name}: its meter data was not loaded. {load.refusal.reason}",)
    elif load.refusal:
        if file:
            ctx.delete(FILES, load.identity)
            text = f"{file.name} was not loaded: {load.refusal.reason}"
            ctx.notify("feed_file_refused", text, severity="warning", file=file.name)
        ctx.answer(asker, load.refusal.error())
        return
    if not file:
        ctx.answer(asker, kinds[0].but(warnings=warnings))
        return
    counts = Counter(load.standing) + Counter(load.readings)
    file = file.but(
        kinds=(*file.kinds, *kinds),
        warnings=(*file.warnings, *warnings),
        **{verdict: getattr(file, verdict) + count for verdict, count in counts.items()},
    )
    ctx.answer(asker, ctx.put(FILES, load.identity, file) if ctx.get(FILES, load.identity) else file)


@handlers.on(MetersWanted)
def count_again(ctx: Context, event: MetersWanted) -> None:
    _bring_up_to_date(ctx)


@handlers.on(PointChanged)
def note_point(ctx: Context, event: PointChanged) -> None:
    """A company that gains a point is sent the readings that it has had."""
    before = meter_totals.versions_of(ctx, event.id)
    ctx.put(POINTS, event.id, PointHistory.trusted(versions=event.versions))
    meters = sorted({kept_as(version.meter) for version in event.versions})
    for meter in meters:
        if event.id not in (users := ctx.get(USERS, meter) or MeterUsers()).points:
            ctx.put(USERS, meter, users.but(points=(*users.points, event.id)))
    was, now = ({(each.meter, each.company, each.dlf) for each in own} for own in (before, event.versions))
    is_news = not now <= was or any(dlf for _, _, dlf in now | was)
    if is_news and sum(meter_totals.mark_all(ctx, group) for group in (*meters, behind(event.id))):
        _bring_up_to_date(ctx)


@handlers.on(FacilityChanged)
def note_facility(ctx: Context, event: FacilityChanged) -> None:
    if not (users := ctx.get(USERS, meter := kept_as(event.id)) or MeterUsers()).facility:
        ctx.put(USERS, meter, users.but(facility=event.id))
        if meter != event.id and meter_totals.mark_all(ctx, meter):
            _bring_up_to_date(ctx)
