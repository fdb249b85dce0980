"""How a service declares what it stores, and the tables that the runtime keeps for every service."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from gridclear.messages.base import Notice
from gridclear.model import Model

Row = TypeVar("Row", bound=Model)


@dataclass(frozen=True, eq=False)
class Table(Generic[Row]):
    """Rows of one model under text keys, stored as JSON. A field added later needs a default."""

    name: str
    model: type[Row]
    resident: bool = False  # held whole in memory: for tables that are scanned often and do not grow with time
    cached_rows: int = 5_000  # otherwise, the most that stay in memory between commits
    append_only: bool = False
    # Given an audience, each change goes to the gateway as a view named for the table. The operator may see it too,
    # unless it is sealed.
    audience: Callable[[Row], Iterable[str]] | None = None
    sealed: bool = False

    def __post_init__(self) -> None:
        if self.audience and VIEWS.setdefault(self.name, self) is not self:
            raise TypeError(f"two tables with an audience are named {self.name}")


VIEWS: dict[str, Table[Any]] = {}  # of the services that have been imported


def key(*parts: object) -> str:
    """A key of several parts. `key(a, "")` is the prefix of every key that begins with the part `a`."""
    return "|".join(map(str, parts))


class Counter(Model):
    value: int


class Timer(Model):
    due: datetime
    order: int
    tag: str
    body: str


class Waiting(Model):
    """A message that is parked until the row it `needs` is written, or that came ahead of its turn."""

    needs: str
    wire: str


class Chunk(Model):
    at: datetime
    data: str


class Quarantined(Model):
    id: str
    service: str
    at: datetime | None
    reason: str
    content_base64: str
    status: Literal["held", "resent", "discarded"] = "held"


COUNTERS = Table("counters", Counter)
TIMERS = Table("timers", Timer, resident=True)
PARKED = Table("parked", Waiting, resident=True)
EARLY = Table("early", Waiting, resident=True)
NEWEST = Table("newest", Waiting, resident=True)  # the latest state of each subject that has had a message quarantined
CHUNKS = Table("chunks", Chunk)
QUARANTINE = Table("quarantine", Quarantined, audience=lambda _: ())
NOTICES = Table("notices", Notice, append_only=True, audience=lambda notice: notice.audience)
