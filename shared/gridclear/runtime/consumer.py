"""Subscribes services to their Kafka topics through FastStream, and runs the partitions that they are assigned."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from aiokafka import ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError
from faststream import AckPolicy
from faststream.kafka import KafkaBroker
from faststream.message import StreamMessage

from gridclear.runtime.cluster import Cluster
from gridclear.runtime.kafka import topic
from gridclear.runtime.partition import Partition
from gridclear.runtime.service import Address

log = logging.getLogger(__name__)

DRAIN_SECONDS = 10


async def _parse(record: ConsumerRecord) -> StreamMessage[Any]:
    """Ignore headers. FastStream's own parser skips a record with a bad one, and replies to any `reply_to`."""
    return StreamMessage(raw_message=record, body=record.value or b"")


async def _decode(message: StreamMessage[Any]) -> Any:
    return message.raw_message


class ServiceConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """One service's membership of its consumer group."""

    def __init__(self, cluster: Cluster, broker: KafkaBroker, service: str) -> None:
        self._cluster = cluster
        self._service = service
        self._running: dict[int, tuple[Partition, asyncio.Task[None]]] = {}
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
        )
        self._subscriber(self._receive)

    async def _receive(self, record: Any) -> None:
        if running := self._running.get(record.partition):
            partition, task = running
            item = (record.offset, record.value or b"")
            if not partition.queue.full():
                partition.queue.put_nowait(item)
                return
            # Backpressure: fetch no more until there is room, or the partition has gone to another process.
            room = asyncio.ensure_future(partition.queue.put(item))
            await asyncio.wait([room, task], return_when=asyncio.FIRST_COMPLETED)
            room.cancel()

    async def _commit_offset(self, partition: TopicPartition, offset: int) -> None:
        if consumer := self._subscriber.consumer:
            try:
                await asyncio.wait_for(consumer.commit({partition: offset}), 5)
            except (KafkaError, TimeoutError) as error:
                log.warning("%s: the offset was not saved, so some messages may be read again: %r", partition, error)

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        cluster = self._cluster
        for found in assigned:
            address, commit = Address(self._service, found.partition), partial(self._commit_offset, found)
            partition = Partition(address, cluster.catalogue, cluster.store, cluster.live, cluster.producer, commit)
            self._running[found.partition] = partition, asyncio.create_task(partition.run())

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self.drain()

    async def drain(self) -> None:
        """Finish what has been fetched. Whatever is left is read again by the next owner, from the saved offset."""
        running, self._running = self._running, {}
        with suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_SECONDS):
                for partition, _ in running.values():
                    await partition.queue.join()
                    await partition.save_offset()
        for _, task in running.values():
            task.cancel()


@asynccontextmanager
async def run_services(cluster: Cluster, names: Sequence[str]) -> AsyncIterator[list[ServiceConsumer]]:
    broker = KafkaBroker(str(cluster.settings.kafka).split(","), apply_types=False, logger=None, graceful_timeout=1)
    consumers = [ServiceConsumer(cluster, broker, name) for name in names]
    try:
        await broker.start()
        yield consumers
    finally:
        await asyncio.gather(*(consumer.drain() for consumer in consumers))
        await broker.stop()
