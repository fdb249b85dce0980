"""Reaching Kafka: credentials, topics, and a producer that keeps trying until Kafka has every record."""

import asyncio
import logging
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import timedelta
from typing import Any, Generic, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from faststream.kafka.security import parse_security
from faststream.security import BaseSecurity, SASLOAuthBearer, SASLPlaintext, SASLScram256, SASLScram512

from gridclear.errors import InputError
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.oauth import KafkaTokens
from gridclear.runtime.schema import STORED_SERVICES
from gridclear.runtime.service import Catalogue
from gridclear.runtime.settings import Settings
from gridclear.runtime.topic_ids import topic_ids

log = logging.getLogger(__name__)
C = TypeVar("C", AIOKafkaProducer, AIOKafkaConsumer)

RETENTION = timedelta(days=7)  # of a service's topic. Inboxes remember for longer, so no repeat outlives its answer
REQUEST_SECONDS = 10
SILENT_SECONDS = 4  # a client that can try again gives up on a broker after this. A frozen one costs it two or three
METADATA_SECONDS = 4  # so that a client which is idle also learns of a lost broker, or of a topic made again
FAULTS = (KafkaError, OSError, TimeoutError)

_SASL: dict[str, Callable[..., BaseSecurity]] = {
    "PLAIN": SASLPlaintext,
    "SCRAM-SHA-256": SASLScram256,
    "SCRAM-SHA-512": SASLScram512,
}


def backoff() -> Iterator[float]:
    """Seconds to wait before each retry."""
    delay = 0.05
    while True:
        yield delay
        delay = min(delay * 2, 2)


def topic(settings: Settings, service: str) -> str:
    return f"{settings.namespace}.{service}"


def security(settings: Settings) -> BaseSecurity:
    context = None
    if settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file:
        try:
            context = ssl.create_default_context(cafile=settings.kafka_ca_file)
            if settings.kafka_cert_file:
                context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, password="")
        except OSError as error:
            raise InputError(f"The GRIDCLEAR_KAFKA_*_FILE settings need unencrypted PEM files: {error}") from None
    if settings.kafka_mechanism == "OAUTHBEARER":
        return SASLOAuthBearer(ssl_context=context, use_ssl=bool(context))
    if settings.kafka_password is None:
        return BaseSecurity(ssl_context=context, use_ssl=bool(context))
    password = settings.kafka_password.get_secret_value()
    return _SASL[settings.kafka_mechanism](settings.kafka_username, password, context, use_ssl=bool(context))


def connection_options(settings: Settings, seconds: int = SILENT_SECONDS) -> dict[str, Any]:
    """What every client needs besides its servers and `security`."""
    timing = {"request_timeout_ms": 1000 * seconds, "metadata_max_age_ms": 1000 * METADATA_SECONDS}
    return timing | {"sasl_oauth_token_provider": KafkaTokens(settings)}


def client_options(settings: Settings, seconds: int = REQUEST_SECONDS) -> dict[str, Any]:
    options = connection_options(settings, seconds)
    return {"bootstrap_servers": settings.kafka, **options, **parse_security(security(settings))}


