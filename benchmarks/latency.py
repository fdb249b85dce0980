"""Price to alert, and authorisation to registration, on real Kafka, Redis and PostgreSQL.

Each is timed from the moment the command is given to Kafka until a consumer of the public topic has the event.
"""

import asyncio
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, asynccontextmanager
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import psycopg
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from benchmarks import books
from benchmarks.long_run import START, prices
from benchmarks.measure import Row, in_own_process, percentile
from gridclear.messages.reallocations import AuthoriseReallocation, SubmitReallocation
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime import backup
from gridclear.runtime.embedded import open_embedded
from gridclear_market.replay import Replay
from gridclear_market.script import compile_script
from gridclear_market.services import all_services, open_market
from tests.support.servers import Deployment, real_servers

ROUNDS, SAMPLES = 5, 100  # each round has its own baseline. The prices run into a second day.
WARM_UP = 10
PARTITIONS = 2
PAUSE = 0.02  # between samples, so that each finds the system at rest, as a price every five minutes would


@asynccontextmanager
async def reading(kafka, topic):
    async with AIOKafkaConsumer(bootstrap_servers=kafka) as consumer:
        consumer.assign([partition := TopicPartition(topic, 0)])
        await consumer.seek_to_end(partition)
        await consumer.position(partition)
        yield consumer


async def timed(sending, consumer, marker, times=1):
    """Milliseconds until `marker` has been seen so many times."""
    began, task = time.perf_counter(), asyncio.ensure_future(sending)
    async with asyncio.timeout(120):
        while times:
            times -= marker((await consumer.getone()).value)
    milliseconds = 1000 * (time.perf_counter() - began)
    await task
    return milliseconds


@asynccontextmanager
async def relays(deployment, hops):
    """Gives a function that times so many messages through a chain of relays."""
    kafka, database = deployment.settings.kafka, deployment.settings.database_url.get_secret_value()
    topics = [f"{deployment.settings.namespace}.relay{hops}.{n}" for n in range(hops + 1)]
    admin = AIOKafkaAdminClient(bootstrap_servers=kafka)
    await admin.start()
    await admin.create_topics([NewTopic(topic, 1, 1) for topic in topics])
    await admin.close()
    with psycopg.connect(database) as connection:
        connection.execute("CREATE TABLE IF NOT EXISTS relayed (body bytea)")
    with ExitStack() as stack:
        for pair in pairwise(topics):
            relay = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", "benchmarks._relay", kafka, database, *pair])
            )
            stack.callback(relay.kill)
        async with (
            AIOKafkaProducer(bootstrap_servers=kafka, enable_idempotence=True) as producer,
            reading(kafka, topics[-1]) as consumer,
        ):

            async def times(count):
                samples = []
                for _ in range(WARM_UP + count):
                    samples.append(await timed(producer.send_and_wait(topics[0], b"x" * 600), consumer, lambda _: True))
                    await asyncio.sleep(PAUSE)
                return samples[WARM_UP:]

            yield times


def canaries(market):
    """A company in each partition with a limit of nothing, which a price in Tasmania takes over it and back."""
    service = market.catalogue.services["prudentials"]
    names = {market.catalogue.address(service, name): name for name in (f"CANARY{n}" for n in range(50))}
    point = {"region": "TAS1", "mw": -1}
    return [{"id": n, "prudential_margin": 0, "connection_points": [point | {"id": n}]} for n in names.values()]


async def restore_book(settings, companies):
    """The book is played in one process, which is several times as quick, and restored to PostgreSQL."""
    with tempfile.TemporaryDirectory() as folder:
        async with open_embedded(all_services(), Path(folder), partitions=PARTITIONS, keep_live=False) as market:
            steps = books.reallocations(5 * companies, companies, START, START.date() + timedelta(days=30), 0)
            book = {"start": START, "participants": books.participants(companies) + canaries(market)}
            book["reallocations"] = books.registered(steps)
            await Replay(compile_script(book, "book", market.catalogue.commands, open)).play(market, START)
            with backup.open_store(settings) as target:
                backup.restore(market.store, target)


def load_book(settings, companies):
    asyncio.run(restore_book(settings, companies))


