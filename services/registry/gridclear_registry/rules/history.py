"""A connection point's versions follow one another without overlap."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from gridclear.nem.terms import ConnectionPoint


def ended(versions: Iterable[ConnectionPoint], at: datetime) -> tuple[ConnectionPoint, ...]:
    """The history with nothing in force after `at`."""
    return tuple(version.but(until=min(version.until or at, at)) for version in versions if version.after < at)


def inserted(versions: Sequence[ConnectionPoint], new: ConnectionPoint) -> tuple[ConnectionPoint, ...]:
    """The history with `new` in place. One with no end of its own stops at the next change, so later ones stand."""
    edges = (edge for version in versions for edge in (version.after, version.until) if edge and edge > new.after)
    until = new.until or min(edges, default=None)
    later = (old.but(after=max(old.after, until)) for old in versions if until and (not old.until or old.until > until))
    return (*ended(versions, new.after), new.but(until=until), *later)
