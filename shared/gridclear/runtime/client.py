"""How the command line, the gateway and tests talk to a market, wherever it runs."""

import asyncio
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from gridclear.messages.base import Command, Outcome
from gridclear.model import OPERATOR
from gridclear.runtime.changes import Outgoing, Progress
from gridclear.runtime.live import Live
from gridclear.runtime.local import LocalShards
from gridclear.runtime.service import Catalogue
from gridclear.runtime.store import FrozenStore, Store, snapshot
from gridclear.runtime.tables import Row, Table
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import LAST_KEY


def wall_clock() -> datetime:
    return datetime.now(UTC)


def _new_id() -> str:
    """It begins with the time, so that a commit's answers fall together in the inbox's index."""
    return f"{time.time_ns() // 1_000_000:012x}{secrets.token_hex(10)}"


class Client(ABC):
    def __init__(self, catalogue: Catalogue, store: Store, live: Live) -> None:
        self.catalogue = catalogue
        self.store = store
        self.live = live
        self._rehearsing = asyncio.Lock()  # each dry run holds a connection, and its own copy of what it reads
        self.time_of_day: Callable[[], datetime] = wall_clock
        self.now: Callable[[], datetime] = wall_clock  # stamps live commands; a demo runs it faster
        self.on_sent: Callable[[Sequence[Outgoing]], None] | None = None  # told of what services send, for metrics

    @abstractmethod
    async def submit(self, envelopes: Sequence[Envelope], wait: float | None = None) -> list[Outcome]:
        """Send commands together and return their answers, once their effects have reached the other services.

        A command that has no answer after `wait` seconds is `pending`: it is durable, and will be handled.
        """

    @abstractmethod
    async def drain(self) -> None:
        """Wait until every message between services has been handled."""

    @abstractmethod
    async def complete_to(self) -> datetime:
        """The time up to which every live command has been sent."""

    @abstractmethod
    async def catch_up(self) -> None:
        """Wait until the commands sent so far, by any producer, have had their effects."""

    @asynccontextmanager
    async def in_bulk(self) -> AsyncIterator[None]:
        """For a sender that can repeat its commands, as a replay can: answers need be durable only on leaving."""
        yield
        await self.drain()

    async def progress(self) -> list[Progress]:
        return list((await asyncio.to_thread(self.store.progress)).values())

    async def next_deadline(self) -> datetime | None:
        return min((progress.next_due for progress in await self.progress() if progress.next_due), default=None)

    async def clock(self) -> datetime | None:
        return max((progress.clock for progress in await self.progress() if progress.clock), default=None)

    def envelope(
        self,
        command: Command,
        by: str = OPERATOR,
        *,
        at: datetime | None = None,
        user: str | None = None,
        id: str | None = None,
    ) -> Envelope:
        return Envelope(id or _new_id(), at or self.now(), command, by, user)

    async def execute(
        self,
        command: Command,
        by: str = OPERATOR,
        *,
        at: datetime | None = None,
        user: str | None = None,
        id: str | None = None,
        wait: float | None = None,
    ) -> Outcome:
        """Send one command. The same `id` again returns the first answer."""
        return (await self.submit([self.envelope(command, by, at=at, user=user, id=id)], wait))[0]

    async def answer_to(self, command: Command) -> Outcome:
        """Send one command, and wait for its own service alone. Its effects on the others follow when they can."""
        return await self.execute(command)

    async def dry_run(self, envelopes: Sequence[Envelope]) -> list[Outcome]:
        """The answers that these commands would get, one after another. Nothing is stored or sent.

        Every service's own handlers run here, on a snapshot of the record.
        """

        def rehearse() -> list[Outcome]:
            with snapshot(self.store) as connection:
                shards = LocalShards(self.catalogue, FrozenStore(connection))
                shards.handle([])
                return [answer for envelope in envelopes for answer in shards.handle([envelope])]

        async with self._rehearsing:
            return await asyncio.to_thread(rehearse)

    async def outcome(self, do: str, command_id: str) -> Outcome | None:
        """The answer so far to an earlier command of the kind `do`."""
        owner = self.catalogue.owners.get(self.catalogue.commands[do])
        for service in [owner.name] if owner else self.catalogue.services:
            if answer := (await asyncio.to_thread(self.store.answers, service, [command_id])).get(command_id):
                return answer.outcome
        return None

    def read(self, service: str, table: Table[Row], prefix: str = "") -> list[Row]:
        """A table's committed rows from all partitions, in key order. It blocks, and is for reports and audits."""
        return [table.model.model_validate_json(body) for _, body in self._rows(service, table, prefix)]

    def keys(self, service: str, table: Table[Row]) -> list[str]:
        return [key for key, _ in self._rows(service, table, "")]

    def _rows(self, service: str, table: Table[Row], prefix: str) -> list[tuple[str, str]]:
        shards = self.catalogue.addresses(service)
        return sorted(row for shard in shards for row in self.store.scan(shard, table.name, prefix, prefix + LAST_KEY))
