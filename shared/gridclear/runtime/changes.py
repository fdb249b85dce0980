"""What a partition reads from its store and writes back in one commit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

from gridclear.messages.base import Outcome
from gridclear.model import Model
from gridclear.runtime.addresses import Address
from gridclear.runtime.wire import Envelope

# Answers are kept for longer than this, and Kafka keeps messages for less. An older command may be a forgotten repeat.
INBOX_HORIZON = timedelta(days=35)


class StoreUnavailableError(Exception):
    """A passing fault of the database. The work is tried again."""


class FencedError(Exception):
    """Another process has claimed the partition since this one read it, so this one's commit is void."""


class WentBackError(Exception):
    """The database has lost a commit that something else remembers, as after a failover to a replica that lagged."""


class Progress(Model):
    """How far a partition has come. `sent` and `received` hold the last number on each link."""

    clock: datetime | None = None
    next_due: datetime | None = None
    offset: int = 0  # of the next Kafka record
    sent: dict[str, int] = {}  # noqa: RUF012
    received: dict[str, int] = {}  # noqa: RUF012


class Answer(NamedTuple):
    """An inbox row."""

    digest: str
    outcome: Outcome


class Outgoing(NamedTuple):
    """An outbox row."""

    to: Address
    envelope: Envelope


@dataclass
class Changes:
    address: Address
    version: int  # of the partition when it was read; the commit adds one
    progress: Progress
    rows: dict[tuple[str, str], str | None] = field(default_factory=dict)  # by table and key; None deletes
    new_answers: dict[str, Answer] = field(default_factory=dict)
    changed_answers: dict[str, Answer] = field(default_factory=dict)
    outbox: list[Outgoing] = field(default_factory=list)
    # The stored offset that these follow. After a lost commit, others' claims can bring its version round again.
    follows: int | None = None


class Records(Protocol):
    """The reads that a partition needs."""

    def claim(self, address: Address) -> tuple[int, Progress]:
        """Become the partition's only writer. Returns its new version and its progress."""

    def get(self, address: Address, table: str, key: str) -> str | None: ...

    def scan(self, address: Address, table: str, first: str, before: str) -> list[tuple[str, str]]: ...

    def answers(self, service: str, ids: Collection[str]) -> Mapping[str, Answer]: ...
