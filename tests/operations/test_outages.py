"""What still works, and what users are told, when part of a market on real servers is down, frozen or wrong."""

import asyncio
from contextlib import closing
from datetime import timedelta
from urllib.parse import urlsplit

import psycopg
import pytest
from aiokafka.admin import NewPartitions
from redis import Redis

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime import cluster, partition
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import wall_clock
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.database import postgres_engine
from gridclear.runtime.health import ClusterHealth
from gridclear.runtime.kafka import admin_client, topic
from gridclear.runtime.schema import FORMAT
from gridclear.runtime.store import Store
from gridclear.runtime.tables import NOTICES
from gridclear_cli.recovery import recover
from gridclear_feeds.background import Follower
from gridclear_feeds.origins import DropFolder
from gridclear_feeds.settings import FeedSettings
from gridclear_gateway.web.positions import Positions
from gridclear_market.services import all_services
from tests.operations.support import cents, deposit_of, do, eventually, findings, open_with, running
from tests.support import local_servers
from tests.support.market import play, price_file
from tests.support.servers import Deployment

BOOK = """
market: NEM
start: 2022-06-05T00:00
end: 2022-06-05T00:01
participants:
  - {id: RETAIL, credit_support: 100000, prudential_margin: 0, connection_points: [{id: R1, region: NSW1, mw: -120}]}
"""


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(partition, "UPKEEP_SECONDS", 0.3)


def url_of(deployment):
    return deployment.settings.database_url.get_secret_value()


async def until_stale(market, stale, company="ACME"):
    async def says_so():
        view = await Positions(market).of(company)
        return view and view["stale"] == (await Positions(market).ranked())[1] == stale and view

    return await eventually(says_so)


async def test_a_price_reaches_its_alert_with_every_other_service_down(deployment, tmp_path):
    (folder := tmp_path / "incoming").mkdir()
    async with running(deployment.settings) as market:
        await play(market, BOOK)
        later = await market.clock() + timedelta(minutes=10)
        market.now = lambda: later
        await market.consumers["capacity"].leave()
        await market.answer_to(AdvanceClock(to=later))  # which capacity will not read
        async with asyncio.timeout(120):
            assert (await market.execute(PayDeposit(amount=1), "RETAIL", wait=600)).status == "accepted"
        assert market.store.progress()[Address("settlement", 0)].received.keys() & {"prudentials.0", "prudentials.1"}

        for name in market.consumers.keys() - {"feeds", "prudentials"}:
            await market.consumers[name].leave()
        follower = Follower(market, FeedSettings(), "folder", DropFolder(folder))
        async with asyncio.timeout(120):
            for start, end, rrp in (("00:00", "00:05", 100), ("00:05", "00:10", 17_500)):
                (folder / f"{rrp}.csv").write_bytes(price_file(f"2022-06-05T{start}", f"2022-06-05T{end}", NSW1=rrp))
                await follower.visit()
                await follower.visit()
            await eventually(lambda: "limit_breached" in [n.kind for n in market.read("prudentials", NOTICES)])

        async def is_shown():  # 10 MWh at $100 and at $17,500, with GST, less the deposit
            return (await until_stale(market, False, "RETAIL"))["outstandings"] == "193599.00"

        await eventually(is_shown)  # a position is published just after its alert


async def test_positions_are_stale_while_a_live_markets_clock_is_held_up(deployment, monkeypatch):
    monkeypatch.setattr(partition, "VOUCH_SECONDS", 2)
    async with running(deployment.settings) as market:
        await open_with(market)
        await do(market, "clock.start")
        await market.execute(AdvanceClock(to=wall_clock() - timedelta(minutes=6)))
        await until_stale(market, True)
        await market.execute(AdvanceClock(to=wall_clock()))
        await until_stale(market, False)


