"""Exactly one effect per message, on real Kafka, Redis and PostgreSQL."""

import asyncio
import json
import signal
from datetime import datetime, timedelta

import httpx
import pytest
from aiokafka import AIOKafkaProducer
from redis import Redis

from gridclear.calendars import AEST
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import clock, producers, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.kafka import topic
from gridclear.runtime.tables import NOTICES, QUARANTINE
from gridclear_cli import output
from gridclear_feeds.background import Follower
from gridclear_feeds.origins import DropFolder
from gridclear_feeds.settings import FeedSettings
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.background import serving
from gridclear_gateway.commands import NewUser
from gridclear_gateway.settings import GatewaySettings
from gridclear_market.replay import Replay
from gridclear_market.report import collect
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, all_services
from gridclear_prudentials.tables import HOLDS
from tests.operations.support import deposit_of, do, eventually, findings, open_with, running
from tests.simulation.trading import THIN, Trading
from tests.support import local_servers
from tests.support.market import price_file
from tests.support.servers import Deployment
from tests.support.shared import shared
from tests.test_june_2022 import assert_june_2022


async def replay_june(market, disturb=None):
    """`disturb` starts as the replay comes to each of two days, so that it strikes while messages are in flight."""
    script, days, faults = read_script(shared("cases/nem-june-2022.yaml"), all_commands()), {10, 14}, []

    async def watch(at):
        if disturb and (passed := {day for day in days if at.day >= day}):
            days.difference_update(passed)
            faults.append(asyncio.create_task(disturb()))

    played = await Replay(script).play(market, script.scenario.end, watch)
    await asyncio.gather(*faults)
    assert faults or not disturb
    result = json.loads(output.as_json(await collect(market, played)))
    assert_june_2022(result)
    assert await findings(market.store) == []
    return result


@pytest.mark.long
async def test_a_service_killed_mid_replay_ends_with_the_same_cents(deployment):
    victims = ("prudentials", "settlement")

    async def kill_and_restart():
        await asyncio.sleep(0.05)
        deployment.processes[-1].kill()
        deployment.serve(*victims, GRIDCLEAR_SESSION_TIMEOUT_MS="3000")

    async with running(deployment.settings, without=victims) as market:
        deployment.serve(*victims, GRIDCLEAR_SESSION_TIMEOUT_MS="3000")
        await replay_june(market, kill_and_restart)
    assert deployment.processes[0].wait() == -signal.SIGKILL


@pytest.mark.long
async def test_emptied_redis_changes_no_cent_and_refills(deployment):
    def empty_now():
        with Redis.from_url(deployment.servers.redis) as redis:
            return redis.delete(*redis.keys(f"{deployment.settings.namespace}:*") or ["nothing"])

    async with running(deployment.settings) as market:
        result = await replay_june(market, lambda: asyncio.to_thread(empty_now))

        async def is_full():
            cached = {name: json.loads(text) for name, text in (await market.live.all("positions")).items()}
            return cached == result["positions"]

        await eventually(is_full)
        assert empty_now()
        await eventually(is_full)


@pytest.mark.long
async def test_every_message_arriving_twice_changes_no_cent(deployment):
    async with running(deployment.settings) as market:
        send = market.producer.send
        market.producer.send = lambda records: send([*records, *records])
        await replay_june(market)
        sent = sum(progress.sent.get("settlement.0", 0) for progress in await market.progress())
        assert (await market.offsets.ends([to := Address("settlement", 0)]))[to] >= 2 * sent > 0


async def test_unreadable_messages_are_quarantined_and_the_next_is_handled(deployment, gridclear, tmp_path):
    settings = deployment.settings
    async with running(settings) as market, AIOKafkaProducer(bootstrap_servers=settings.kafka) as producer:
        await open_with(market)
        shard = market.catalogue.destination(PayDeposit(amount=1), "ACME").shard
        good = [wire.encode(market.envelope(PayDeposit(amount=amount), "ACME")) for amount in (1, 20, 300)]
        for value, headers in [
            (b"\xff\x00 not JSON", []),
            (b"", []),
            (good[0].replace("deposit.pay", "deposit.pai").encode(), []),
            # FastStream's parser would skip the first of these, and answer the second on another topic.
            (good[1].encode(), [("null", None), ("bytes", b"\xff")]),
            (good[2].encode(), [("reply_to", topic(settings, "settlement").encode())]),
        ]:
            await producer.send_and_wait(topic(settings, "prudentials"), value, partition=shard, headers=headers)
        await do(market, "deposit.pay", "ACME", amount=4000)
        assert deposit_of(market) == 4320
        held = market.read("prudentials", QUARANTINE)
        assert (len(held), market.read("settlement", QUARANTINE)) == (3, [])

        (mistyped,) = (row for row in held if "deposit.pai" in row.reason)
        (tmp_path / "corrected.json").write_text(good[0])
        resend = ("quarantine", "resend", mistyped.id, "--replacement", "corrected.json")
        done = await asyncio.to_thread(gridclear, *resend, env=deployment.environment)
        assert done.returncode == 0, done.stderr
        assert deposit_of(market) == 4321


