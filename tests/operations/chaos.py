"""`make chaos`: real faults on real servers under load, judged against an undisturbed run.

It starts its own servers and services on loopback, and harms only those.
"""

import argparse
import asyncio
import json
import logging
import random
import re
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition
from redis import Redis

from gridclear.messages.prudentials import GetPosition
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.kafka import topic
from gridclear_market.services import all_services
from tests.operations.cluster import wait_until_ready
from tests.operations.support import cents, eventually, findings, probe
from tests.simulation import judge, workloads
from tests.simulation.trading import LOADS, Trading
from tests.support.local_servers import NotInstalledError, free_port
from tests.support.servers import Deployment, Servers, own_servers

SESSION_SECONDS = 4
LEAST_DAYS = 13  # a week is billed and paid by then
GROUPS = 2 * [("prudentials",), ("reallocations",), ("settlement",)]
GROUPS += [("registry", "feeds", "auction", "futures", "capacity", "gateway")]


class Faults:
    def __init__(self, deployment, servers, chosen):
        self.deployment, self.random = deployment, chosen
        self.kafka, self.redis, self.postgres = servers
        self.replicas = [self._serve(group) for group in GROUPS]
        self.kinds = 3 * [self.kill_a_service] + 2 * [self.pause_a_service]
        self.kinds += [
            self.drain_a_service,
            self.restart_kafka,
            self.restart_postgres,
            self.empty_redis,
            self.stop_redis,
        ]

    def _serve(self, group):
        process = self.deployment.serve(*group, GRIDCLEAR_METRICS_PORT=str(port := free_port()))
        process.port = port
        return process

    def _an_owner(self):
        """A standby would be no loss."""
        pages = (probe(replica.port, "/metrics")[1] for replica in self.replicas)
        owners = [n for n, page in enumerate(pages) if re.search(r"^gridclear_owned_partitions\S* [1-9]", page, re.M)]
        return self.random.choice(owners or range(len(GROUPS)))

    def _replace(self, number, expected):
        self.replicas[index := self._an_owner()].send_signal(number)
        if (code := self.replicas[index].wait(120)) != expected:
            raise RuntimeError(f"{self.replicas[index].log} ended with {code}")
        time.sleep(self.random.uniform(0, 1))
        self.replicas[index] = self._serve(GROUPS[index])

    def kill_a_service(self):
        self._replace(signal.SIGKILL, -signal.SIGKILL)

    def drain_a_service(self):
        self._replace(signal.SIGTERM, 0)

    def pause_a_service(self):
        (paused := self.replicas[self._an_owner()]).send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + self.random.uniform(1, 4))
        paused.send_signal(signal.SIGCONT)

    def _restart(self, server):
        server.stop()
        time.sleep(self.random.uniform(0.5, 3))
        server.start()

    def restart_kafka(self):
        self._restart(self.kafka)

    def restart_postgres(self):
        self._restart(self.postgres)

    def stop_redis(self):
        self._restart(self.redis)

    def empty_redis(self):
        with Redis.from_url(self.redis.url) as redis:
            redis.flushall()

    def schedule(self, count):
        order = []
        while len(order) < count:
            order += self.random.sample(self.kinds, len(self.kinds))
        return order[:count]


async def _journal(market):
    end = (await market.offsets.ends([JOURNAL]))[JOURNAL]
    async with AIOKafkaConsumer(bootstrap_servers=market.settings.kafka, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(topic(market.settings, JOURNAL.service), 0)])
        return [(await consumer.getone()).value for _ in range(end)]


async def _judge(market, trading, days):
    undisturbed = await Trading(recorder := workloads.Recorder("undisturbed")).run(days)
    found = await findings(market.store)
    found += judge.differences(await cents(market.store), judge.cents(recorder.store.books()))
    found += judge.differences(judge.answers(trading.outcomes), judge.answers(undisturbed.outcomes))
    acknowledged = [outcome.id for outcome in trading.outcomes if outcome.do != GetPosition.tag]
    found += judge.not_answered_once(acknowledged, await _journal(market))
    for name in LOADS:
        expected = (await recorder.execute(GetPosition(), name, at=trading.outcomes[-1].at)).result

        async def is_cached(name=name, expected=expected):
            return json.loads(await market.live.get("positions", name) or "{}") == expected

        await eventually(is_cached)
    statements = len(recorder.store.books().rows("settlement", "statements"))
    print(f"{days} market days, {len(acknowledged):,} acknowledged commands, {statements} statements")
    return found


async def _run(deployment, servers, options):
    async with open_cluster(all_services(), deployment.settings) as market:
        faults, trading = Faults(deployment, servers, random.Random(options.seed)), Trading(market)
        await asyncio.to_thread(wait_until_ready, faults.replicas)
        await trading.open()
        days, done, began = 0, Counter(), time.monotonic()

        async def trade():
            nonlocal days
            while done.total() < options.faults or days < LEAST_DAYS:
                await trading.trade_a_day()
                days += 1

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(trade())
            for fault in faults.schedule(options.faults):
                await asyncio.sleep(faults.random.uniform(0, 1))
                await asyncio.to_thread(fault)
                await asyncio.to_thread(wait_until_ready, faults.replicas)  # fails if any has died by itself
                await eventually(lambda before=len(trading.outcomes): len(trading.outcomes) > before)  # noqa: B008
                done[name := fault.__name__.replace("_", " ")] += 1
                print(f"{time.monotonic() - began:5.0f} s  fault {done.total()}: {name}; day {days}", flush=True)
        print(", ".join(f"{name}: {count}" for name, count in sorted(done.items())))
        return await _judge(market, trading, days)


def main():
    parser = argparse.ArgumentParser(prog="make chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="picks the faults; their timing is the machine's")
    parser.add_argument("--minutes", type=float, default=30, help="it fails if it has not finished by then")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs = Path(tempfile.mkdtemp(prefix="gridclear-chaos-"))
    logging.basicConfig(filename=logs / "load.log", format="%(asctime)s %(name)s: %(message)s")
    print(f"Logs are in {logs}, and are kept if the run fails.", flush=True)
    with own_servers() as servers:
        addresses = Servers(*(server.url for server in servers))
        deployment = Deployment(addresses, logs, partitions=4, session_timeout_ms=1000 * SESSION_SECONDS)
        try:
            found = asyncio.run(asyncio.wait_for(_run(deployment, servers, options), 60 * options.minutes))
        except TimeoutError:
            found = [f"It did not finish in {options.minutes:g} minutes."]
        finally:
            deployment.close()
    if found:
        sys.exit("\n".join(["FAILED", *found[:20]]))
    shutil.rmtree(logs)
    print("Every acknowledged command is present once, the figures equal an undisturbed run's, and the audit is clean.")


if __name__ == "__main__":
    try:
        main()
    except NotInstalledError as error:
        sys.exit(str(error))
