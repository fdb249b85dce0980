"""Runs one partition that Kafka has assigned to this process: commit, publish, then move the offset."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Protocol, TypeVar

from gridclear.runtime import clock, upkeep, wire, witnesses
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import FencedError, Outgoing, Progress, StoreUnavailableError, WentBackError
from gridclear.runtime.client import wall_clock
from gridclear.runtime.cluster import Cluster
from gridclear.runtime.kafka import FAULTS, backoff
from gridclear.runtime.live import PRICE_SOURCE, LiveUnavailableError
from gridclear.runtime.shard import Shard
from gridclear.runtime.tables import CHUNKS
from gridclear.runtime.tracing import shard_class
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
VOUCH_SECONDS = 15  # a partition counts as current for this long after the last moment at which it was
GIVE_WAY_SECONDS = (0.02, 0.25)  # the least and the most for which new prices' positions wait for others' alerts
OVERDUE_SECONDS = 15  # a deadline that has not fired by then leaves positions in doubt
STOPPED_SECONDS = 300  # so does a market clock that is this far behind


class RecordSource(Protocol):
    """The partition's side of its Kafka consumer."""

    def pause(self) -> None: ...

    def resume(self) -> None: ...

    async def save(self, offset: int) -> None: ...

    def rewind(self) -> None: ...