def cpu_seconds(process):
    return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def peak_mb(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


class Trial:
    def __init__(self, market, consumer):
        self.market, self.consumer, self.chance, self.count = market, consumer, random.Random(1), 0

    @property
    def now(self):
        return START + self.count * timedelta(minutes=5)

    async def price(self):
        self.count += 1
        command = prices(self.chance, self.now, 1, {"TAS1": 100 if self.count % 2 else -100})
        stamp = self.now.isoformat()

        def is_alert(raw):
            notice = json.loads(raw)["body"].get("notice", {})
            return notice.get("at") == stamp and str(notice.get("participant")).startswith("CANARY")

        sending = self.market.send([self.market.envelope(command, at=self.now)])
        return await timed(sending, self.consumer, is_alert, PARTITIONS)

    async def authorisation(self):
        """Of an ex post request, so that prudentials checks and holds both parties."""
        credit, debit = (f"P{10 * n + 1}" for n in self.chance.sample(range(90), 2))
        keyed = {"ref": f"timed{self.count}", "credit": credit, "debit": debit, "region": "NSW1", "agreement": "MWh"}
        keyed |= {"day_type": "FLAT", "start": START.date(), "end": START.date(), "contract_confirmed": True}
        await self.market.execute(SubmitReallocation(values=1, **keyed), credit, at=self.now)
        await asyncio.sleep(PAUSE)
        sending = self.market.send([self.market.envelope(AuthoriseReallocation(total=48, **keyed), debit, at=self.now)])
        return await timed(sending, self.consumer, lambda raw: b'"ReallocationRegistered"' in raw)

    async def prices(self, count, replicas, between=None):
        """Each price's latency, and the CPU in ms that it cost each replica, publishing its positions included."""
        latencies, costs, others = [], [], []
        for _ in range(WARM_UP + count):
            before = [cpu_seconds(replica) for replica in replicas]
            latencies.append(await self.price())
            await self.at_rest()
            costs.append(1000 * max(cpu_seconds(replica) - was for replica, was in zip(replicas, before, strict=True)))
            if between:
                others.append(await between())
                await self.market.drain()
                await asyncio.sleep(PAUSE)
        return latencies[WARM_UP:], statistics.mean(costs[WARM_UP:]), others[WARM_UP:]

    async def at_rest(self):
        for canary in canaries(self.market):
            while self.now.isoformat() not in (await self.market.live.get("positions", canary["id"]) or ""):
                await asyncio.sleep(0.02)
        await asyncio.sleep(PAUSE)


def row(work, rounds, hops, most, peak=None):
    """Each round is its samples and its relay's. The figures are those of the round with the median ratio."""
    ratios = [percentile(samples, 0.99) / percentile(relay, 0.99) for samples, relay in rounds]
    samples, relay = rounds[ratios.index(statistics.median_low(ratios))]
    slowest = max(max(own) for own, _ in rounds)
    return Row(
        f"{work}: {len(rounds)} rounds, {min(ratios):.1f} to {max(ratios):.1f} times; slowest {slowest:.0f} ms; "
        f"median {statistics.median(samples):.1f} ms, p99",
        "ms",
        percentile(samples, 0.99),
        baseline=f"{hops} bare relay: median {statistics.median(relay):.1f} ms, p99",
        baseline_figure=percentile(relay, 0.99),
        target=f"within {most} times",
        met=statistics.median_low(ratios) <= most,
        peak_mb=peak,
        leaves_out="HTTP and a network: the servers, services and client share this machine",
    )


async def measure(deployment, companies, samples):
    alerts, registrations = [], []
    async with (
        open_market(deployment.settings) as market,
        relays(deployment, 1) as one_hop,
        relays(deployment, 3) as three_hops,
    ):
        replicas = [deployment.serve("prudentials")]
        for group in ("feeds", "reallocations", "settlement registry auction futures capacity gateway"):
            deployment.serve(*group.split())
        await market.submit([market.envelope(AdvanceClock(to=START), at=START)])  # once every service has started
        async with reading(deployment.settings.kafka, f"{deployment.settings.namespace}.events") as consumer:
            trial = Trial(market, consumer)
            for _ in range(ROUNDS):
                priced, cost, authorised = await trial.prices(samples, replicas, trial.authorisation)
                alerts.append((priced, await one_hop(samples)))
                registrations.append((authorised, await three_hops(samples)))
            peak = peak_mb(replicas[0])
            replicas.append(deployment.serve("prudentials"))
            await asyncio.sleep(15 + companies / 200)  # for the rebalance, and for each to rebuild its companies
            shared, shared_cost, _ = await trial.prices(samples // 4, replicas)
    size = f"{companies:,} companies, {5 * companies:,} reallocations"
    return [
        row(f"Price to alert, {size}", alerts, "one", 3 if companies <= 1000 else 6, peak),
        row(f"Authorisation to registration, {size}", registrations, "three hops of", 3),
        Row(
            "Price to alert with two replicas, median",
            "ms",
            statistics.median(shared),
            "with one",
            statistics.median(priced),
        ),
        Row(
            "CPU for a price in the busier of two replicas",
            "ms",
            shared_cost,
            "in one alone",
            cost,
            peak_mb=peak_mb(replicas[1]),
        ),
    ]


def run(scale: int) -> list[Row]:
    with real_servers() as servers, tempfile.TemporaryDirectory() as logs:
        deployment = Deployment(servers, Path(logs), PARTITIONS)
        try:
            in_own_process(load_book, deployment.settings, 1000 * scale)
            return asyncio.run(measure(deployment, 1000 * scale, SAMPLES if scale == 1 else SAMPLES // 2))
        finally:
            deployment.close()
