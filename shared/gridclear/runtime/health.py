"""What a running process knows of its own state: whether it is ready, and its Prometheus metrics."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from gridclear.messages.base import CommandAnswered, NoticeIssued
from gridclear.runtime import clock, upkeep
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import Outgoing, Progress, StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear.runtime.live import PRICE_SOURCE, LiveUnavailableError
from gridclear.runtime.schema import with_guests
from gridclear.runtime.tables import PARKED

if TYPE_CHECKING:
    from gridclear.runtime.cluster import Cluster
    from gridclear.runtime.consumer import ServiceConsumer

log = logging.getLogger(__name__)

LOOK_EVERY_SECONDS = 2
LOOK_SECONDS = 30
_LIMIT_ALERTS = ("limit_warning", "limit_breached", "limit_restored")
_DELIVERY_QUEUE = "delivery_queue"
_GIVEN_UP = ("deliveries", '"status":"failed"')
_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)


class Health:
    """Of an embedded market, and the part that one on Kafka shares."""

    def __init__(self, market: Client, services: Sequence[str]) -> None:
        self.registry = registry = CollectorRegistry()
        self.problems = ["starting"]  # why it is not ready
        self.hopeless: list[str] = []  # those that only a restart will cure
        self.is_serving = False  # whatever the state of the servers, which all replicas share
        self._market, self._services, self._is_live = market, with_guests(services, market.catalogue.services), False
        ProcessCollector(registry=registry)
        self._ready = self._gauge("ready", "1 if the process is ready.")
        self._quarantined = self._gauge("quarantined_messages", "Messages held in quarantine.", "service")
        self._parked = self._gauge("parked_messages", "Messages that wait for a prerequisite.", "service")
        self._clock_lag = self._gauge("clock_lag_seconds", "How far a live market's clock is behind the time of day.")
        self._deliveries = self._gauge("queued_deliveries", "Webhooks and mail that have yet to be delivered.")
        self._wrong_time = self._gauge("wrong_time", "1 if this machine's time of day is not believed.")
        self._failed_deliveries = self._gauge("failed_deliveries", "Webhooks and mail that were given up.")
        self._commands = Counter("gridclear_commands", "Commands answered.", ["status"], registry=registry)
        self._alert_delay = Histogram(
            "gridclear_price_to_alert_seconds",
            "From receiving a price, or whatever else moved a position, to sending the limit alert.",
            buckets=_DELAYS,
            registry=registry,
        )
        market.on_sent = self._count

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"gridclear_{name}", meaning, labels, registry=self.registry)

    def _count(self, outbox: Sequence[Outgoing]) -> None:
        for envelope in (envelope for to, envelope in outbox if to == JOURNAL):
            if isinstance(event := envelope.message, CommandAnswered):
                self._commands.labels(event.outcome.status).inc()
            elif self._is_live and isinstance(event, NoticeIssued) and event.notice.kind in _LIMIT_ALERTS:
                self._alert_delay.observe((wall_clock() - envelope.at).total_seconds())

    async def watch(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(LOOK_EVERY_SECONDS)

    async def look(self) -> None:
        try:
            async with asyncio.timeout(LOOK_SECONDS):
                progress = await asyncio.to_thread(self._measure)
                self._is_live = bool((mode := await clock.mode(self._market)) and not mode.simulated)
                clocks = [found.clock for found in progress.values() if found.clock and self._is_live]
                self._clock_lag.set((wall_clock() - max(clocks)).total_seconds() if clocks else 0)
                self.problems = await self._examine(progress)
        except TimeoutError:
            self.problems, self.hopeless = ["the database is not answering"], []
        except StoreUnavailableError as error:
            log.warning("The database cannot be used: %s", error)
            self.problems, self.hopeless = ["the database is not answering, or gives an error that the log has"], []
        self._ready.set(not self.problems)

    def _measure(self) -> dict[Address, Progress]:
        store = self._market.store
        for service in self._services:
            self._quarantined.labels(service).set(upkeep.count_rows(store, service, *upkeep.HELD))
            self._parked.labels(service).set(upkeep.count_rows(store, service, PARKED.name))
        if "gateway" in self._services:
            self._deliveries.set(upkeep.count_rows(store, "gateway", _DELIVERY_QUEUE))
            self._failed_deliveries.set(upkeep.count_rows(store, "gateway", *_GIVEN_UP))
        return store.progress()

    async def _examine(self, progress: Mapping[Address, Progress]) -> list[str]:
        return await self._doubts_of_the_time()

    async def _check_time(self) -> None:
        self._market.time_of_day()

    async def _doubts_of_the_time(self) -> list[str]:
        try:
            await self._check_time()
        except StoreUnavailableError as error:
            self._wrong_time.set(1)
            return [str(error)]
        self._wrong_time.set(0)
        return []


class ClusterHealth(Health):
    """Judges consumers by what they commit. FastStream's own ping passes while a consumer is dead."""

    def __init__(self, cluster: "Cluster", consumers: Sequence["ServiceConsumer"]) -> None:
        super().__init__(cluster, [consumer.service for consumer in consumers])
        self._cluster, self._consumers = cluster, consumers
        self._behind: dict[tuple[Address, int], float] = {}  # since when each has stood at its offset
        by = ("service", "partition")
        self._lag = self._gauge("consumer_lag", "Records in Kafka that the partition has yet to commit.", *by)
        self._outbox_age = self._gauge("outbox_age_seconds", "Of the oldest message that awaits its receiver.", *by)
        self._backlog = self._gauge("backlog_bytes", "Records fetched and not yet handled, in this process.")
        self._owned = self._gauge("owned_partitions", "Partitions that this process runs; 0 for a standby.", "service")
        self._stale = self._gauge("live_cache_stale", "1 if Redis lacks what this process has committed.")
        self._halted = self._gauge("halted", "1 if the market has stopped because its database went back in time.")
        self._unvouched = self._gauge("positions_stale", "1 if users are being told that positions are stale.")
        self._holding = self._gauge("clock_waiting", "1 if this process's clock is waiting for the service.", "service")
        self._topic_lost = self._gauge(
            "topic_lost_timestamp_seconds", "When the service's topic was last made again or cut short.", "service"
        )

    def _measure(self) -> dict[Address, Progress]:
        progress = super()._measure()
        for address in progress:
            if address.service in self._services:
                self._outbox_age.labels(*address).set(upkeep.outbox_age_seconds(self._cluster.store, address, progress))
        for service, at in upkeep.topics_lost_at(self._cluster.store, self._cluster.settings.namespace).items():
            self._topic_lost.labels(service).set(at)
        return progress

    async def _check_time(self) -> None:
        await self._cluster.check_time()

    async def _are_positions_current(self) -> bool:
        catalogue = self._cluster.catalogue
        sources = [name for name, service in catalogue.services.items() if service.live_sources or name == PRICE_SOURCE]
        with suppress(LiveUnavailableError):
            return await self._cluster.live.is_current([at for name in sources for at in catalogue.addresses(name)])
        return False

    async def _examine(self, progress: Mapping[Address, Progress]) -> list[str]:
        from gridclear.runtime.kafka import FAULTS  # an embedded market does not load the Kafka client

        cluster, now, behind, self.hopeless = self._cluster, time.monotonic(), self._behind, []
        owned = [partition for consumer in self._consumers for partition in consumer.partitions.values()]
        sources = (p for p in owned if cluster.catalogue.services[p.address.service].live_sources)
        self._stale.set(not all(partition.live_is_whole for partition in sources))
        self._backlog.set(sum(partition.backlog_bytes for partition in owned))
        for consumer in self._consumers:
            self._owned.labels(consumer.service).set(len(consumer.partitions))
        if "registry" in self._services:
            for name in cluster.catalogue.services:
                self._holding.labels(name).set(name in cluster.clock_waits_for)
        if "gateway" in self._services:
            self._unvouched.set(not await self._are_positions_current())
        self._behind = {}  # so that the time of an outage is not held against a consumer
        self._halted.set(bool(halted := await cluster.check_halted()))
        if halted:
            return [halted]
        if doubts := await self._doubts_of_the_time():
            return doubts
        try:
            ends = await cluster.offsets.ends([address for address in progress if address.service in self._services])
        except FAULTS:
            return ["Kafka is not answering"]
        for address, end in ends.items():
            self._lag.labels(*address).set(max(end - progress[address].offset, 0))
        problems = [f"{c.service} has not joined its consumer group" for c in self._consumers if not c.joined]
        patience = cluster.settings.stuck_seconds
        for partition in owned:
            address, offset = partition.address, progress[partition.address].offset
            if partition.busy_since and now - partition.busy_since > patience:
                problems.append(f"{address} has been on one batch for {now - partition.busy_since:.0f} s")
            elif offset < ends[address] and not partition.busy_since:
                since = self._behind[address, offset] = behind.get((address, offset), now)
                if now - since > patience:
                    self.hopeless.append(f"{address} has stopped reading, {ends[address] - offset} records behind")
        return problems + self.hopeless
