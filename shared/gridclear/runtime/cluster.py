"""A market whose services run in other processes, over Kafka, PostgreSQL and Redis."""

import asyncio
import logging
import math
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime, timedelta
from functools import partial

from gridclear.errors import InputError
from gridclear.messages.base import Command, Outcome
from gridclear.runtime import producers, upkeep, wire
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.bystanders import Bystanders
from gridclear.runtime.changes import Answer, Progress, StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear.runtime.database import format_of, postgres_engine
from gridclear.runtime.inbox import outcome_for
from gridclear.runtime.kafka import FAULTS, REQUEST_SECONDS, Offsets, Producer, create_topics, running_services
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.polling import SharedQuery, patiently
from gridclear.runtime.redis_live import RedisLive
from gridclear.runtime.schema import FORMAT
from gridclear.runtime.service import Catalogue, Service
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store
from gridclear.runtime.wire import Envelope

log = logging.getLogger(__name__)

# The longest chain of messages that one command sets off: to prudentials and back, then on, with one to spare.
HOPS = 5
PATIENCE_SECONDS = 20  # before saying who is being waited for
MAX_WAITING = 2_000  # submissions in hand. Beyond this, one that will not wait indefinitely is turned away
DEFAULT_PARTITIONS = 4
MAX_SKEW_SECONDS = 60  # between this machine's time of day and the database's
_USUAL_SECONDS = 0.1  # in which every service has normally handled all that was on its way
_ASKED_AT_ONCE = 500  # answers to poll for, so that waiting for many does not slow the services that give them

_Snapshot = Mapping[Address, Progress]


