"""Every service in one process, on SQLite.

A group of commands, and all that follows from them in every service, is one transaction. So the outbox is handed
over before it would be written, and a crash leaves either the whole chain of effects or none of it. Only the pieces
of a long job go through the outbox: each has its own transaction, and they take turns with other commands.
"""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import AsyncIterator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import cast

from gridclear.errors import InputError
from gridclear.messages.base import Command, Outcome
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Outgoing, StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.live import LiveEntry, MemoryLive
from gridclear.runtime.local import LocalShards
from gridclear.runtime.service import Catalogue, Service
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear.runtime.wire import Envelope

MAX_GROUP = 1_000  # submissions to a commit
BULK_SECONDS = 2  # between the commits of a replay, which is the most work that a crash makes it repeat
MAX_WAITING = 10_000  # beyond this, senders wait their turn

_LiveUpdate = tuple[Address, int, list[LiveEntry], bool]
_Submission = tuple[Sequence[Envelope], asyncio.Future[list[Outcome]]]


class Embedded(Client):
    def __init__(self, catalogue: Catalogue, store: Store, *, keep_live: bool, as_bytes: bool) -> None:
        super().__init__(catalogue, store, MemoryLive())
        self._watched = keep_live  # by a portal or a feed, which need the live cache and the event loop
        self._as_bytes = as_bytes
        self._shards: LocalShards | None = None
        self._in_bulk, self._committed_at = False, 0.0
        self._waiting: asyncio.Queue[_Submission] = asyncio.Queue(MAX_WAITING)
        self._pieces: deque[tuple[Shard, Outgoing]] = deque()  # committed to their senders' outboxes
        self._no_pieces = asyncio.Event()

    async def submit(self, envelopes: Sequence[Envelope], wait: float | None = None) -> list[Outcome]:
        for envelope in envelopes:  # a sender's mistake must not fail the rest of its group
            self.catalogue.destination(cast("Command", envelope.message), envelope.by)
        answered: asyncio.Future[list[Outcome]] = asyncio.get_running_loop().create_future()
        await self._waiting.put((envelopes, answered))
        return await answered

    async def dry_run(self, envelopes: Sequence[Envelope]) -> list[Outcome]:
        if self._in_bulk:
            await self.submit([])  # which commits, so that the snapshot has all that went before
        return await super().dry_run(envelopes)

    async def drain(self) -> None:
        await self._waiting.join()
        await self._no_pieces.wait()  # of a job that an earlier process began

    @asynccontextmanager
    async def in_bulk(self) -> AsyncIterator[None]:
        self._in_bulk = not self._watched  # with anybody watching, every answer is durable
        try:
            yield
        finally:
            self._in_bulk = False
        await self.submit([])

    async def next_deadline(self) -> datetime | None:
        if self._watched or not self._shards:  # a commit may be under way in the thread
            return await super().next_deadline()
        return min((shard.next_due for shard in self._shards.values() if shard.next_due), default=None)

    async def complete_to(self) -> datetime:
        return self.now()

    async def catch_up(self) -> None:
        """Nothing to wait for: a command that is sent later is queued behind those already stamped."""

    async def work(self, thread: ThreadPoolExecutor) -> None:
        """A command that begins a long job, or may be waiting for one, is answered once no piece is left."""
        begun: list[tuple[_Submission, list[Outcome]]] = []
        while True:
            self._no_pieces.clear() if self._pieces else self._no_pieces.set()
            group = [] if self._pieces else [await self._waiting.get()]
            while len(group) < MAX_GROUP and not self._waiting.empty():
                group.append(self._waiting.get_nowait())
            try:
                if group:
                    before = len(self._pieces)
                    answers = iter(await self._turn(thread, [envelope for sent, _ in group for envelope in sent]))
                    done, group = [(each, [next(answers) for _ in each[0]]) for each in group], []
                    causes = {sent.envelope.correlation for _, sent in list(self._pieces)[before:]}
                    if causes:
                        self._no_pieces.clear()
                    for each, own in done:
                        began = causes and any(one.id in causes or type(one.message) is AdvanceClock for one in each[0])
                        if began or (self._pieces and any(answer.status == "pending" for answer in own)):
                            begun.append((each, own))
                        else:
                            self._answer([(each, own)])
                if self._pieces:
                    await self._turn(thread, [], self._pieces[0])
                    self._pieces.popleft()
                    await asyncio.sleep(0)
                if begun and not self._pieces:
                    self._answer([(each, [await self._latest(answer) for answer in own]) for each, own in begun])
                    begun = []
            except Exception as error:
                self._shards = None  # the next command finds any pieces in the outboxes
                self._pieces.clear()
                self._answer([(each, error) for each in (*group, *(each for each, _ in begun))])
                begun = []

    def _answer(self, done: Sequence[tuple[_Submission, list[Outcome] | Exception]]) -> None:
        for (_, answered), result in done:
            if not answered.done():
                answered.set_exception(result) if isinstance(result, Exception) else answered.set_result(result)
            self._waiting.task_done()

    async def _latest(self, answer: Outcome) -> Outcome:
        return (answer.status == "pending" and await self.outcome(answer.do, answer.id)) or answer

    async def _turn(
        self, thread: ThreadPoolExecutor, envelopes: Sequence[Envelope], piece: tuple[Shard, Outgoing] | None = None
    ) -> list[Outcome]:
        if self._watched:
            outcomes, updates = await asyncio.get_running_loop().run_in_executor(thread, self._handle, envelopes, piece)
        else:
            outcomes, updates = self._handle(envelopes, piece)
        for update in updates:
            await self.live.put(*update)
        return outcomes

    def _handle(
        self, envelopes: Sequence[Envelope], piece: tuple[Shard, Outgoing] | None = None
    ) -> tuple[list[Outcome], list[_LiveUpdate]]:
        opening = (shards := self._shards) is None
        if shards is None:
            shards = self._shards = LocalShards(self.catalogue, self.store, self._as_bytes, in_pieces=True)
            shards.update({address: shards[address] for address in self.catalogue.addresses()})
        if piece:
            shards.resume(piece[1])
        outcomes = shards.handle(envelopes, self.on_sent)
        put_off, shards.put_off = shards.put_off, []
        if self._in_bulk and envelopes and not put_off and time.monotonic() < self._committed_at + BULK_SECONDS:
            return outcomes, []
        sources = list((shards if opening else shards.touched).values()) if self._watched else []
        for sender, sent in put_off:
            sender.outbox.append(sent)
        self._commit(shards.touched)
        self._pieces += put_off
        if piece:
            self.store.prune_outbox(piece[0].address, piece[1].to, piece[1].envelope.sequence)
        return outcomes, [(shard.address, shard.version, shard.live_entries(opening), opening) for shard in sources]

    def _commit(self, touched: dict[Address, Shard]) -> None:
        changes = [shard.changes() for shard in touched.values()]
        for change in changes:  # the asker has its answer in hand, and asking again is harmless
            change.new_answers = {
                name: answer
                for name, answer in change.new_answers.items()
                if not self.catalogue.commands[answer.outcome.do].is_question
            }
        self.store.commit(*changes)
        for shard in touched.values():
            shard.committed()
        touched.clear()
        self._committed_at = time.monotonic()


