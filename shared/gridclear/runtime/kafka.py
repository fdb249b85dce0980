"""Topics, and a producer that keeps trying until Kafka has every record."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from gridclear.runtime.service import JOURNAL, Address, Catalogue
from gridclear.runtime.settings import Settings

log = logging.getLogger(__name__)

SEND_SECONDS = 15


def backoff() -> Iterator[float]:
    """Seconds to wait before each retry."""
    delay = 0.05
    while True:
        yield delay
        delay = min(delay * 2, 2)


def topic(settings: Settings, service: str) -> str:
    return f"{settings.namespace}.{service}"


async def create_topics(settings: Settings, catalogue: Catalogue) -> None:
    """A topic for each service's incoming messages, and the public one."""
    sizes = {name: len(catalogue.addresses(name)) for name in catalogue.services} | {JOURNAL.service: 1}
    admin = AIOKafkaAdminClient(bootstrap_servers=settings.kafka)
    try:
        await admin.start()
        existing = set(await admin.list_topics())
        topics = [NewTopic(topic(settings, name), size, settings.replication) for name, size in sizes.items()]
        if missing := [new for new in topics if new.name not in existing]:
            for name, code, *detail in (await admin.create_topics(missing)).topic_errors:
                if code not in (0, TopicAlreadyExistsError.errno):
                    raise for_code(code)(f"{name}: {detail}")
    finally:
        await admin.close()


async def end_offsets(settings: Settings, addresses: Sequence[Address]) -> dict[Address, int]:
    """The offset after the last record of each partition."""
    partitions = {TopicPartition(topic(settings, address.service), address.shard): address for address in addresses}
    async with AIOKafkaConsumer(bootstrap_servers=settings.kafka) as consumer:
        return {partitions[found]: offset for found, offset in (await consumer.end_offsets(list(partitions))).items()}


class Producer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer: AIOKafkaProducer | None = None
        self._starting = asyncio.Lock()

    async def _started(self) -> AIOKafkaProducer:
        async with self._starting:
            if self._producer is None:
                producer = AIOKafkaProducer(
                    bootstrap_servers=self._settings.kafka,
                    enable_idempotence=True,
                    max_batch_size=256 * 1024,
                    request_timeout_ms=10_000,
                )
                try:
                    await producer.start()
                except BaseException:
                    await _stop(producer)
                    raise
                self._producer = producer
            return self._producer

    async def send(self, records: Sequence[tuple[Address, bytes]]) -> None:
        """Returns once Kafka has them all. A retry may repeat records, which their receivers drop."""
        for delay in backoff() if records else ():
            producer = None
            try:
                async with asyncio.timeout(SEND_SECONDS + len(records)):
                    producer = await self._started()
                    sent = [
                        await producer.send(topic(self._settings, to.service), value, partition=to.shard)
                        for to, value in records
                    ]
                    await asyncio.gather(*map(asyncio.shield, sent))
                    return
            except (KafkaError, OSError, TimeoutError) as error:
                log.warning("Kafka did not take %d records, trying again: %r", len(records), error)
                if producer is not None and producer is self._producer:  # an idempotent producer can stick for good
                    await self.close()
                await asyncio.sleep(delay)

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            await _stop(producer)


async def _stop(producer: AIOKafkaProducer) -> None:
    with suppress(KafkaError, OSError, TimeoutError):
        await asyncio.wait_for(producer.stop(), 2)
