"""Coming back from stale owners, lost records, a full database and a backup, on real servers."""

import asyncio
from contextlib import closing
from decimal import Decimal

import psycopg
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import RecordsToDelete

from gridclear.errors import InputError
from gridclear.messages.prudentials import GetPosition, PayDeposit
from gridclear.messages.registry import RegisterParticipant
from gridclear.reference import directory
from gridclear.runtime import backup, cluster, partition, wire
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.database import postgres_engine
from gridclear.runtime.health import ClusterHealth
from gridclear.runtime.kafka import admin_client, topic
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.store import Store
from gridclear.runtime.tables import CHUNKS
from gridclear_market.services import all_services
from tests.operations.support import cents, deposit_of, do, eventually, findings, open_with, running
from tests.simulation import judge, workloads
from tests.simulation.trading import THIN, Trading
from tests.support.servers import Deployment


async def test_a_stale_owner_is_fenced_and_cannot_move_the_offset_back(deployment):
    class Forgotten:
        pause = resume = staticmethod(lambda: None)

        async def save(self, offset):
            pass

    async with running(deployment.settings) as market:
        await open_with(market)
        address = market.catalogue.destination(PayDeposit(amount=1), "ACME")
        stale = partition.ShardRunner(address, market, Forgotten())
        zombie = asyncio.create_task(stale.run())
        await stale.finish()
        first = market.envelope(PayDeposit(amount=1), "ACME")
        await market.submit([first, market.envelope(PayDeposit(amount=20), "ACME")])
        stale.offer(0, wire.encode(first).encode())
        await eventually(lambda: not stale.backlog_bytes)
        zombie.cancel()
        await asyncio.wait_for(market.catch_up(), 60)
        await do(market, "deposit.pay", "ACME", amount=300)
        assert deposit_of(market) == 321
        assert await findings(market.store) == []


async def test_the_outbox_makes_good_what_kafka_loses_and_is_then_pruned(deployment, monkeypatch):
    monkeypatch.setattr(partition, "LOST_SECONDS", 0)
    monkeypatch.setattr(partition, "UPKEEP_SECONDS", 0.2)
    async with running(deployment.settings) as market:
        await open_with(market)
        send, ledger = market.producer.send, Address("settlement", 0)

        async def lossy(records):
            if any(to == ledger for to, _ in records):
                market.producer.send = send
            await send([(to, record) for to, record in records if to != ledger])

        market.producer.send = lossy
        await do(market, "deposit.pay", "ACME", amount=7)
        assert market.producer.send is send
        assert (await cents(market.store))["balance of deposit:ACME"] == 7
        sender = market.catalogue.destination(PayDeposit(amount=1), "ACME")
        await eventually(lambda: not any(market.store.outbox(sender, to, 0, 1) for to in (ledger, JOURNAL)))

        await send([(ledger, wire.records("x" * (wire.CHUNK_BYTES + 1), market.now())[0])])
        await eventually(lambda: market.read("settlement", CHUNKS))
        monkeypatch.setattr(partition, "STALE_CHUNK_SECONDS", 0)
        await eventually(lambda: not market.read("settlement", CHUNKS))


async def test_a_service_that_was_down_for_longer_than_kafka_keeps_records_catches_up(deployment, monkeypatch):
    monkeypatch.setattr(partition, "LOST_SECONDS", 0)
    async with running(deployment.settings, without=["settlement"]) as market, admin_client(market.settings) as admin:
        await market.execute(RegisterParticipant(id="ACME"), wait=0)
        ledger = Address("settlement", 0)

        async def all_sent():
            sent = sum(progress.sent.get(str(ledger), 0) for progress in await market.progress())
            return sent if sent == (await market.offsets.ends([ledger]))[ledger] else 0

        expired = RecordsToDelete(await eventually(all_sent))
        await admin.delete_records({TopicPartition(topic(market.settings, "settlement"), 0): expired})
        async with run_services(market, ["settlement"]):
            await asyncio.wait_for(market.catch_up(), 60)
            await market.drain()
        assert [row.id for row in market.read("settlement", directory.PARTICIPANTS)] == ["ACME"]


def test_connections_that_postgresql_has_closed_are_replaced_unnoticed(deployment):
    url = deployment.settings.database_url.get_secret_value()
    with closing(Store(postgres_engine(url))) as store, psycopg.connect(url, autocommit=True) as database:
        addresses = sorted(store.prepare(all_services(), 1, 1).addresses())
        others = "FROM pg_stat_activity WHERE datname = current_database() AND pid != pg_backend_pid()"
        assert database.execute(f"SELECT pg_terminate_backend(pid, 30000) {others}").fetchall()
        assert sorted(store.progress()) == addresses