@contextmanager
def sole_user(folder: Path) -> Iterator[None]:
    """Hold the folder against other processes. SQLite's own lock works on every platform and dies with its holder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot be used as a data folder: {error}") from None
    with closing(lock):
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise InputError(f"{folder}: {'another gridclear process is using it' if busy else error}") from None
        yield


@asynccontextmanager
async def open_embedded(
    services: Sequence[Service],
    folder: Path,
    *,
    partitions: int | None = None,
    keep_live: bool = True,
    as_bytes: bool = False,
) -> AsyncIterator[Embedded]:
    """Run the market in `folder`.

    Without `keep_live` nothing is put in the live cache, for a replay that nobody watches. With `as_bytes` every
    message is encoded and decoded on its way, as it is for Kafka.
    """
    with sole_user(folder), closing(Store(sqlite_engine(folder))) as store, ThreadPoolExecutor(1) as thread:
        try:
            catalogue = store.prepare(services, partitions, default_partitions=1)
        except StoreUnavailableError as error:
            raise InputError(f"{folder}: the market's data cannot be opened: {error}") from None
        market = Embedded(catalogue, store, keep_live=keep_live, as_bytes=as_bytes)
        worker = asyncio.create_task(market.work(thread))
        try:
            await market.submit([])
            if not keep_live:
                await market.drain()
            yield market
            await market.drain()
        finally:
            worker.cancel()