class Cluster(Client):
    live: RedisLive

    def __init__(self, catalogue: Catalogue, store: Store, live: RedisLive, settings: Settings) -> None:
        super().__init__(catalogue, store, live)
        self.settings = settings
        self.producer = Producer(settings)
        self.offsets = Offsets(settings)
        self.snapshot: SharedQuery[None, _Snapshot] = SharedQuery(lambda _: store.progress())
        self._answers = {name: SharedQuery(partial(store.answers, name)) for name in catalogue.services}
        self._unsent: dict[object, datetime] = {}
        self._in_hand = 0
        self._owed = SharedQuery(partial(upkeep.owed, store))
        self._agreed_time = -math.inf  # the time of day less the monotonic clock, when the database last agreed
        self._bystanders = Bystanders(settings, self.offsets)
        self._topic_ids: dict[str, str] = {}
        self.clock_waits_for: list[str] = []  # the services that `catch_up` is waiting for
        self.committing: set[Address] = set()  # partitions in this process with a batch that is not yet sent on
        self.halted: str | None = None  # why no service may run, and what to do

    async def check_time(self) -> None:
        """The market clock cannot be put back, so a machine with the wrong time must neither stamp nor tick."""
        before = wall_clock().timestamp()
        if abs((reading := before - time.monotonic()) - self._agreed_time) > 5:
            theirs = await patiently(partial(upkeep.database_time, self.store))
            if (skew := max(before - theirs, theirs - wall_clock().timestamp())) > MAX_SKEW_SECONDS:
                side = "ahead of" if before > theirs else "behind"
                raise StoreUnavailableError(f"This machine's time is {skew:,.0f} s {side} the database's. Correct it.")
            self._agreed_time = reading

    async def check_halted(self) -> str | None:
        if not self.halted and (why := await asyncio.to_thread(upkeep.why_halted, self.store, self.settings.namespace)):
            self.halted = (
                f"The market has stopped, because its database has gone back in time: {why}. Stop every service, set "
                f"GRIDCLEAR_NAMESPACE to a new name, and run `gridclear recover {self.settings.namespace}`."
            )
            log.error("%s", self.halted)
        return self.halted

    async def check_topics(self, addresses: Sequence[Address]) -> dict[Address, int]:
        """Rewind each service whose topic was made again or cut short, since its offsets now mean other records.

        Returns the ends of these partitions.
        """
        stored = await self.snapshot()
        ids, ends = await self.offsets.identities(list(self.catalogue.services)), await self.offsets.ends(addresses)
        shortened = {address.service for address, end in ends.items() if 0 < end < stored[address].offset}
        if shortened or ids != self._topic_ids:
            noting = partial(upkeep.note_topics, self.store, self.settings.namespace, ids, shortened)
            for service in await patiently(noting):
                log.error(
                    "The Kafka topic of %s was made again or cut short, and is read from its start. Commands that it "
                    "had not read are lost: send again any that have no answer.",
                    service,
                )
            self._topic_ids = ids
        return ends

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
            await self.check_time()
            await self.producer.send(records)
        finally:
            del self._unsent[ticket]
        return ids

    async def submit(self, envelopes: Sequence[Envelope], wait: float | None = None) -> list[Outcome]:
        if wait is not None and self._in_hand >= MAX_WAITING:
            raise StoreUnavailableError("Too many commands are waiting, so this one was not taken. Send it again.")
        self._in_hand += 1
        try:
            return await self._submit(envelopes, wait)
        finally:
            self._in_hand -= 1

    async def answer_to(self, command: Command) -> Outcome:
        return (await self._submit([self.envelope(command)], None, with_effects=False))[0]

    async def _submit(
        self, envelopes: Sequence[Envelope], wait: float | None, with_effects: bool = True
    ) -> list[Outcome]:
        try:
            async with asyncio.timeout(None if wait is None else max(wait, REQUEST_SECONDS)):
                sent = await self.send(envelopes)
        except TimeoutError:
            raise StoreUnavailableError("Kafka did not confirm the command. Send it again with the same id.") from None
        answers: dict[str, Answer] = {}

        async def still_waiting(unanswered: dict[str, list[str]]) -> list[str]:
            for service, ids in unanswered.items():
                found = await self._answers[service](ids) if ids else {}
                answers.update({name: found[name] for name in ids if name in found})
                ids[:] = [name for name in ids if name not in answers or answers[name].outcome.status == "pending"]
            return [service for service, ids in unanswered.items() if ids]

        with suppress(TimeoutError):
            async with asyncio.timeout(wait):
                for first in range(0, max(map(len, sent.values()), default=0), _ASKED_AT_ONCE):
                    next_ids = {service: ids[first : first + _ASKED_AT_ONCE] for service, ids in sent.items()}
                    await _until_none(partial(still_waiting, next_ids))
                if with_effects:
                    await (self.drain() if wait is None else self._follow_effects([each.id for each in envelopes]))
        return [outcome_for(envelope, answers.get(envelope.id)) for envelope in envelopes]

    async def drain(self) -> None:
        await _until_none(partial(self._behind, None))

    async def progress(self) -> list[Progress]:
        return list((await self.snapshot()).values())

    async def complete_to(self) -> datetime:
        await self.check_time()
        return min([self.now(), *await patiently(partial(producers.marks, self.store))])

    async def catch_up(self) -> None:
        """A stopped service is waited for only if it has a command, a deadline or a request in hand."""
        active = [a for a in self.catalogue.addresses() if not self.catalogue.services[a.service].passive]

        async def needed(then: _Snapshot, ends: Mapping[Address, int]) -> list[str]:
            self.clock_waits_for = [
                to.service
                for to, stored in (await self.snapshot()).items()
                if to in active
                and _lags(to, stored, then, ends.get(to, 0))
                and _lags(to, await self._bystanders.excused(to, stored), then, ends.get(to, 0))
            ]
            return self.clock_waits_for

        await _until_none(partial(needed, {}, await self.check_topics(active)))
        await self._follow_links(lambda then: needed(then, {}))

    @asynccontextmanager
    async def holding_the_clock(self) -> AsyncIterator[None]:
        """For a process that stamps live commands: the clock does not pass one until it is in Kafka."""
        name, leaving = uuid.uuid4().hex, asyncio.Event()

        async def report() -> None:
            mark = min([self.now(), *self._unsent.values()]) - timedelta(microseconds=1)
            await asyncio.to_thread(producers.report, self.store, name, None if leaving.is_set() else mark)

        async def keep_reporting() -> None:
            withdrawn = False
            while not withdrawn:
                with suppress(TimeoutError):
                    await asyncio.wait_for(leaving.wait(), 1)
                withdrawn = leaving.is_set()
                with suppress(StoreUnavailableError):
                    await report()

        await report()
        reporting = asyncio.create_task(keep_reporting())
        try:
            yield
        finally:
            leaving.set()
            await reporting

    async def _behind(self, then: _Snapshot | None) -> list[str]:
        """The services that have yet to handle something that had been sent to them `then`, or by now."""
        now = await self.snapshot()
        return [to.service for to, receiver in now.items() if _lags(to, receiver, then or now)]

    async def _follow_effects(self, ids: Sequence[str]) -> None:
        """Wait for what these commands set off. Waiting for everything costs less, while no service is slow."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_USUAL_SECONDS):
                await self._follow_links(self._behind)
                return

        async def owing() -> list[str]:
            owed = await self._owed(ids)
            return [service for name in ids for service in owed.get(name, ())]

        await _until_none(owing)

    async def _follow_links(self, behind: Callable[[_Snapshot], Awaitable[list[str]]]) -> None:
        """Wait for what has been sent, then for what that sent, and so on. Unlike a drain, it ends under load."""
        for _ in range(HOPS):
            then = await self.snapshot()
            if not any(_lags(to, receiver, then) for to, receiver in then.items()):
                return
            await _until_none(partial(behind, then))


def _lags(to: Address, receiver: Progress, senders: _Snapshot, end: int = 0) -> bool:
    name, received = str(to), receiver.received
    return receiver.offset < end or any(
        number > received.get(str(sender), 0)
        for sender, reached in senders.items()
        if (number := reached.sent.get(name))
    )


async def _until_none(waiting_for: Callable[[], Awaitable[list[str]]]) -> None:
    pause, complain_at = 0.002, time.monotonic() + PATIENCE_SECONDS
    while services := await waiting_for():
        if time.monotonic() > complain_at:
            log.warning("Still waiting for %s. Is `gridclear serve` running?", ", ".join(sorted(set(services))))
            complain_at += PATIENCE_SECONDS
        await asyncio.sleep(pause)
        pause = min(pause * 1.3, 0.1)


async def _require_older_release_stopped(store: Store, settings: Settings) -> None:
    """It could not read what this one writes. Once the format has risen, it refuses to start."""

    def is_older() -> bool:
        with store.connection() as connection:
            return format_of(connection) not in (None, FORMAT)

    if not await asyncio.to_thread(is_older):
        return
    running = await running_services(settings)
    if await asyncio.to_thread(is_older) and running:  # or else they are this release's, and have just migrated
        raise InputError(
            f"An older gridclear is still running {', '.join(running)}, and cannot run beside this one. "
            "Stop every service, then run `gridclear migrate`. Nothing has been changed."
        )


async def _require_own_topics(cluster: Cluster) -> None:
    """Another database's messages carry numbers that this one has yet to use, so they would displace its own."""
    published = (await cluster.offsets.ends([JOURNAL]))[JOURNAL]
    if published and not any(str(JOURNAL) in progress.sent for progress in await cluster.progress()):
        raise InputError(
            f"The Kafka topics named {cluster.settings.namespace}.* belong to a market in another database. "
            "Set GRIDCLEAR_NAMESPACE to a new name."
        )