async def test_of_two_authorisations_at_once_exactly_one_registers_even_with_redis_down(servers, tmp_path):
    redis = local_servers.Redis().start()
    try:
        async with running(Deployment(servers, tmp_path, partitions=3, redis_url=redis.url).settings) as market:
            prudentials = market.catalogue.services["prudentials"]
            assert market.catalogue.address(prudentials, THIN) != market.catalogue.address(prudentials, "GUM")
            trading = await Trading(market).run(days=1)
            await clock.set_stamp(market)
            await Accounts(market).add_user(NewUser(name="made-up", role="operator"), "a made-up password")
            _, token = await Accounts(market).issue_token("made-up", "", True, None)
            redis.stop()
            await trading.together(1, (THIN, "deposit.withdraw", {"amount": 48_000}))
            await trading.trade_a_day()  # THIN pays in 48,000, and is asked for that much twice
            rivals = [o for o in trading.outcomes if o.do == "reallocation.authorise" and o.by == THIN]
            assert sorted(o.refusal.code if o.refusal else o.status for o in rivals) == [
                "accepted",
                "insufficient_margin",
            ]
            assert market.read("prudentials", HOLDS) == []

            async with (
                serving(market, GatewaySettings(http_port=0)) as url,
                httpx.AsyncClient(base_url=url, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as api,
            ):
                assert (await api.get("/api/v1/positions")).json()["stale"] is True

                async def when_fresh():
                    ranking = (await api.get("/api/v1/positions")).json()
                    return not ranking["stale"] and {row["company"]: row["trading_margin"] for row in ranking["items"]}

                redis.start()
                assert (await eventually(when_fresh))[THIN] == "1000.00"
    finally:
        redis.remove()


async def test_redis_that_goes_back_to_a_snapshot_is_refilled(deployment):
    async with running(deployment.settings) as market:
        await open_with(market)
        await do(market, "deposit.pay", "ACME", amount=1)

        async def shows(amount):
            return json.loads(await market.live.get("positions", "ACME") or "{}").get("deposits") == amount

        await eventually(lambda: shows("1.00"))
        with Redis.from_url(deployment.servers.redis) as redis:
            snapshot = {name: redis.dump(name) for name in redis.keys(f"{deployment.settings.namespace}:*")}
            await do(market, "deposit.pay", "ACME", amount=2)
            await eventually(lambda: shows("3.00"))
            for name, value in snapshot.items():
                redis.restore(name, 0, value, replace=True)
        await eventually(lambda: shows("3.00"))


async def test_the_live_clock_waits_for_a_command_that_was_on_time(deployment):
    async with running(deployment.settings) as market, open_cluster(all_services(), deployment.settings) as gateway:
        await open_with(market)
        stamped, kafka_is_back = market.now() - timedelta(minutes=5), asyncio.Event()  # longer ago than the lease
        send = gateway.producer.send

        async def held_up(records):
            await kafka_is_back.wait()
            await send(records)

        gateway.producer.send = held_up
        paying = asyncio.create_task(gateway.execute(PayDeposit(amount=5), "ACME", at=stamped))
        await asyncio.sleep(0)
        async with gateway.holding_the_clock():
            await clock.tick(market)
            assert await market.clock() < stamped
            kafka_is_back.set()
            assert (await paying).at == stamped
        assert producers.marks(market.store) == []

        # Once in Kafka, a command still holds the clock until its service has handled it.
        await market.consumers["prudentials"].leave()
        waiting = market.envelope(PayDeposit(amount=5), "ACME", at=stamped + timedelta(minutes=1))
        await market.send([waiting])
        ticking = asyncio.create_task(clock.tick(market))
        await asyncio.wait([ticking], timeout=1)
        assert await market.clock() < waiting.at
        ticking.cancel()


async def test_deadlines_and_the_feed_take_effect_once_however_many_run(deployment, tmp_path):
    (folder := tmp_path / "incoming").mkdir()
    (folder / "prices.csv").write_bytes(price_file("2030-06-02T00:00", "2030-06-02T01:00", NSW1=50))
    async with running(deployment.settings) as market:
        market.now = lambda: datetime(2030, 6, 2, tzinfo=AEST)
        await open_with(market)
        await do(market, "credit_support.lodge", "ACME", amount=9, expiry="2030-06-02")
        market.now = lambda: datetime(2030, 6, 3, 1, tzinfo=AEST)
        await asyncio.gather(*(clock.tick(market) for _ in range(3)))
        assert [notice.kind for notice in market.read("prudentials", NOTICES)].count("guarantee_expired") == 1

        followers = [Follower(market, FeedSettings(), "folder", DropFolder(folder)) for _ in range(3)]
        for _ in range(2):  # a file is read once it has stopped changing
            await asyncio.gather(*(follower.visit() for follower in followers))
        await market.drain()
        assert market.store.progress()[Address("feeds", 0)].sent["settlement.0"] == 1