async def test_data_is_not_upgraded_under_an_older_release_that_is_running(servers, tmp_path):
    settings = (deployment := Deployment(servers, tmp_path, replication=-1)).settings
    with psycopg.connect(url_of(deployment), autocommit=True) as database:
        async with running(settings) as market:
            await open_with(market)
            database.execute("UPDATE alembic_version SET version_num = '0001'")
            with pytest.raises(InputError, match=r"older gridclear is still running .*registry"):
                async with open_cluster(all_services(), settings):
                    pass
            assert database.execute("SELECT * FROM alembic_version").fetchall() == [("0001",)]
        database.execute("DROP SCHEMA metering CASCADE; DELETE FROM runtime.shards WHERE service = 'metering'")
        async with open_cluster(all_services(), settings):
            assert database.execute("SELECT * FROM alembic_version").fetchall() == [(FORMAT,)]


async def test_positions_are_stale_while_redis_is_full_or_a_service_that_they_need_is_down(
    servers, tmp_path, monkeypatch
):
    monkeypatch.setattr(partition, "VOUCH_SECONDS", 2)
    server = local_servers.Redis().start()
    try:
        settings = Deployment(servers, tmp_path, redis_url=server.url).settings
        async with running(settings, without=["feeds", "prudentials"]) as market:
            async with run_services(market, ["prudentials"]):
                async with run_services(market, ["feeds"]):
                    await open_with(market)
                    await until_stale(market, False)
                    with Redis.from_url(server.url) as redis:
                        redis.config_set("maxmemory", 1)
                        await do(market, "deposit.pay", "ACME", amount=7)
                        view = await Positions(market).of("ACME")
                        assert (view["deposits"], view["stale"]) == ("7.00", True)
                        assert (await Positions(market).ranked())[1]
                        redis.config_set("maxmemory", 0)
                        assert (await until_stale(market, False))["deposits"] == "7.00"

                        redis.delete(f"{settings.namespace}:live:positions")  # as an eviction does
                        assert await Positions(market).ranked() == ([], True)
                        await until_stale(market, False)
                await until_stale(market, True)
            async with run_services(market, ["feeds"]):
                await eventually(lambda: market.live.is_current([Address("feeds", 0)]))
                await until_stale(market, True)
    finally:
        server.remove()


def copy_tables(url, back=False):
    """Keeps a copy of every table, or goes back to it in one transaction, as a failover to a lagging replica does."""
    with psycopg.connect(url) as database:
        listed = "SELECT schemaname, tablename FROM pg_tables WHERE schemaname !~ '^(pg_|information_schema|public)'"
        tables = database.execute(listed).fetchall()
        for schema, name in sorted(tables, key=lambda table: table[1] != "shards"):
            real, copy = f"{schema}.{name}", f"public.{schema}_{name}"
            going_back = f"DELETE FROM {real}; INSERT INTO {real} SELECT * FROM {copy}"
            database.execute(going_back if back else f"CREATE TABLE {copy} AS SELECT * FROM {real}")


@pytest.mark.parametrize("witness", ["owner", "group", "receiver"])
async def test_a_database_that_goes_back_stops_the_market_and_kafka_makes_it_good(deployment, witness):
    settings = deployment.settings
    async with running(settings) as market:
        await open_with(market)
        await do(market, "deposit.pay", "ACME", amount=1_000)
        await market.consumers["settlement"].leave()
        await asyncio.to_thread(copy_tables, url_of(deployment))
        for _ in range(3):
            await market.execute(PayDeposit(amount=7_000), "ACME", wait=0)
        await eventually(lambda: deposit_of(market) == 22_000)
        if witness == "owner":
            await until_stale(market, False)
            await asyncio.to_thread(copy_tables, url_of(deployment), back=True)
            await eventually(lambda: market.halted)
            await until_stale(market, True)
    if witness != "owner":
        copy_tables(url_of(deployment), back=True)
        await asyncio.to_thread(_empty_cache, deployment)

    async with (
        open_cluster(all_services(), settings) as market,
        run_services(market, ["prudentials" if witness == "group" else "settlement"]) as consumers,
    ):
        evidence = {"owner": "at version", "group": "at offset", "receiver": "no record of it"}[witness]
        assert evidence in await eventually(lambda: market.halted)
        await (health := ClusterHealth(market, consumers)).look()
        assert f"gridclear recover {settings.namespace}" in health.problems[0]
        assert health.registry.get_sample_value("gridclear_halted") == 1
        assert (await cents(market.store))["balance of deposit:ACME"] == deposit_of(market) == 1_000
        await market.send([market.envelope(PayDeposit(amount=5), "ACME")])

    if witness == "owner":
        with pytest.raises(InputError, match="knows none of the commands"):
            await recover(Deployment(deployment.servers, deployment.logs).settings, settings.namespace)
        moved = settings.model_copy(update={"namespace": f"{settings.namespace}_2"})
        assert [outcome.status for outcome in await recover(moved, settings.namespace)] == 4 * ["accepted"]
        async with open_cluster(all_services(), moved) as market:
            assert (await cents(market.store))["balance of deposit:ACME"] == deposit_of(market) == 22_005
            assert await findings(market.store) == []


