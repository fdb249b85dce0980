"""Faults of FastStream and aiokafka that the runtime is built around, each shown on a real broker.

When one of these fails after an upgrade, the library has changed and a precaution may be able to go.
"""

import asyncio
import uuid
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRebalanceListener, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from faststream import AckPolicy, ExceptionMiddleware
from faststream.kafka import KafkaBroker
from pydantic import BaseModel

from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import wire
from gridclear.runtime.client import wall_clock
from tests.operations.support import eventually


class Bench:
    """A new topic, and brokers to try on it."""

    def __init__(self, address, admin, producer):
        self.address, self.admin, self.producer = address, admin, producer
        self.topic, self.seen = f"trap-{uuid.uuid4().hex}", []

    async def put(self, *values, headers=None):
        for value in values:
            await self.producer.send_and_wait(self.topic, value, partition=0, headers=headers)

    async def note(self, body):
        self.seen.append(body)
        if body == b"bad":
            raise ValueError(body)
        return b"reply"

    @asynccontextmanager
    async def subscribed(self, handler=None, middlewares=(), **options):
        broker = KafkaBroker(self.address, logger=None, middlewares=middlewares, graceful_timeout=0.1)
        options = {"group_id": self.topic, "auto_offset_reset": "earliest"} | options
        self.subscriber = broker.subscriber(self.topic, **{name: v for name, v in options.items() if v is not None})
        self.subscriber(handler or self.note)
        await broker.start()
        try:
            yield broker
        finally:
            await broker.stop()

    async def ends(self, topic=None, partitions=1):
        async with AIOKafkaConsumer(bootstrap_servers=self.address) as consumer:
            wanted = [TopicPartition(topic or self.topic, number) for number in range(partitions)]
            return sorted((await consumer.end_offsets(wanted)).values())


@pytest.fixture
async def bench(servers):
    admin = AIOKafkaAdminClient(bootstrap_servers=servers.kafka)
    await admin.start()
    async with AIOKafkaProducer(bootstrap_servers=servers.kafka, enable_idempotence=True) as producer:
        made = Bench(servers.kafka, admin, producer)
        await admin.create_topics([NewTopic(made.topic, 1, 1)])
        yield made
    await admin.close()


@pytest.mark.parametrize("policy", [AckPolicy.ACK_FIRST, AckPolicy.ACK, AckPolicy.MANUAL])
async def test_most_ack_policies_skip_a_failed_message(bench, policy):
    await bench.put(b"bad", b"next")
    async with bench.subscribed(ack_policy=policy):
        await eventually(lambda: b"next" in bench.seen)
    assert bench.seen == [b"bad", b"next"]


async def test_the_manual_policy_commits_no_offset_by_itself(bench):
    await bench.put(b"one")
    async with bench.subscribed(ack_policy=AckPolicy.MANUAL):
        await eventually(lambda: bench.seen)
    assert await bench.admin.list_consumer_group_offsets(bench.topic) == {}


async def test_nack_retries_for_ever_and_blocks_the_partition(bench):
    await bench.put(b"bad", b"next")
    async with bench.subscribed(ack_policy=AckPolicy.NACK_ON_ERROR):
        await eventually(lambda: len(bench.seen) > 10)
    assert set(bench.seen) == {b"bad"}


async def test_nack_still_skips_after_an_exception_middleware_returns(bench):
    async def swallow(error):
        pass

    await bench.put(b"bad", b"next")
    middleware = ExceptionMiddleware(handlers={ValueError: swallow}, publish_handlers={ValueError: swallow})
    async with bench.subscribed(middlewares=[middleware], ack_policy=AckPolicy.NACK_ON_ERROR):
        await eventually(lambda: b"next" in bench.seen)
    assert bench.seen == [b"bad", b"next"]


async def test_a_header_that_is_null_or_not_utf8_skips_its_message(bench):
    await bench.put(b"null", headers=[("name", None)])
    await bench.put(b"bytes", headers=[("name", b"\xff")])
    await bench.put(b"next")
    async with bench.subscribed(ack_policy=AckPolicy.NACK_ON_ERROR):
        await eventually(lambda: bench.seen)
    assert bench.seen == [b"next"]


async def test_by_default_earlier_messages_are_never_read(bench):
    async def reads_a_later_one():
        await bench.put(b"later")
        return bench.seen

    await bench.put(b"earlier")
    async with bench.subscribed(auto_offset_reset=None):
        await eventually(reads_a_later_one)
    assert b"earlier" not in bench.seen


async def test_by_default_any_reply_to_is_answered_and_a_topic_gets_one_partition(bench):
    await bench.admin.create_topics([NewTopic(other := f"{bench.topic}-other", 1, 1)])
    await bench.put(b"question", headers=[("reply_to", other.encode())])

    async def is_answered():
        return await bench.ends(other) == [1]

    async with bench.subscribed():
        await eventually(is_answered)
    bench.topic += "-new"
    async with bench.subscribed():
        assert len(await bench.producer.partitions_for(bench.topic)) == 1


async def test_a_rebalance_does_not_wait_for_a_running_handler(bench):
    revoked, finish = [], asyncio.Event()

    class Listener(ConsumerRebalanceListener):
        def on_partitions_revoked(self, partitions):
            revoked.extend(partitions)

        def on_partitions_assigned(self, partitions):
            pass

    async def slow(body):
        bench.seen.append("began")
        await finish.wait()
        bench.seen.append("ended")

    await bench.put(b"one")
    async with bench.subscribed(slow, listener=Listener(), heartbeat_interval_ms=200, ack_policy=AckPolicy.ACK):
        await eventually(lambda: bench.seen)
        async with AIOKafkaConsumer(bench.topic, bootstrap_servers=bench.address, group_id=bench.topic):
            await eventually(lambda: revoked)
            assert bench.seen == ["began"]
            finish.set()


async def test_a_json_number_passes_through_a_float_unless_our_decoder_reads_it(bench):
    class Payment(BaseModel):
        amount: Decimal

    async def pay(body: Payment):
        bench.seen.append(body.amount)

    digits = "999999999999999.99"
    await bench.put(f'{{"amount": {digits}}}'.encode())
    async with bench.subscribed(pay):
        await eventually(lambda: bench.seen)
    assert bench.seen != [Decimal(digits)]
    text = wire.encode(wire.Envelope("one", wall_clock(), PayDeposit(amount=digits)))
    assert wire.decode(text.replace(f'"{digits}"', digits)).message.amount == Decimal(digits)


async def test_the_health_ping_passes_while_a_consumer_is_dead(bench):
    async with bench.subscribed() as broker:
        await bench.subscriber.consumer.stop()
        await eventually(lambda: all(task.done() for task in bench.subscriber.tasks))
        assert await broker.ping(30)