@asynccontextmanager
async def admin_client(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin, causes = AIOKafkaAdminClient(**client_options(settings)), []

    def note_cause(record: logging.LogRecord) -> bool:
        """The client logs why it could not connect, and then raises an error that does not say."""
        if record.levelno >= logging.ERROR:
            causes.append(record.getMessage())
        return record.levelno < logging.ERROR

    (client_log := logging.getLogger("aiokafka")).addFilter(note_cause)
    try:
        await admin.start()
        if settings.kafka_mechanism == "OAUTHBEARER" and not admin._client.cluster.brokers():
            raise ConnectionError("it refused the OAuth token")  # which the client takes for a cluster of no brokers
        yield admin
    except FAULTS as error:
        raise InputError(f"Kafka at {settings.kafka} cannot be used: {'; '.join(causes) or error}") from None
    finally:
        client_log.removeFilter(note_cause)
        await admin.close()


async def create_topics(
    settings: Settings, catalogue: Catalogue, before: Callable[[list[str]], Awaitable[None]]
) -> None:
    """A topic for each service's incoming messages, and the public one. `before` is told whose are missing."""
    sizes = {name: len(catalogue.addresses(name)) for name in catalogue.services} | {JOURNAL.service: 1}
    config = {
        "retention.ms": str(RETENTION // timedelta(milliseconds=1)),
        "compression.type": "producer",  # and not the broker's default, which would cost a price time on its way
    }
    if settings.replication > 0:
        config["min.insync.replicas"] = str(settings.replication // 2 + 1)
    async with admin_client(settings) as admin:
        existing = set(await admin.list_topics())
        if missing := [name for name in sizes if topic(settings, name) not in existing]:
            await before(missing)
            new = [NewTopic(topic(settings, name), sizes[name], 1, topic_configs=config) for name in missing]
            for each in new:  # the constructor refuses -1, which asks for the broker's default
                each.replication_factor = settings.replication
            for name, code, *detail in (await admin.create_topics(new)).topic_errors:
                if code not in (0, TopicAlreadyExistsError.errno):
                    raise for_code(code)(f"{name}: {detail}")
        wanted = {topic(settings, name): size for name, size in sizes.items() if name not in missing}
        for found in await admin.describe_topics(list(wanted)) if wanted else ():
            count, name = len(found["partitions"]), found["topic"]
            mismatch = f"The Kafka topic {name} has {count} partitions, and this market has {wanted[name]}."
            if 0 < count < wanted[name]:
                raise InputError(mismatch)
            if count > wanted[name]:
                log.warning("%s The others are not used.", mismatch)


async def widen_topics(settings: Settings, services: Sequence[str], partitions: int) -> None:
    async with admin_client(settings) as admin:
        found = await admin.describe_topics([topic(settings, name) for name in services])
        if narrow := [each["topic"] for each in found if len(each["partitions"]) < partitions]:
            await admin.create_partitions(dict.fromkeys(narrow, NewPartitions(partitions)))


async def running_services(settings: Settings) -> list[str]:
    """Those whose consumer group has a member."""
    async with admin_client(settings) as admin:
        known = {group for group, *_ in await admin.list_consumer_groups()}
        groups = {name: [topic(settings, name)] for name in STORED_SERVICES if topic(settings, name) in known}
        described = {name: (await admin.describe_consumer_groups(group))[0] for name, group in groups.items()}
    return [name for name, found in described.items() if found.to_object()["groups"][0]["members"]]


async def read_records(settings: Settings, address: Address, first: int = 0) -> AsyncGenerator[ConsumerRecord, None]:
    """What a partition holds now, from this offset on. No consumer group is touched."""
    partition = TopicPartition(topic(settings, address.service), address.shard)
    async with AIOKafkaConsumer(**client_options(settings), auto_offset_reset="earliest") as consumer:
        consumer.assign([partition])
        end = (await consumer.end_offsets([partition]))[partition]
        consumer.seek(partition, max(first, (await consumer.beginning_offsets([partition]))[partition]))
        while await consumer.position(partition) < end:
            yield await asyncio.wait_for(consumer.getone(), 3 * REQUEST_SECONDS)


class _Rebuilt(Generic[C]):
    """A client that is replaced after any fault, since an idempotent producer can stick for good."""

    def __init__(self, make: Callable[[], C]) -> None:
        self._make: Callable[[], C] = make
        self._client: C | None = None
        self._starting = asyncio.Lock()

    @asynccontextmanager
    async def _using(self, seconds: float) -> AsyncIterator[C]:
        client = None
        try:
            async with asyncio.timeout(seconds):
                yield (client := await self._started())
        except FAULTS:
            if client is not None and client is self._client:
                await self.close()
            raise

    async def _started(self) -> C:
        async with self._starting:
            if self._client is None:
                client = self._make()
                try:
                    await client.start()
                except BaseException:
                    await _stop(client)
                    raise
                self._client = client
            return self._client

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await _stop(client)


async def _stop(client: Any) -> None:
    """Stopping waits for unsent records, which may be for ever. Closing the connections ends that."""
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(_ignore_failure)
    await asyncio.wait([stopping], timeout=2)
    if not stopping.done():
        stopping.cancel()
        if isinstance(client, AIOKafkaProducer):
            with suppress(*FAULTS):
                await client._sender.close()
                await client.client.close()


def _ignore_failure(future: "asyncio.Future[Any]") -> None:
    if not future.cancelled():
        future.exception()


class Offsets(_Rebuilt[AIOKafkaConsumer]):
    def __init__(self, settings: Settings) -> None:
        super().__init__(lambda: AIOKafkaConsumer(**client_options(settings, SILENT_SECONDS)))
        self._settings = settings

    async def ends(self, addresses: Sequence[Address]) -> dict[Address, int]:
        """The offset after the last record of each partition, or 0 if it has none left to read."""
        partitions = {TopicPartition(topic(self._settings, to.service), to.shard): to for to in addresses}
        async with self._using(2 * REQUEST_SECONDS) as consumer:
            ends = await consumer.end_offsets(list(partitions))
            starts = await consumer.beginning_offsets(list(partitions))
        return {to: ends[found] if ends[found] > starts[found] else 0 for found, to in partitions.items()}

    async def identities(self, services: Sequence[str]) -> dict[str, str]:
        """The id of each of these services' topics."""
        names = {topic(self._settings, service): service for service in services}
        async with self._using(2 * REQUEST_SECONDS) as consumer:
            return {names[name]: found for name, found in (await topic_ids(consumer._client, list(names))).items()}


class Producer(_Rebuilt[AIOKafkaProducer]):
    def __init__(self, settings: Settings) -> None:
        options = {"enable_idempotence": True, "max_batch_size": 256 * 1024}
        super().__init__(lambda: AIOKafkaProducer(**client_options(settings, SILENT_SECONDS), **options))
        self._settings = settings

    async def send(self, records: Sequence[tuple[Address, bytes]]) -> None:
        """Returns once Kafka has them all. A retry may repeat records, which their receivers drop."""
        seconds = 2 * REQUEST_SECONDS + sum(len(value) + 1000 for _, value in records) / 500_000
        for delay in backoff() if records else ():
            try:
                async with self._using(seconds) as producer:
                    sent = []
                    for to, value in records:
                        sent.append(await producer.send(topic(self._settings, to.service), value, partition=to.shard))
                        sent[-1].add_done_callback(_ignore_failure)
                    await asyncio.wait(sent)
                    for future in sent:
                        future.result()
                    return
            except FAULTS as error:
                log.warning("Kafka did not take %d records, trying again: %r", len(records), error)
                await asyncio.sleep(delay)
