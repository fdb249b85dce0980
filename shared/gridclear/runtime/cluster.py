"""A market whose services run in other processes, over Kafka, PostgreSQL and Redis."""

import asyncio
import logging
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime, timedelta
from typing import TypeVar

from aiokafka.errors import KafkaError

from gridclear.errors import InputError
from gridclear.messages.base import Command, Outcome
from gridclear.runtime import wire
from gridclear.runtime.changes import Answer, Progress, StoreUnavailableError
from gridclear.runtime.client import Client, outcome_for
from gridclear.runtime.database import postgres_engine
from gridclear.runtime.kafka import Producer, backoff, create_topics, end_offsets
from gridclear.runtime.live import Live
from gridclear.runtime.redis_live import RedisLive
from gridclear.runtime.service import Address, Catalogue, Service
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store
from gridclear.runtime.wire import Envelope

log = logging.getLogger(__name__)
T = TypeVar("T")

# The longest chain of messages that one command sets off: to prudentials and back, then on, with one to spare.
HOPS = 5
PRODUCER_LEASE = timedelta(seconds=60)  # a producer silent for longer no longer holds the clock back
PATIENCE_SECONDS = 20  # before saying who is being waited for

_Snapshot = Mapping[Address, Progress]


class Cluster(Client):
    def __init__(self, catalogue: Catalogue, store: Store, live: Live, settings: Settings) -> None:
        super().__init__(catalogue, store, live)
        self.settings = settings
        self.producer = Producer(settings)
        self._unsent: dict[object, datetime] = {}

    async def send(self, envelopes: Sequence[Envelope]) -> dict[str, list[str]]:
        """Put commands in Kafka. Returns their ids by service."""
        records, ids = [], defaultdict(list)
        for envelope in envelopes:
            assert isinstance(envelope.message, Command)
            to = self.catalogue.destination(envelope.message, envelope.by)
            records += [(to, record) for record in wire.records(wire.encode(envelope), envelope.at)]
            ids[to.service].append(envelope.id)
        self._unsent[ticket := object()] = min((envelope.at for envelope in envelopes), default=self.now())
        try:
            await self.producer.send(records)
        finally:
            del self._unsent[ticket]
        return ids

    async def submit(self, envelopes: Sequence[Envelope], wait: float | None = None) -> list[Outcome]:
        unanswered = await self.send(envelopes)
        answers: dict[str, Answer] = {}

        def still_waiting() -> list[str]:
            for service, ids in unanswered.items():
                answers.update(self.store.answers(service, ids))
                ids[:] = [name for name in ids if name not in answers or answers[name].outcome.status == "pending"]
            return [service for service, ids in unanswered.items() if ids]

        with suppress(TimeoutError):
            async with asyncio.timeout(wait):
                await self._until_none(still_waiting)
                await (self.drain() if wait is None else self._follow_links(HOPS, passive_too=True))
        return [outcome_for(envelope, answers.get(envelope.id)) for envelope in envelopes]

    async def drain(self) -> None:
        await self._until_none(lambda: self._behind(snapshot := self.store.progress(), snapshot, passive_too=True))

    async def progress(self) -> list[Progress]:
        return list((await self._read(self.store.progress)).values())

    async def complete_to(self) -> datetime:
        now = self.now()
        marks = (await self._read(self.store.producers)).values()
        return min([now, *(mark for mark in marks if mark > now - PRODUCER_LEASE)])

    async def catch_up(self) -> None:
        active = [a for a in self.catalogue.addresses() if not self.catalogue.services[a.service].passive]
        ends = await end_offsets(self.settings, active)
        await self._until_none(
            lambda: [a.service for a, progress in self.store.progress().items() if progress.offset < ends.get(a, 0)]
        )
        await self._follow_links(HOPS, passive_too=False)

    async def report_completeness(self) -> None:
        """Run by a process that stamps live commands: it holds the clock back until they are in Kafka."""
        name = uuid.uuid4().hex
        try:
            while True:
                mark = min([self.now(), *self._unsent.values()]) - timedelta(microseconds=1)
                with suppress(StoreUnavailableError):
                    await asyncio.to_thread(self.store.report_complete, name, mark)
                await asyncio.sleep(1)
        finally:
            with suppress(StoreUnavailableError):
                self.store.report_complete(name, None)

    def _behind(self, then: _Snapshot, now: _Snapshot, passive_too: bool) -> list[str]:
        """The services that have yet to handle something that had been sent to them `then`."""
        return [
            to.service
            for to, receiver in now.items()
            if (passive_too or not self.catalogue.services[to.service].passive)
            and any(sender.sent.get(str(to), 0) > receiver.received.get(str(a), 0) for a, sender in then.items())
        ]

    async def _follow_links(self, hops: int, passive_too: bool) -> None:
        """Wait for what has been sent, then for what that sent, and so on. Unlike a drain, it ends under load."""
        for _ in range(hops):
            then = await self._read(self.store.progress)
            if not self._behind(then, then, passive_too):
                return
            await self._until_none(lambda then=then: self._behind(then, self.store.progress(), passive_too))  # type: ignore[misc]

    async def _until_none(self, waiting_for: Callable[[], list[str]]) -> None:
        pause, complain_at = 0.002, time.monotonic() + PATIENCE_SECONDS
        while services := await self._read(waiting_for):
            if time.monotonic() > complain_at:
                log.warning("Still waiting for %s. Is `gridclear serve` running?", ", ".join(sorted(set(services))))
                complain_at += PATIENCE_SECONDS
            await asyncio.sleep(pause)
            pause = min(pause * 1.3, 0.1)

    @staticmethod
    async def _read(query: Callable[[], T]) -> T:
        delays = backoff()
        while True:
            try:
                return await asyncio.to_thread(query)
            except StoreUnavailableError as error:
                log.warning("PostgreSQL is not answering, trying again: %s", error)
                await asyncio.sleep(next(delays))


@asynccontextmanager
async def open_cluster(services: Sequence[Service], settings: Settings) -> AsyncIterator[Cluster]:
    """Connect to the servers, creating the market's tables and topics if it is new. No service is started."""
    assert settings.database_url and settings.redis_url
    async with AsyncExitStack() as stack:
        store = Store(postgres_engine(settings.database_url.get_secret_value()))
        stack.callback(store.close)
        live = RedisLive(settings.redis_url.get_secret_value(), settings.namespace)
        stack.push_async_callback(live.close)
        try:
            catalogue = await asyncio.to_thread(store.prepare, services, settings.partitions, 4)
            await create_topics(settings, catalogue)
        except StoreUnavailableError as error:
            raise InputError(f"PostgreSQL cannot be reached: {error}") from None
        except KafkaError as error:
            raise InputError(f"Kafka at {settings.kafka} cannot be reached: {error}") from None
        cluster = Cluster(catalogue, store, live, settings)
        stack.push_async_callback(cluster.producer.close)
        yield cluster