def _empty_cache(deployment):
    with Redis.from_url(deployment.servers.redis) as redis:
        redis.delete(*redis.keys(f"{deployment.settings.namespace}:*"))


def test_a_claim_ends_the_session_of_an_owner_that_froze_inside_a_commit(deployment):
    with closing(Store(postgres_engine(url_of(deployment)))) as store:
        store.prepare(all_services(), 2, 2)
        with (
            closing(psycopg.connect(url_of(deployment))) as frozen,
            closing(psycopg.connect(url_of(deployment))) as busy,
        ):
            for shard, owner in enumerate((frozen, busy)):
                owner.execute(
                    "UPDATE runtime.shards SET version = 9 WHERE service = 'prudentials' AND shard = %s", [shard]
                )
            with pytest.raises(StoreUnavailableError, match="lock timeout"):
                store.claim(Address("prudentials", 0))
            assert store.claim(Address("prudentials", 0))[0] == 1
            busy.commit()
            with pytest.raises(psycopg.OperationalError):
                frozen.commit()


def test_the_database_may_have_several_hosts_and_no_session_state(deployment):
    parts = urlsplit(url_of(deployment))
    user, _, server = parts.netloc.rpartition("@")
    query = "target_session_attrs=read-write&prepared_statements=false"
    url = parts._replace(netloc=f"{user}@{server},{server}", query=query).geturl()
    with closing(Store(postgres_engine(url))) as store:
        store.prepare(all_services(), 1, 1)
        for _ in range(10):
            store.progress()
        with store.connection() as connection:
            assert connection.exec_driver_sql("SELECT count(*) FROM pg_prepared_statements").scalar() == 0
            assert connection.exec_driver_sql("SHOW idle_in_transaction_session_timeout").scalar() == "0"
        with store.connection(transaction=True) as connection:
            assert connection.exec_driver_sql("SHOW idle_in_transaction_session_timeout").scalar() == "15s"


async def test_added_partitions_are_passed_over_and_a_machine_with_the_wrong_time_does_nothing(deployment, monkeypatch):
    settings = deployment.settings
    async with open_cluster(all_services(), settings), admin_client(settings) as admin:
        await admin.create_partitions({topic(settings, name): NewPartitions(4) for name in ("prudentials", "events")})
    async with running(settings) as market:
        await open_with(market)
        await (health := ClusterHealth(market, [market.consumers["prudentials"]])).look()
        assert (health.problems, sorted(market.consumers["prudentials"].partitions)) == ([], [0, 1])

        monkeypatch.setattr(cluster, "wall_clock", lambda: wall_clock() + timedelta(hours=2))
        for attempt in (market.complete_to, lambda: do(market, "deposit.pay", "ACME", amount=1)):
            with pytest.raises(StoreUnavailableError, match="s ahead of the database's"):
                await attempt()
        await health.look()
        assert health.registry.get_sample_value("gridclear_wrong_time") == 1
        with pytest.raises(InputError, match="This machine's time"):
            async with open_cluster(all_services(), settings):
                pass
        monkeypatch.setattr(cluster, "wall_clock", wall_clock)
        await do(market, "deposit.pay", "ACME", amount=20)
        assert deposit_of(market) == 20
