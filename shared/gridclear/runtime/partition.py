"""Runs one partition that Kafka has assigned to this process: commit, publish, then move the offset."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Protocol, TypeVar

from gridclear.runtime import wire
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import FencedError, Outgoing, Progress, StoreUnavailableError
from gridclear.runtime.client import wall_clock
from gridclear.runtime.cluster import Cluster
from gridclear.runtime.kafka import FAULTS, backoff
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.shard import Shard
from gridclear.runtime.tables import CHUNKS
from gridclear.runtime.upkeep import version_of
from gridclear.runtime.workspace import LAST_KEY

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_BATCH = 500  # messages to a commit
MAX_BACKLOG_BYTES = 8_000_000  # beyond this, records wait in Kafka and not in memory
RECORD_OVERHEAD_BYTES = 500
RESEND_PAGE = 200
UPKEEP_SECONDS = 2
FENCED_SECONDS = 2
LOST_SECONDS = 20  # a link that stands still for this long is looked into
STALE_CHUNK_SECONDS = 3600


class RecordSource(Protocol):
    """The partition's side of its Kafka consumer."""

    def pause(self) -> None: ...

    def resume(self) -> None: ...

    async def save(self, offset: int) -> None: ...


class ShardRunner:
    def __init__(self, address: Address, cluster: Cluster, source: RecordSource) -> None:
        self.address = address
        self.backlog_bytes = 0
        self.busy_since: float | None = time.monotonic()  # when the work in hand began
        self.live_is_whole = False
        self._cluster, self._store, self._source = cluster, cluster.store, source
        self._about = {"partition": str(address)}
        self._thread = ThreadPoolExecutor(1, str(address))  # so that a long handler delays no other partition
        self._backlog: deque[tuple[int, bytes]] = deque()
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._shard: Shard | None = None
        self._published: Mapping[str, int] = {}  # the last number that Kafka has, on each link
        self._pruned: dict[Address, int] = {}
        self._stalled: dict[Address, tuple[int, float]] = {}
        self._handled = self._saved = self._live_version = 0
        self._chunks_at = time.monotonic()
        self._start_afresh = self._drop_chunks = False

    def offer(self, offset: int, raw: bytes) -> None:
        self._backlog.append((offset, raw))
        self.backlog_bytes += len(raw) + RECORD_OVERHEAD_BYTES
        if self.backlog_bytes > MAX_BACKLOG_BYTES:
            self._source.pause()
        if raw.startswith(wire.CHUNK_PREFIX):
            self._chunks_at, self._drop_chunks = time.monotonic(), False
        self._idle.clear()
        self._wake.set()

    async def finish(self) -> None:
        """Handle the backlog, and save the offset."""
        await self._idle.wait()
        await self._save_offset()

    async def run(self) -> None:
        upkeep = asyncio.create_task(self._keep_up())
        try:
            while True:
                self._wake.clear()
                self.busy_since = time.monotonic()
                await self._work_until_done(batch := list(islice(self._backlog, MAX_BATCH)))
                for _ in batch:
                    self.backlog_bytes -= len(self._backlog.popleft()[1]) + RECORD_OVERHEAD_BYTES
                if self.backlog_bytes <= MAX_BACKLOG_BYTES // 2:
                    self._source.resume()
                if not self._backlog:
                    self.busy_since = None
                    self._idle.set()
                    await self._wake.wait()
        finally:
            upkeep.cancel()
            self._thread.shutdown(wait=False, cancel_futures=True)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    # The work

    async def _work_until_done(self, batch: Sequence[tuple[int, bytes]]) -> None:
        for delay in backoff():
            try:
                await self._work(batch)
                break
            except Exception as error:
                # The batch is tried again from what is stored. A fenced owner waits, for it is about to hear from
                # Kafka that the partition has gone. If it does not, it was fenced by a stale one.
                expected = isinstance(error, FencedError | StoreUnavailableError)
                log.warning("%s will try again: %r", self.address, error, exc_info=not expected, extra=self._about)
                self._shard = None
                await asyncio.sleep(FENCED_SECONDS if isinstance(error, FencedError) else delay)

    async def _work(self, batch: Sequence[tuple[int, bytes]]) -> None:
        cluster = self._cluster
        if self._shard is None or self._start_afresh:
            self._shard, self._start_afresh, self.live_is_whole, self._live_version = None, False, False, 0
            self._shard = await self._in_thread(partial(Shard, cluster.catalogue, self.address, self._store))
            await self._resend()
        shard = self._shard
        if batch or self._drop_chunks:
            outbox = await self._in_thread(partial(self._commit, shard, batch))
            await cluster.producer.send(
                [(to, record) for to, sent in outbox for record in wire.records(wire.encode(sent), sent.at)]
            )
            if cluster.on_sent:
                cluster.on_sent(outbox)
            self._handled = batch[-1][0] + 1 if batch else self._handled
        self._published = dict(shard.sent)
        if shard.service.live_sources and (self.live_is_whole or not self._live_version):
            await self._publish_live(shard)

    def _commit(self, shard: Shard, batch: Sequence[tuple[int, bytes]]) -> list[Outgoing]:
        if self._drop_chunks:
            self._drop_chunks = False
            for name in shard.rows.scan(CHUNKS, "", LAST_KEY):
                shard.rows.write(CHUNKS, name, None)
            shard.rows.keep()
        shard.handle(raw for _, raw in batch)
        if batch:  # the clock waits on this offset, so a stale owner with an old batch must not move it back
            shard.offset = max(shard.offset, batch[-1][0] + 1)
        changes = shard.changes()
        self._store.commit(changes)
        shard.committed()
        return changes.outbox

    def _received(self, progress: Mapping[Address, Progress]) -> dict[Address, int]:
        """How much of each link from here its receiver has committed."""
        links = [to for to in progress if str(to) in progress[self.address].sent]
        return {to: progress[to].received.get(str(self.address), 0) for to in links}

    async def _resend(self) -> None:
        """An earlier owner may have committed messages that it never published."""
        for to, after in (self._received(await self._in_thread(self._store.progress)) | {JOURNAL: 0}).items():
            while rows := await self._in_thread(partial(self._store.outbox, self.address, to, after, RESEND_PAGE)):
                now = wall_clock()
                await self._cluster.producer.send([(to, part) for _, text in rows for part in wire.records(text, now)])
                after = rows[-1][0]

    async def _publish_live(self, shard: Shard) -> None:
        """A fault here must not hold up the record. Upkeep asks for another try by clearing `_live_version`."""
        everything = not self.live_is_whole
        try:
            if (entries := await self._in_thread(partial(shard.live_entries, everything))) or everything:
                await self._cluster.live.put(self.address, shard.version, entries, everything, self._live_version)
                self.live_is_whole, self._live_version = True, shard.version
        except Exception as error:
            unexpected = not isinstance(error, LiveUnavailableError | StoreUnavailableError)
            log.warning("Live views are stale: %r", error, exc_info=unexpected, extra=self._about)
            self.live_is_whole, self._live_version = False, shard.version

    # Upkeep, which runs beside the work and never touches the shard

    async def _keep_up(self) -> None:
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            for chore in (
                self._save_offset,
                self._check_live,
                self._check_owner,
                self._check_links,
                self._check_chunks,
            ):
                try:
                    if self._shard:
                        await chore()
                except Exception as error:
                    level = logging.DEBUG if isinstance(error, (*FAULTS, StoreUnavailableError)) else logging.WARNING
                    log.log(level, "Upkeep will try again: %r", error, extra=self._about)

    async def _save_offset(self) -> None:
        """Offsets trail commits. What is read twice after a crash is dropped as a repeat."""
        if (handled := self._handled) != self._saved:
            await self._source.save(handled)
            self._saved = handled

    async def _check_live(self) -> None:
        if version := self._live_version:
            try:
                holds = await self._cluster.live.holds(self.address, version)
            except LiveUnavailableError:
                self.live_is_whole = False
                return
            if not (holds and self.live_is_whole):
                self.live_is_whole, self._live_version = False, 0
                self._wake.set()

    async def _check_owner(self) -> None:
        """A stale owner may have committed and died. Without new work, nothing else would tell this one."""
        stored = await asyncio.to_thread(version_of, self._store, self.address)
        if self._shard and self.busy_since is None and stored > self._shard.version:
            log.warning("%s was written by another process, and is read afresh", self.address, extra=self._about)
            self._restart()

    def _restart(self) -> None:
        self._start_afresh = True
        self._wake.set()

    async def _check_links(self) -> None:
        """A row stays until its receiver has committed it, so the outbox can make good anything that Kafka loses."""
        published, progress, now = self._published, await self._cluster.snapshot(), time.monotonic()
        received = self._received(progress)
        for to, number in (received | {JOURNAL: published.get(str(JOURNAL), 0)}).items():
            if number > self._pruned.get(to, 0):
                await asyncio.to_thread(self._store.prune_outbox, self.address, to, number)
                self._pruned[to] = number
        behind = {to: number for to, number in received.items() if number < published.get(str(to), 0)}
        self._stalled = {
            to: before if (before := self._stalled.get(to)) and before[0] == number else (number, now)
            for to, number in behind.items()
        }
        if suspects := [to for to, (_, since) in self._stalled.items() if now - since > LOST_SECONDS]:
            ends = await self._cluster.offsets.ends(suspects)
            if lost := [str(to) for to in suspects if progress[to].offset >= ends[to]]:
                log.warning("Kafka lost messages for %s. Sending them again", ", ".join(lost), extra=self._about)
                self._stalled.clear()
                self._restart()

    async def _check_chunks(self) -> None:
        """Chunks are left over when their sender dies, or some are read twice. A new attempt sends them all."""
        if time.monotonic() - (seen := self._chunks_at) > STALE_CHUNK_SECONDS:
            end = (await self._cluster.offsets.ends([self.address]))[self.address]
            if self._shard and self._shard.offset >= end and self._chunks_at == seen:
                self._chunks_at, self._drop_chunks = time.monotonic(), True
                self._wake.set()