@pytest.mark.long
async def test_a_flood_waits_in_kafka_while_the_database_is_full_and_readiness_says_so(servers, tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "MAX_BACKLOG_BYTES", 50_000)
    monkeypatch.setattr(cluster, "MAX_WAITING", 5)
    settings = Deployment(servers, tmp_path, stuck_seconds=1).settings
    with psycopg.connect(settings.database_url.get_secret_value(), autocommit=True) as database:
        async with running(settings) as market:
            health = ClusterHealth(market, list(market.consumers.values()))

            async def problems():
                await health.look()
                return health.problems

            async def is_ready():
                return not await problems()

            await open_with(market)
            await eventually(is_ready)
            database.execute(
                "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
                "CREATE TRIGGER full_disk BEFORE INSERT ON prudentials.inbox EXECUTE FUNCTION full_disk()"
            )
            await market.send([market.envelope(PayDeposit(amount="0.01"), "ACME") for _ in range(1000)])
            asking = (market.execute(GetPosition(), "ACME", wait=0.2) for _ in range(8))
            answers = await asyncio.gather(*asking, return_exceptions=True)
            assert [getattr(a, "status", type(a)) for a in answers] == 5 * ["pending"] + 3 * [StoreUnavailableError]

            address = market.catalogue.destination(GetPosition(), "ACME")
            assert f"{address} has been on one batch" in (await eventually(problems))[0]
            assert health.hopeless == []
            sample = health.registry.get_sample_value
            assert sample("gridclear_consumer_lag", {"service": "prudentials", "partition": str(address.shard)}) == 1005
            assert 50_000 < sample("gridclear_backlog_bytes") < 52_000
            assert deposit_of(market) == 0

            database.execute("DROP TRIGGER full_disk ON prudentials.inbox")
            await do(market, "position.get", "ACME")
            assert deposit_of(market) == Decimal("10.00")
            await eventually(is_ready)

            # A consumer that has died, which the broker's own ping does not notice.
            subscriber = market.consumers["settlement"]._subscriber
            for task in subscriber.tasks:
                task.cancel()
            await market.execute(PayDeposit(amount=1), "ACME", wait=1)
            assert (
                await eventually(problems) == health.hopeless == ["settlement.0 has stopped reading, 1 records behind"]
            )
            assert (
                sample("gridclear_outbox_age_seconds", {"service": "prudentials", "partition": str(address.shard)}) >= 1
            )


@pytest.mark.long
async def test_a_backup_taken_under_load_restores_on_new_servers_and_carries_on(deployment, gridclear, tmp_path):
    async with running(deployment.settings) as market:
        trading = await Trading(market).run(days=1)
        await market.consumers["settlement"].leave()  # so that the backup is sure to catch messages on their way
        load = asyncio.create_task(trading.trade_a_day())
        await eventually(lambda: deposit_of(market, THIN) == 96_000)
        await asyncio.to_thread(backup.back_up, market.store, tmp_path / "market.backup")
        load.cancel()

    restored = Deployment(deployment.servers, tmp_path)
    reused = restored.environment | {"GRIDCLEAR_NAMESPACE": deployment.settings.namespace}
    assert "Set GRIDCLEAR_NAMESPACE" in gridclear("restore", "market.backup", env=reused).stderr
    done = gridclear("restore", "market.backup", env=restored.environment)
    assert done.returncode == 0, done.stderr
    async with open_cluster(all_services(), restored.settings) as market:
        assert await findings(market.store) == []
        async with run_services(market, SERVICES):
            await Trading(market).run(days=3)  # what had been answered gets its first answer
            undisturbed = await workloads.record("trading-0", days=3)
            assert await cents(market.store) == judge.cents(undisturbed.stores[-1].books())
            assert await findings(market.store) == []


async def test_topics_that_are_lost_are_made_again_and_another_markets_are_refused(deployment, tmp_path):
    settings = deployment.settings
    async with running(settings) as market:
        await open_with(market)
        await do(market, "deposit.pay", "ACME", amount=1)
        await asyncio.wait_for(market.catch_up(), 60)
    async with AIOKafkaConsumer(bootstrap_servers=settings.kafka, group_id=topic(settings, "registry")) as group:
        assert await group.committed(TopicPartition(topic(settings, "registry"), 0)) > 0

    with pytest.raises(InputError, match="belong to a market in another database"):
        async with running(Deployment(deployment.servers, tmp_path, namespace=settings.namespace).settings):
            pass

    async with admin_client(settings) as admin:
        await admin.delete_topics([lost := topic(settings, "prudentials")])

        async def is_gone():
            return lost not in await admin.list_topics()

        await eventually(is_gone)
    async with open_cluster(all_services(), settings) as market:
        assert [market.store.progress()[a].offset for a in market.catalogue.addresses("prudentials")] == [0, 0]
        async with run_services(market, SERVICES):
            await do(market, "deposit.pay", "ACME", amount=20)
            assert deposit_of(market) == 21


async def test_a_lost_commit_stops_the_market_though_claims_have_brought_its_version_round_again(deployment):
    async with running(deployment.settings) as market:
        await open_with(market)
        owner, shards = market.catalogue.destination(PayDeposit(amount=1), "ACME"), market.store.schema.shards
        await do(market, "deposit.pay", "ACME", amount=7)
        before = (stored := market.store.progress()[owner]).but(offset=stored.offset - 1)
        with market.store.connection() as database:
            where = shards.c.service == owner.service, shards.c.shard == owner.shard
            database.execute(shards.update().where(*where), {"progress": before.model_dump_json()})
        await market.send([market.envelope(PayDeposit(amount=1), "ACME")])
        assert f"{owner} is stored at offset {before.offset}" in await eventually(market.check_halted)
        assert market.store.progress()[owner] == before
