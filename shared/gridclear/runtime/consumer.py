"""Subscribes services to their Kafka topics through FastStream, and runs the partitions that they are assigned."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from faststream import AckPolicy
from faststream.kafka import KafkaBroker
from faststream.message import StreamMessage

from gridclear.errors import InputError
from gridclear.runtime.addresses import Address
from gridclear.runtime.cluster import Cluster
from gridclear.runtime.kafka import FAULTS, connection_options, security, topic
from gridclear.runtime.partition import ShardRunner
from gridclear.runtime.schema import with_guests

log = logging.getLogger(__name__)

DRAIN_SECONDS = 10
COMMIT_SECONDS = 5
TOPIC_CHECK_SECONDS = 5


async def _parse(record: ConsumerRecord) -> StreamMessage[Any]:
    """Ignore headers. FastStream's own parser skips a record with a bad one, and replies to any `reply_to`."""
    return StreamMessage(raw_message=record, body=record.value or b"")


async def _decode(message: StreamMessage[Any]) -> Any:
    return message.raw_message


class _Source:
    def __init__(self, consumer: AIOKafkaConsumer, partition: TopicPartition) -> None:
        self._consumer, self._partition, self._paused = consumer, partition, False

    def pause(self) -> None:
        self._paused = True
        self._consumer.pause(self._partition)

    def resume(self) -> None:
        if self._paused and self._partition in self._consumer.assignment():
            self._consumer.resume(self._partition)
        self._paused = False

    async def save(self, offset: int) -> None:
        await asyncio.wait_for(self._consumer.commit({self._partition: offset}), COMMIT_SECONDS)

    def rewind(self) -> None:
        self._consumer.seek(self._partition, 0)

    async def saved(self) -> int:
        return await asyncio.wait_for(self._consumer.committed(self._partition), COMMIT_SECONDS) or 0


class ServiceConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """One service's membership of its consumer group. A member without partitions is a standby."""

    def __init__(self, cluster: Cluster, broker: KafkaBroker, service: str) -> None:
        self.service = service
        self.joined = False
        self.partitions: dict[int, ShardRunner] = {}
        self._cluster = cluster
        self._tasks: list[asyncio.Task[None]] = []
        self._leaving = False
        settings = cluster.settings
        # Offsets are ours to move: FastStream's policies either skip a failed message or retry it without a pause.
        self._subscriber = broker.subscriber(
            topic(settings, service),
            group_id=topic(settings, service),
            auto_offset_reset="earliest",
            ack_policy=AckPolicy.MANUAL,
            listener=self,
            parser=_parse,
            decoder=_decode,
            no_reply=True,
            session_timeout_ms=settings.session_timeout_ms,
            heartbeat_interval_ms=settings.session_timeout_ms // 10,
            rebalance_timeout_ms=2000 * DRAIN_SECONDS,
        )
        self._subscriber(self._receive)

    async def _receive(self, record: Any) -> None:
        """Never waits, so that a slow partition neither blocks another nor costs the process its membership."""
        if partition := self.partitions.get(record.partition):
            partition.offer(record.offset, record.value or b"")

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        if self._leaving:
            return
        for found in assigned:
            # Whoever runs Kafka may have added partitions. Nothing writes to those.
            if (address := Address(self.service, found.partition)) in self._cluster.catalogue.addresses(self.service):
                source = _Source(self._subscriber.consumer, found)
                self.partitions[found.partition] = ShardRunner(address, self._cluster, source, source.saved)
        self._tasks = [asyncio.create_task(partition.run()) for partition in self.partitions.values()]
        self.joined = True
        log.info("%s has partitions %s", self.service, sorted(self.partitions))

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._drain()

    async def leave(self) -> None:
        self._leaving = True
        await self._drain()

    async def _drain(self) -> None:
        """Finish what has been fetched. Whatever is left is read again by the next owner, from the saved offset."""
        partitions, tasks = self.partitions.values(), self._tasks
        self.partitions, self._tasks, self.joined = {}, [], False
        try:
            finishing = (asyncio.wait_for(partition.finish(), DRAIN_SECONDS) for partition in partitions)
            for failure in filter(None, await asyncio.gather(*finishing, return_exceptions=True)):
                log.warning("%s did not drain, so some messages will be read again: %r", self.service, failure)
        finally:
            for task in tasks:
                task.cancel()


async def _keep_checking_topics(cluster: Cluster, names: Sequence[str]) -> None:
    own = [address for name in names for address in cluster.catalogue.addresses(name)]
    while True:
        await asyncio.sleep(TOPIC_CHECK_SECONDS)
        try:
            await cluster.check_topics(own)
        except Exception as error:
            log.log(logging.DEBUG if isinstance(error, FAULTS) else logging.WARNING, "Topics are unchecked: %r", error)


@asynccontextmanager
async def run_services(cluster: Cluster, names: Sequence[str]) -> AsyncIterator[list[ServiceConsumer]]:
    settings, names = cluster.settings, with_guests(names, cluster.catalogue.services)
    broker = KafkaBroker(
        str(settings.kafka).split(","),
        security=security(settings),
        consumer_only=True,  # which also keeps it from creating topics with one partition
        apply_types=False,
        logger=logging.getLogger("aiokafka.faststream"),  # its loop swallows every error that it does not log
        graceful_timeout=1,
        **connection_options(settings),
    )
    consumers = [ServiceConsumer(cluster, broker, name) for name in names]
    checking = asyncio.create_task(_keep_checking_topics(cluster, names))
    try:
        try:
            await broker.start()
        except FAULTS as error:
            raise InputError(f"Kafka at {settings.kafka} cannot be used: {error}") from None
        yield consumers
    finally:
        checking.cancel()
        await asyncio.gather(*(consumer.leave() for consumer in consumers))
        try:
            await asyncio.wait_for(broker.stop(), DRAIN_SECONDS)
        except FAULTS as error:
            log.warning("Kafka was not told that this process has left: %r", error)
