"""All that a handler can see and do. What it does takes effect whole, or not at all."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, Protocol, TypeVar

from gridclear.calendars import MARKET_TIME, Market
from gridclear.errors import Refusal
from gridclear.messages.base import Event, Notice, NoticeIssued, Severity
from gridclear.model import OPERATOR, Model, json_of
from gridclear.runtime.addresses import Address
from gridclear.runtime.tables import COUNTERS, NOTICES, TIMERS, Counter, Row, Table, Timer
from gridclear.runtime.workspace import LAST_KEY, Workspace

T = TypeVar("T")


class MissingPrerequisite(Exception):
    """Parks the message until the named row is written."""


class OwnedElsewhere(Exception):
    """Passes the command to the partition of the named company."""


class Host(Protocol):
    """What a context needs of the shard that it runs in."""

    address: Address
    rows: Workspace
    clock: datetime | None
    memos: dict[object, Any]
    events: dict[type[Event], list[Callable[["Context", Any], None]]]

    def owns(self, company: str) -> bool: ...


class Context:
    def __init__(
        self, shard: Host, now: datetime, message_id: str = "", by: str = OPERATOR, user: str | None = None
    ) -> None:
        self._shard = shard
        self._rows = shard.rows
        self.now = now  # when the command was received, the event happened or the deadline fell
        self.message_id = message_id
        self.by = by
        self.user = user
        self.emitted: list[Event] = []
        self.written: dict[tuple[Table[Any], str], Model | None] = {}
        self.answers: dict[str, Model | Refusal | None] = {}
        self.deferred = False

    @property
    def clock(self) -> datetime | None:
        """The market clock as this partition last heard it."""
        return self._shard.clock

    # Rows

    def get(self, table: Table[Row], key: str) -> Row | None:
        return self._rows.get(table, key)

    def need(self, table: Table[Row], key: str) -> Row:
        """A row that another service's event provides. Until it comes, the message is parked."""
        if (row := self._rows.get(table, key)) is None:
            raise MissingPrerequisite(f"{table.name}/{key}")
        return row

    def scan(self, table: Table[Row], prefix: str = "") -> list[Row]:
        """The rows whose keys begin with `prefix`, in key order."""
        return list(self.items(table, prefix).values())

    def items(self, table: Table[Row], prefix: str = "") -> dict[str, Row]:
        return self._rows.scan(table, prefix, prefix + LAST_KEY)

    def between(self, table: Table[Row], first: str, last: str) -> dict[str, Row]:
        """The rows from key `first` to every key that begins with `last`."""
        return self._rows.scan(table, first, last + LAST_KEY)

    def put(self, table: Table[Row], key: str, row: Row) -> Row:
        if table.append_only and self._rows.get(table, key) is not None:
            raise RuntimeError(f"{table.name} is append-only and already has {key}")
        self._write(table, key, row)
        return row

    def append(self, table: Table[Row], make: Callable[[str], Row], prefix: str = "") -> Row:
        """Add a row under `prefix` and the table's next number, which `make` is given as twelve digits."""
        number = f"{self.next_number(table.name):012}"
        self._write(table, prefix + number, row := make(number))
        return row

    def delete(self, table: Table[Row], key: str) -> None:
        if table.append_only:
            raise RuntimeError(f"{table.name} is append-only")
        self._write(table, key, None)

    def _write(self, table: Table[Row], key: str, row: Row | None) -> None:
        self._rows.write(table, key, row)
        self.written[table, key] = row

    def next_number(self, series: str) -> int:
        """1, 2, 3 and so on, within this partition."""
        counter = self._rows.get(COUNTERS, series)
        self._write(COUNTERS, series, Counter(value=(number := counter.value + 1 if counter else 1)))
        return number

    def memo(self, build: Callable[["Context"], T]) -> T:
        """Something worked out from the tables and kept in memory. It may be dropped and rebuilt at any time."""
        memos: dict[Any, T] = self._shard.memos
        if build not in memos:
            memos[build] = build(self)
        return memos[build]

    def forget(self, build: Callable[["Context"], object]) -> None:
        self._shard.memos.pop(build, None)

    # Messages

    def emit(self, event: Event) -> None:
        """Send an event, through the outbox, to every service that handles it."""
        self.emitted.append(event)

    def call(self, event: Event) -> None:
        """Run this service's own handlers for an event now, as part of this handler."""
        for handler in self._shard.events.get(type(event), ()):
            handler(self, event)

    def notify(
        self,
        kind: str,
        text: str,
        *,
        participant: str | None = None,
        also: Iterable[str] = (),
        severity: Severity = "info",
        market: Market = "NEM",
        at: datetime | None = None,
        **details: object,
    ) -> None:
        """Tell the operator, the participant or company concerned, and `also` those others."""
        notice = Notice(
            id=f"{self._shard.address}.{self.next_number('notices'):09}",
            kind=kind,
            severity=severity,
            market=market,
            at=(at or self.now).astimezone(MARKET_TIME[market]),
            participant=participant,
            audience=(participant, *also) if participant else tuple(also),
            text=text,
            details={name: v.isoformat() if isinstance(v, datetime) else str(v) for name, v in details.items()},
        )
        self._write(NOTICES, notice.id, notice)
        self.emit(NoticeIssued(notice=notice))

    def defer(self) -> str:
        """Leave this command pending. Keep the id that this returns, and `answer` it from a later handler."""
        self.deferred = True
        return self.message_id

    def answer(self, command_id: str, result: Model | Refusal | None = None) -> None:
        self.answers[command_id] = result

    # Deadlines

    def schedule(self, name: str, at: datetime, event: Event) -> None:
        """Hand `event` to this partition's handlers when the clock reaches `at`. Replaces a timer of that name."""
        order = self.next_number("timers")
        self.put(TIMERS, name, Timer(due=max(at, self.now), order=order, tag=event.tag, body=json_of(event)))

    def unschedule(self, name: str) -> None:
        if self.get(TIMERS, name):
            self.delete(TIMERS, name)

    # Partitions

    def owns(self, company: str) -> bool:
        return self._shard.owns(company)

    def route_to(self, company: str) -> None:
        """Carry on only in the company's partition. From any other, the command is passed there."""
        if not self.owns(company):
            raise OwnedElsewhere(company)
