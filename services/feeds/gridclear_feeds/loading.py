"""Loading a file of any known kind."""

from collections.abc import Iterable
from datetime import datetime

from gridclear.files import streams
from gridclear.messages.base import Command
from gridclear.messages.feeds import FileLoaded, Loaded, LoadFile, PublishPrices
from gridclear.meter_staging import receipt_in
from gridclear.model import Attachment, Model, Moment
from gridclear.readers.meter_files import LargeMeterFile
from gridclear.readers.price_layouts import regions_named
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds import kinds, meter_loads
from gridclear_feeds.kinds import aemo_figures, meters
from gridclear_feeds.kinds.prices import publish_due, publish_if_due
from gridclear_feeds.tables import FILES
from gridclear_feeds.timeline import Timeline

MOST_WARNINGS = 50
_COUNTS = ("loaded", "revised", "repeated", "ignored", "premature")

handlers = Handlers()


class NoteReplayed(Command):
    """A replay has published what these files hold up to `until`, so loading one again must not undo a revision."""

    tag = "feed.note_replayed"
    files: tuple[str, ...]
    until: Moment


class Replayed(Model):
    until: datetime


REPLAYED = Table("replayed_files", Replayed)  # by identity


def _digest(file: Attachment) -> str:
    return staged.digest if (staged := receipt_in(file)) else streams.digest_of(file)


def identity(file: Attachment) -> str:
    """The dashboard's export means nothing without its name."""
    return key(_digest(file), *regions_named(file.name))


@handlers.command(NoteReplayed)
def note_replayed(ctx: Context, command: NoteReplayed) -> None:
    for name in command.files:
        ctx.put(REPLAYED, name, Replayed(until=command.until))


@handlers.command(LoadFile)
def load_file(ctx: Context, command: LoadFile) -> FileLoaded:
    """Unless it is loaded `again`, no part of a file is taken twice, since that could undo a revision."""
    file, name = command.file, identity(command.file)
    before, replayed = (None, None) if command.again else (ctx.get(FILES, name), ctx.get(REPLAYED, name))
    after = replayed.until if replayed else None
    if not before:
        return ctx.put(FILES, name, take(ctx, file, after))
    taken = sum(getattr(before, counted) for counted in _COUNTS) - before.premature
    if not before.premature:
        if staged := receipt_in(file):
            meter_loads.discard_staged(ctx, staged.digest)
        return FileLoaded(name=file.name, digest=before.digest, at=before.at, already_loaded=True, repeated=taken)
    rest = take(ctx, file, after, loaded_at=before.at)
    return ctx.put(FILES, name, rest.but(repeated=rest.repeated + taken))


def take(
    ctx: Context, file: Attachment, after: datetime | None = None, loaded_at: datetime | None = None
) -> FileLoaded:
    """Read the file, and run the commands of every kind that it holds.

    What a replay has published up to `after` is passed over, and so is what a load took at `loaded_at`.
    """
    large = receipt_in(file) or LargeMeterFile.of(file)
    timeline = Timeline([large.rest] if large.rest else [], partly_read=True) if large else Timeline([file])
    if after:
        timeline.release(after)
    if loaded_at:
        timeline.skip_loaded(loaded_at)
    for_meters = list(filter(meters.is_for_meters, commands := timeline.release(None)))
    answers = (_run(ctx, each, not (after or loaded_at)) for each in commands if not meters.is_for_meters(each))
    results = [answer for answer in answers if isinstance(answer, Loaded)]
    names = dict.fromkeys(result.kind for result in results)
    total = _sum("", results)
    warnings = [*(large.warnings if large else ()), *timeline.file_warnings, *total.warnings]
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [f"There are {len(warnings) - MOST_WARNINGS:,} more warnings"]
    loaded = FileLoaded(
        name=file.name,
        digest=large.digest if large else _digest(file),
        at=ctx.now,
        already_loaded=bool(after and not results),
        kinds=tuple(_sum(name, (r.but(warnings=(), gaps=()) for r in results if r.kind == name)) for name in names),
        warnings=tuple(warnings),
        gaps=total.gaps,
        latest_interval=total.latest_interval,
        **{name: getattr(total, name) for name in _COUNTS},
    )
    if large:
        meter_loads.take_large(ctx, large, loaded, identity(file), wanted=not (after or loaded_at))
    elif for_meters:
        meter_loads.send(ctx, meters.pieces_of(for_meters), loaded, identity(file))
    return loaded


def _run(ctx: Context, command: Command, is_new: bool) -> Model | None:
    if isinstance(command, PublishPrices):
        return (publish_if_due if is_new else publish_due)(ctx, command.runs)
    everyone = (aemo_figures.handlers, *(kind.handlers for kind in kinds.discovered()))
    (handler,) = (found for own in everyone if (found := own.commands.get(type(command))))
    return handler(ctx, command)


def _sum(kind: str, parts: Iterable[Loaded]) -> Loaded:
    results = list(parts)
    return Loaded(
        kind=kind,
        warnings=tuple(warning for result in results for warning in result.warnings),
        gaps=tuple(gap for result in results for gap in result.gaps),
        latest_interval=max((result.latest_interval for result in results if result.latest_interval), default=None),
        **{name: sum(getattr(result, name) for result in results) for name in _COUNTS},
    )