@asynccontextmanager
async def open_cluster(services: Sequence[Service], settings: Settings) -> AsyncIterator[Cluster]:
    """Connect to the servers, creating the market's tables and topics if it is new. No service is started."""
    assert settings.database_url and settings.redis_url
    async with AsyncExitStack() as stack:
        store = Store(postgres_engine(settings.database_url.get_secret_value()))
        stack.callback(store.close)
        live = RedisLive(settings.redis_url.get_secret_value(), settings.namespace)
        stack.push_async_callback(live.close)

        async def start_afresh(new_topics: list[str]) -> None:
            await asyncio.to_thread(upkeep.rewind, store, new_topics)
            if JOURNAL.service in new_topics:  # whatever the cache has under this name is an earlier market's
                with suppress(LiveUnavailableError):
                    await live.empty()

        try:
            await _require_older_release_stopped(store, settings)
            catalogue = await asyncio.to_thread(store.prepare, services, settings.partitions, DEFAULT_PARTITIONS)
            await create_topics(settings, catalogue, before=start_afresh)
            cluster = Cluster(catalogue, store, live, settings)
            stack.push_async_callback(cluster.producer.close)
            stack.push_async_callback(cluster.offsets.close)
            await _require_own_topics(cluster)
            await cluster.check_topics(catalogue.addresses())
        except StoreUnavailableError as error:
            raise InputError(f"PostgreSQL cannot be used: {error}") from None
        except FAULTS as error:
            raise InputError(f"Kafka at {settings.kafka} cannot be used: {error!r}") from None
        try:
            await cluster.check_time()
        except StoreUnavailableError as error:
            raise InputError(str(error)) from None
        yield cluster