class ShardRunner:
    def __init__(
        self,
        address: Address,
        cluster: Cluster,
        source: RecordSource,
        saved: Callable[[], Awaitable[int]] | None = None,
    ) -> None:
        """`saved` gives the offset that the consumer group has."""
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
        self._group_offset = saved
        self._withdrawing: asyncio.Task[None] | None = None
        self._version = 0  # the highest that this process has seen stored
        self._reached = -1  # the offset up to which everything is committed and published
        self._has_values = bool(cluster.catalogue.services[address.service].live_sources)
        self._chunks_at = time.monotonic()
        self._start_afresh = self._drop_chunks = self._is_fenced = False

    def offer(self, offset: int, raw: bytes) -> None:
        self._backlog.append((offset, raw))
        self.backlog_bytes += len(raw) + RECORD_OVERHEAD_BYTES
        if self.backlog_bytes > MAX_BACKLOG_BYTES:
            self._source.pause()
        if raw.startswith(wire.CHUNK_PREFIX):
            self._chunks_at, self._drop_chunks = time.monotonic(), False
        if not self._is_fenced:
            self._idle.clear()
        self._wake.set()

    async def finish(self) -> None:
        """Handle the backlog, and save the offset. One that is fenced leaves both to the new owner."""
        if not self._cluster.halted:
            await self._idle.wait()
            if not self._is_fenced:
                await self._save_offset()

    async def run(self) -> None:
        chores = [asyncio.create_task(self._keep_up())]
        if self._has_values or self.address.service == PRICE_SOURCE:
            chores.append(asyncio.create_task(self._keep_vouching()))
        try:
            while True:
                self._wake.clear()
                self.busy_since = time.monotonic()
                await self._work_until_done(count := min(len(self._backlog), MAX_BATCH))
                for _ in range(count):
                    self.backlog_bytes -= len(self._backlog.popleft()[1]) + RECORD_OVERHEAD_BYTES
                if self.backlog_bytes <= MAX_BACKLOG_BYTES // 2:
                    self._source.resume()
                if not self._backlog:
                    self.busy_since = None
                    self._idle.set()
                    await self._wake.wait()
        finally:
            for chore in chores:
                chore.cancel()
            self._thread.shutdown(wait=False, cancel_futures=True)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    # The work

    async def _work_until_done(self, count: int) -> None:
        for delay in backoff():
            try:
                if self._cluster.halted:
                    await asyncio.Event().wait()  # what is waiting stays in Kafka, for `gridclear recover`
                await self._halting_if_gone_back(partial(self._work, count))
                break
            except Exception as error:
                # The batch is tried again from what is stored. A fenced owner waits, for it is about to hear from
                # Kafka that the partition has gone. If it does not, it was fenced by a stale one.
                expected = isinstance(error, FencedError | StoreUnavailableError | WentBackError)
                log.warning("%s will try again: %r", self.address, error, exc_info=not expected, extra=self._about)
                self._shard = None
                await (self._stand_aside() if isinstance(error, FencedError) else asyncio.sleep(delay))

    async def _stand_aside(self) -> None:
        self._is_fenced = True
        self._idle.set()
        await asyncio.sleep(FENCED_SECONDS)
        self._is_fenced = False
        self._idle.clear()

    async def _work(self, count: int) -> None:
        cluster = self._cluster
        if self._shard is None or self._start_afresh:
            self._shard, self._start_afresh, self.live_is_whole, self._live_version = None, False, False, 0
            self._shard = await self._claim()
            await self._resend()
        shard, batch = self._shard, list(islice(self._backlog, count))
        if batch or self._drop_chunks:
            cluster.committing.add(self.address)
            try:
                outbox = await self._in_thread(partial(self._commit, shard, batch))
                await cluster.producer.send(
                    [(to, record) for to, sent in outbox for record in wire.records(wire.encode(sent), sent.at)]
                )
            finally:
                cluster.committing.discard(self.address)
            if cluster.on_sent:
                cluster.on_sent(outbox)
            self._handled = batch[-1][0] + 1 if batch else self._handled
        self._published = dict(shard.sent)
        if shard.service.live_sources and (self.live_is_whole or not self._live_version):
            if any(b'"type":"PricesPublished"' in raw[:300] for _, raw in batch):
                await self._give_way(count)
            await self._publish_live(shard)
        self._reached = shard.offset

    async def _give_way(self, in_hand: int) -> None:
        """Working out every position holds the interpreter, while other partitions here have the same prices."""
        least, most = (time.monotonic() + seconds for seconds in GIVE_WAY_SECONDS)
        while len(self._backlog) == in_hand and time.monotonic() < (most if self._cluster.committing else least):  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def _claim(self) -> Shard:
        """Each witness is asked before the database, which is always written first and so cannot be behind it."""
        if halted := await self._cluster.check_halted():
            raise StoreUnavailableError(halted)
        if self._group_offset and not self._version:
            self._handled = self._saved = await self._group_offset()
        await self._check_version(await self._cached_version())
        shard = await self._in_thread(partial(shard_class(), self._cluster.catalogue, self.address, self._store))
        if shard.offset < self._handled:
            witnesses.check_offset(self.address, shard.offset, self._handled, await self._end())
        if self._handled and not shard.offset:
            self._rewind()
        self._version = shard.version
        return shard

    def _rewind(self) -> None:
        """The topic is a new one. What is in hand is still handled, but its offsets may be the old topic's."""
        self._source.rewind()
        self._backlog, self._handled = deque((-1, raw) for _, raw in self._backlog), 0

    async def _cached_version(self) -> int:
        with suppress(LiveUnavailableError):
            return await self._cluster.live.version(self.address) if self._has_values else 0
        return 0

    async def _check_version(self, cached: int = 0) -> int:
        known = max(self._version, cached)
        stored = await asyncio.to_thread(upkeep.version_of, self._store, self.address)
        witnesses.check_version(self.address, stored, known)
        return stored

    async def _halting_if_gone_back(self, work: Callable[[], Awaitable[None]]) -> None:
        """Carrying on would give a second meaning to numbers that Kafka, Redis and users have already seen."""
        try:
            await work()
        except WentBackError as error:
            await asyncio.to_thread(upkeep.halt, self._store, self._cluster.settings.namespace, str(error))
            await self._cluster.check_halted()
            await self._withdraw()
            raise

    async def _end(self) -> int:
        return (await self._cluster.offsets.ends([self.address]))[self.address]

    def _commit(self, shard: Shard, batch: Sequence[tuple[int, bytes]]) -> list[Outgoing]:
        if self._drop_chunks:
            self._drop_chunks = False
            for name in shard.rows.scan(CHUNKS, "", LAST_KEY):
                shard.rows.write(CHUNKS, name, None)
            shard.rows.keep()
        before = witnesses.numbers_in_hand(shard.received, shard.rows)
        shard.handle(raw for _, raw in batch)
        if numbers := dict(witnesses.numbers_in_hand(shard.received, shard.rows).items() - before.items()):
            # Once stored, a message from a lost commit could not be taken back.
            witnesses.check_senders(self.address, numbers, self._store.progress(numbers))
        if batch:  # the clock waits on this offset, so a stale owner with an old batch must not move it back
            shard.offset = max(shard.offset, batch[-1][0] + 1)
        changes = shard.changes()
        self._store.commit(changes)
        shard.committed()
        self._version = shard.version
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
            self._withdrawing = asyncio.create_task(self._withdraw())  # a cache that is full still takes a deletion

    # Freshness. Positions are stale unless their partition, and the source of prices, keep saying otherwise

    async def _keep_vouching(self) -> None:
        while not self._cluster.halted:
            try:
                await self._vouch()
            except Exception as error:
                log.debug("Could not vouch for live views: %r", error, extra=self._about)
            await asyncio.sleep(UPKEEP_SECONDS)
        await self._withdraw()

    async def _vouch(self) -> None:
        """Once all that Kafka has now is handled and in the cache, and the database bears that out."""
        until = time.monotonic() + VOUCH_SECONDS
        end = await self._end()
        while self._reached < end or not self._shard or (self._has_values and not self.live_is_whole):
            if time.monotonic() > until:
                return
            await asyncio.sleep(0.05)
        shard, cached = self._shard, await self._cached_version()
        with suppress(WentBackError):
            await self._halting_if_gone_back(partial(self._check_owner, cached))
        if self._has_values and await self._is_behind_the_times(shard):
            return
        if not self._cluster.halted and (self.live_is_whole or not self._has_values):
            await self._cluster.live.vouch(self.address, until - time.monotonic(), self._has_values)

    async def _is_behind_the_times(self, shard: Shard) -> bool:
        """While a live market's clock is held up, no guarantee expires and no price is found to be missing."""
        limits = ((shard.next_due, OVERDUE_SECONDS), (shard.clock, STOPPED_SECONDS))
        if not any(moment and (wall_clock() - moment).total_seconds() > seconds for moment, seconds in limits):
            return False
        return (mode := await clock.mode(self._cluster)) is not None and not mode.simulated

    async def _withdraw(self) -> None:
        with suppress(LiveUnavailableError):
            await self._cluster.live.vouch(self.address, 0)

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
                    if self._shard and not self._cluster.halted:
                        await self._halting_if_gone_back(chore)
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

    async def _check_owner(self, cached: int = 0) -> None:
        """A stale owner may have committed and died. Without new work, nothing else would tell this one."""
        await self._cluster.check_halted()
        stored = await self._check_version(cached)
        if self._shard and self.busy_since is None and stored > self._shard.version:
            log.warning("%s was written by another process, and is read afresh", self.address, extra=self._about)
            self._restart()

    def _restart(self) -> None:
        self._start_afresh = True
        self._wake.set()

    async def _check_links(self) -> None:
        """A row stays until its receiver has committed it, so the outbox can make good anything that Kafka loses."""
        published, progress, now = self._published, await self._cluster.snapshot(), time.monotonic()
        witnesses.check_senders(self.address, progress[self.address].received, progress)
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
            end = await self._end()
            if self._shard and self._shard.offset >= end and self._chunks_at == seen:
                self._chunks_at, self._drop_chunks = time.monotonic(), True
                self._wake.set()
