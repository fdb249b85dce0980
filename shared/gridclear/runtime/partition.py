"""Runs one partition that Kafka has assigned to this process: commit, publish, then move the offset."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from gridclear.runtime import wire
from gridclear.runtime.changes import FencedError, Outgoing
from gridclear.runtime.client import wall_clock
from gridclear.runtime.kafka import Producer, backoff
from gridclear.runtime.live import Live, LiveUnavailableError
from gridclear.runtime.service import JOURNAL, Address, Catalogue
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store

log = logging.getLogger(__name__)

MAX_BATCH = 500  # messages to a commit, and the most that wait in memory
UPKEEP_SECONDS = 2
RESEND_PAGE = 200


class Partition:
    def __init__(
        self,
        address: Address,
        catalogue: Catalogue,
        store: Store,
        live: Live,
        producer: Producer,
        commit_offset: Callable[[int], Awaitable[None]],
    ) -> None:
        self.address = address
        self.queue: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue(MAX_BATCH)
        self._catalogue, self._store, self._live, self._producer = catalogue, store, live, producer
        self._commit_offset = commit_offset
        self._shard: Shard | None = None
        self._live_is_whole = False
        self._pruned: dict[str, int] = {}
        self._handled = self._offset_committed = 0
        self._next_upkeep = 0.0

    async def run(self) -> None:
        while True:
            batch = []
            with suppress(TimeoutError):
                async with asyncio.timeout(max(self._next_upkeep - time.monotonic(), 0.001)):
                    batch.append(await self.queue.get())
            while len(batch) < MAX_BATCH and not self.queue.empty():
                batch.append(self.queue.get_nowait())
            for delay in backoff():
                try:
                    await self._work(batch)
                    break
                except Exception as error:
                    # The batch is tried again from what is stored. A fenced owner waits, for it is about to hear
                    # from Kafka that the partition has gone; if it does not, it was fenced by a stale one.
                    log.warning("%s will try again: %r", self.address, error)
                    self._shard = None
                    await asyncio.sleep(2 if isinstance(error, FencedError) else delay)
            for _ in batch:
                self.queue.task_done()

    async def _work(self, batch: Sequence[tuple[int, bytes]]) -> None:
        if self._shard is None:
            self._shard = await asyncio.to_thread(Shard, self._catalogue, self.address, self._store)
            self._live_is_whole = False
            await self._resend(self._shard)
        if batch:
            outbox = await asyncio.to_thread(self._commit, self._shard, batch)
            await self._producer.send(
                [(to, record) for to, sent in outbox for record in wire.records(wire.encode(sent), sent.at)]
            )
            self._handled = batch[-1][0] + 1
            if self._live_is_whole:
                await self._publish_live(self._shard, everything=False)
        if time.monotonic() >= self._next_upkeep:
            await self._upkeep(self._shard)
            self._next_upkeep = time.monotonic() + UPKEEP_SECONDS

    def _commit(self, shard: Shard, batch: Sequence[tuple[int, bytes]]) -> list[Outgoing]:
        shard.handle(raw for _, raw in batch)
        shard.offset = batch[-1][0] + 1
        changes = shard.changes()
        self._store.commit(changes)
        shard.committed()
        return changes.outbox

    async def _received(self, shard: Shard) -> dict[Address, int]:
        """How much of each link from here its receiver has committed."""
        progress = await asyncio.to_thread(self._store.progress)
        links = (Address.parse(to) for to in shard.sent)
        return {to: progress[to].received.get(str(self.address), 0) for to in links if to in progress}

    async def _resend(self, shard: Shard) -> None:
        """An earlier owner may have committed messages that it never published."""
        for to, after in (await self._received(shard) | {JOURNAL: 0}).items():
            while rows := await asyncio.to_thread(self._store.outbox, self.address, to, after, RESEND_PAGE):
                await self._producer.send([(to, part) for _, text in rows for part in wire.records(text, wall_clock())])
                after = rows[-1][0]

    async def _publish_live(self, shard: Shard, everything: bool) -> None:
        if not shard.service.live_sources:
            return
        entries = await asyncio.to_thread(shard.live_entries, everything)
        try:
            if entries or everything:
                await self._live.put(self.address, shard.version, entries, everything)
            self._live_is_whole = True
        except LiveUnavailableError as error:
            log.warning("Redis is not answering, so live views are stale: %s", error)
            self._live_is_whole = False

    async def _upkeep(self, shard: Shard) -> None:
        await self.save_offset()
        if shard.service.live_sources:
            try:
                if not (await self._live.is_filled(self.address) and self._live_is_whole):
                    await self._publish_live(shard, everything=True)
            except LiveUnavailableError:
                self._live_is_whole = False
        if self._pruned != shard.sent:
            # A row stays until its receiver has committed it, so the outbox can make good anything that Kafka loses.
            done = await self._received(shard) | {JOURNAL: shard.sent.get(str(JOURNAL), 0)}
            for to, number in done.items():
                if number > self._pruned.get(str(to), 0):
                    await asyncio.to_thread(self._store.prune_outbox, self.address, to, number)
                    self._pruned[str(to)] = number

    async def save_offset(self) -> None:
        """Offsets trail commits. What is read twice after a crash is dropped as a repeat."""
        if self._handled != self._offset_committed:
            await self._commit_offset(self._handled)
            self._offset_committed = self._handled
