"""A connection point's versions follow one another without overlap."""

from collections.abc import Iterable
from datetime import datetime

from gridclear.nem.terms import ConnectionPoint


def ended(versions: Iterable[ConnectionPoint], at: datetime) -> tuple[ConnectionPoint, ...]:
    """The history with nothing in force after `at`."""
    return tuple(version.but(until=min(version.until or at, at)) for version in versions if version.after < at)
