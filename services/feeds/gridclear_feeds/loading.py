"""Loading a file of any known kind."""

import hashlib
from collections.abc import Iterable
from datetime import datetime

from gridclear.errors import Refusal
from gridclear.messages.base import Command
from gridclear.messages.feeds import FileLoaded, Loaded, LoadFile, PublishPrices
from gridclear.model import Attachment, Model, Moment
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds import kinds
from gridclear_feeds.kinds.prices import publish_if_due
from gridclear_feeds.price_files import regions_named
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


def identity(file: Attachment) -> str:
    """The dashboard's export means nothing without its name."""
    return key(hashlib.sha256(file.content).hexdigest(), *regions_named(file.name))


@handlers.command(NoteReplayed)
def note_replayed(ctx: Context, command: NoteReplayed) -> None:
    for name in command.files:
        ctx.put(REPLAYED, name, Replayed(until=command.until))


@handlers.command(LoadFile)
def load_file(ctx: Context, command: LoadFile) -> FileLoaded:
    file = command.file
    name = identity(file)
    if not command.again and (before := ctx.get(FILES, name)) and not before.premature:
        count = sum(getattr(before, counted) for counted in _COUNTS)
        return FileLoaded(name=file.name, digest=before.digest, at=before.at, already_loaded=True, repeated=count)
    replayed = None if command.again else ctx.get(REPLAYED, name)
    return ctx.put(FILES, name, take(ctx, file, replayed.until if replayed else None))


def take(ctx: Context, file: Attachment, after: datetime | None = None) -> FileLoaded:
    """Read the file, and run the commands of every kind that it holds: all, or those for what came `after`."""
    timeline = Timeline([file])
    if after:
        timeline.release(after)
    results = []
    for command in timeline.release(None):
        try:
            if isinstance(result := _run(ctx, command), Loaded):
                results.append(result)
        except Refusal as refusal:
            if not (after and refusal.code == "future_prices"):
                raise
            assert isinstance(command, PublishPrices)
            rest = sum(len(run.rrp) for run in command.runs)
            results.append(Loaded(kind="prices", premature=rest, warnings=(f"{rest:,} prices cannot be known yet",)))
    names = dict.fromkeys(result.kind for result in results)
    total = _sum("", results)
    warnings = [*timeline.file_warnings, *total.warnings]
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [f"There are {len(warnings) - MOST_WARNINGS:,} more warnings"]
    return FileLoaded(
        name=file.name,
        digest=hashlib.sha256(file.content).hexdigest(),
        at=ctx.now,
        already_loaded=bool(after and not results),
        kinds=tuple(_sum(name, (r.but(warnings=(), gaps=()) for r in results if r.kind == name)) for name in names),
        warnings=tuple(warnings),
        gaps=total.gaps,
        latest_interval=total.latest_interval,
        **{name: getattr(total, name) for name in _COUNTS},
    )


def _run(ctx: Context, command: Command) -> Model | None:
    if isinstance(command, PublishPrices):
        return publish_if_due(ctx, command.runs)
    (handler,) = (found for kind in kinds.discovered() if (found := kind.handlers.commands.get(type(command))))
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
