"""Loading a file of any known kind."""

import hashlib
from collections.abc import Iterable

from gridclear.messages.base import Command
from gridclear.messages.feeds import FileLoaded, Loaded, LoadFile, PublishPrices
from gridclear.model import Attachment, Model
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds import kinds
from gridclear_feeds.kinds.prices import publish_if_due
from gridclear_feeds.price_files import regions_named
from gridclear_feeds.tables import FILES
from gridclear_feeds.timeline import Timeline

MOST_WARNINGS = 50
_COUNTS = ("loaded", "revised", "repeated", "ignored", "premature")

handlers = Handlers()


@handlers.command(LoadFile)
def load_file(ctx: Context, command: LoadFile) -> FileLoaded:
    file = command.file
    digest = hashlib.sha256(file.content).hexdigest()
    identity = key(digest, *regions_named(file.name))  # the dashboard's export means nothing without its name
    if not command.again and (before := ctx.get(FILES, identity)) and not before.premature:
        count = sum(getattr(before, name) for name in _COUNTS)
        return FileLoaded(name=file.name, digest=digest, at=before.at, already_loaded=True, repeated=count)
    return ctx.put(FILES, identity, take(ctx, file))


def take(ctx: Context, file: Attachment) -> FileLoaded:
    """Read the file, and run the commands of every kind that it holds."""
    timeline = Timeline([file])
    results = [result for command in timeline.release(None) if isinstance(result := _run(ctx, command), Loaded)]
    names = dict.fromkeys(result.kind for result in results)
    total = _sum("", results)
    warnings = [*timeline.file_warnings, *total.warnings]
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [f"There are {len(warnings) - MOST_WARNINGS:,} more warnings"]
    return FileLoaded(
        name=file.name,
        digest=hashlib.sha256(file.content).hexdigest(),
        at=ctx.now,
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
