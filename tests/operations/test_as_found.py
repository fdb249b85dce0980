"""Servers as others set them up and change them: poolers, compression, new topics and silence."""

import asyncio
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from pydantic import SecretStr

from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import consumer, partition, postgres
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.database import postgres_engine
from gridclear.runtime.health import ClusterHealth
from gridclear.runtime.kafka import admin_client, topic
from gridclear.runtime.store import Store
from gridclear_market.services import all_services
from tests.operations.support import cents, deposit_of, do, eventually, findings, open_with, running
from tests.support import local_servers
from tests.support.replicated_servers import PgBouncer
from tests.support.shared import unavailable


@pytest.mark.parametrize("mode", ["session", "transaction"])
async def test_a_market_runs_through_pgbouncer_with_no_special_setting(deployment, mode):
    try:
        bouncer = PgBouncer(urlsplit(deployment.settings.database_url.get_secret_value()), mode).start()
    except local_servers.NotInstalledError as error:
        unavailable(str(error))
    try:
        async with running(deployment.settings.model_copy(update={"database_url": SecretStr(bouncer.url)})) as market:
            await open_with(market)
            await asyncio.gather(*(do(market, "deposit.pay", "ACME", amount=n) for n in range(1, 11)))
            assert (await market.dry_run([market.envelope(PayDeposit(amount=1), "ACME")]))[0].status == "accepted"
            assert (await cents(market.store))["balance of deposit:ACME"] == deposit_of(market) == 55
            assert await findings(market.store) == []
            with market.store.connection() as connection:
                assert connection.exec_driver_sql("SELECT count(*) FROM pg_prepared_statements").scalar() == 0
    finally:
        bouncer.remove()


def _pay(market, amounts):
    return [market.envelope(PayDeposit(amount=amount), "ACME") for amount in amounts]


async def test_topics_are_read_whichever_codec_their_broker_compresses_with(deployment):
    settings = deployment.settings
    async with running(settings) as market, admin_client(settings) as admin:
        await open_with(market)
        for codec in ("lz4", "snappy", "zstd", "gzip"):
            name, config = topic(settings, "prudentials"), {"compression.type": codec}
            await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, config)])

            async def is_set(name=name, codec=codec):
                asked = [ConfigResource(ConfigResourceType.TOPIC, name, {"compression.type": None})]
                return codec in str(await admin.describe_configs(asked))

            await eventually(is_set)
            await asyncio.wait_for(market.submit(_pay(market, [1, 2])), 120)
        assert deposit_of(market) == 12


async def _make_again(settings, service, partitions):
    async with admin_client(settings) as admin:
        await admin.delete_topics([name := topic(settings, service)])

        async def is_made():
            return (await admin.create_topics([NewTopic(name, partitions, 1)])).topic_errors[0][1] == 0

        await eventually(is_made)


@pytest.mark.parametrize("is_running", [False, True])
async def test_a_topic_that_is_made_again_is_read_from_its_start_and_holds_the_clock(
    deployment, monkeypatch, is_running
):
    """The new topic grows past the old offset, so only its id gives it away."""
    monkeypatch.setattr(consumer, "TOPIC_CHECK_SECONDS", 600)
    monkeypatch.setattr(partition, "UPKEEP_SECONDS", 0.3)
    settings = deployment.settings
    async with running(settings, without=["prudentials"]) as market:
        own = market.catalogue.destination(PayDeposit(amount=1), "ACME")
        async with run_services(market, ["prudentials"]) as (first,):
            await open_with(market)
            await market.submit(_pay(market, 5 * [1]))
            first.partitions[own.shard]._source.pause() if is_running else await first.leave()
            before = market.store.progress()[own].offset
            await _make_again(settings, "prudentials", 2)
            await market.send(_pay(market, (before + 3) * [100]))
            await market.check_topics([own])
            assert market.store.progress()[own].offset < before or is_running
            if is_running:
                await asyncio.wait_for(market.catch_up(), 120)
        if not is_running:
            waiting = asyncio.create_task(market.catch_up())
            await eventually(lambda: market.clock_waits_for == ["prudentials"])
            async with run_services(market, ["prudentials"]):
                await asyncio.wait_for(waiting, 120)
        assert deposit_of(market) == 5 + 100 * (before + 3)
        await (health := ClusterHealth(market, [])).look()
        lost = [
            health.registry.get_sample_value("gridclear_topic_lost_timestamp_seconds", {"service": name}) > 0
            for name in ("prudentials", "settlement")
        ]
        assert lost == [True, False]


async def test_an_offset_beyond_the_end_of_its_topic_is_rewound(deployment):
    """As after a broker lost its newest records, or on one too old to give topics an id."""
    async with open_cluster(all_services(), deployment.settings) as market:
        own = market.catalogue.destination(PayDeposit(amount=1), "ACME")
        await market.send(_pay(market, [1]))
        with market.store.connection() as connection:
            ahead = """UPDATE runtime.shards SET progress = '{"offset": 12}' WHERE service = 'prudentials'"""
            connection.exec_driver_sql(ahead)
        await market.check_topics([own])
        assert market.store.progress()[own].offset == 0


@pytest.mark.servers
def test_a_slow_query_is_waited_for_and_a_frozen_database_is_not(monkeypatch):
    try:
        server = local_servers.Postgres().start()
    except local_servers.NotInstalledError as error:
        unavailable(str(error))
    try:
        with closing(Store(postgres_engine(server.url))) as store:
            store.prepare(all_services(), 1, 1)
            with store.connection() as connection:
                connection.connection.driver_connection._hang_up_if_frozen()
                assert connection.exec_driver_sql("SELECT 1").scalar() == 1
            with monkeypatch.context() as impatient:
                impatient.setattr(postgres, "SILENT_SECONDS", 0.2)
                server.freeze()
                with pytest.raises(StoreUnavailableError):
                    store.progress()
            server.thaw()
            assert store.progress()
    finally:
        server.remove()
