"""`make chaos`: real faults on real servers under load, judged against an undisturbed run.

It starts its own servers and services on loopback, and harms only those.
"""

import argparse
import asyncio
import json
import logging
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, asynccontextmanager, suppress
from datetime import timedelta
from pathlib import Path

from gridclear.messages.feeds import SetPrice
from gridclear.messages.prudentials import GetPosition
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.kafka import read_records
from gridclear.runtime.tables import NOTICES
from gridclear_market.services import all_services
from tests.operations.cluster import wait_until_ready
from tests.operations.faults import SESSION_SECONDS, Faults
from tests.operations.support import cents, eventually, findings
from tests.simulation import judge, workloads
from tests.simulation.trading import FIRST_DAY, LOADS, Trading
from tests.support import replicated_servers
from tests.support.local_servers import NotInstalledError, Redis
from tests.support.servers import Deployment, Servers

LEAST_DAYS = 13  # a week is billed and paid by then
SWING = "SWING"
SPIKE = 1000  # 10 MWh of it, with GST, is $11,000 against a limit of $10,000
TICK_SECONDS = 0.5


class Swinging(Trading):
    """With one more company, alone in its region. Prices there are 0, but for one that `spikes` moves up and down."""

    rounds = spiked = 0

    async def together(self, hour, *steps):
        outcomes = await super().together(hour, *steps)
        self.rounds += 1
        return outcomes

    async def open(self):
        await super().open()
        await self.together(0, ("operator", "participant.register", {"id": SWING}))
        await self.together(
            0,
            (SWING, "credit_support.lodge", {"amount": 10_000}),
            ("operator", "prudential_margin.set", {"participant": SWING, "amount": 0}),
        )
        point = {"id": "SWING-1", "participant": SWING, "region": "QLD1", "mw": -120}
        await self.together(0, ("operator", "point.register", point))

    def _prices(self, first, last):
        run = {"region": "QLD1", "day": self.day, "first_slot": first, "rrp": (last - first) * [0]}
        return [*super()._prices(first, last), ("operator", "prices.publish", {"runs": [run]})]

    @asynccontextmanager
    async def spikes(self):
        """Prices flow whatever the day's other commands are waiting for. Yesterday is not billed before tomorrow."""
        midnight, leaving = self._at(0), self.day == FIRST_DAY
        end = midnight - timedelta(hours=12)

        async def keep_spiking():
            while not leaving:
                for rrp in (SPIKE, 0):
                    assert (await self.market.answer_to(SetPrice(region="QLD1", end=end, rrp=rrp))).status == "accepted"
                self.spiked += 1
                with suppress(TimeoutError):  # on a slow machine, the day's commands need a moment of rest too
                    await asyncio.wait_for(self.market.drain(), 10 * TICK_SECONDS)
                await asyncio.sleep(TICK_SECONDS)

        self.market.now = lambda: midnight
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keep_spiking())
            yield
            leaving = True


def _unalerted(spiked, recorded, journal):
    """Each spike is a breach, and its revision restores the limit."""
    events = (json.loads(record) for record in journal if b'"type":"NoticeIssued"' in record)
    published = {(notice := event["body"]["notice"])["id"]: notice for event in events}
    found = []
    for where, notices in (("recorded", recorded), ("published", [published[name] for name in sorted(published)])):
        kinds = [
            n["kind"] for n in notices if n["participant"] == SWING and n["kind"].startswith(("limit_b", "limit_r"))
        ]
        if kinds != spiked * ["limit_breached", "limit_restored"]:
            found.append(f"{spiked} spikes, but {dict(Counter(kinds))} were {where}, or not in turn")
    return found


async def _judge(market, trading, days):
    await market.drain()
    undisturbed = await Swinging(recorder := workloads.Recorder("undisturbed")).run(days)
    found = await findings(market.store)
    found += judge.differences(await cents(market.store), judge.cents(recorder.store.books()))
    found += judge.differences(judge.answers(trading.outcomes), judge.answers(undisturbed.outcomes))
    acknowledged = [outcome.id for outcome in trading.outcomes if outcome.do != GetPosition.tag]
    journal = [record.value async for record in read_records(market.settings, JOURNAL)]
    found += judge.not_answered_once(acknowledged, journal)
    found += _unalerted(trading.spiked, [dict(row) for row in market.read("prudentials", NOTICES)], journal)
    for name in (*LOADS, SWING):
        expected = (await recorder.execute(GetPosition(), name, at=trading.outcomes[-1].at)).result

        async def is_cached(name=name, expected=expected):
            return json.loads(await market.live.get("positions", name) or "{}") == expected

        try:
            await eventually(is_cached)
        except AssertionError:
            found.append(f"Redis has {await market.live.get('positions', name)}, but undisturbed {expected}")
    statements = len(recorder.store.books().rows("settlement", "statements"))
    print(f"{days} market days, {len(acknowledged):,} commands, {statements} statements, {trading.spiked:,} breaches")
    return found


async def run(deployment, servers, pick, seed=0, least_days=LEAST_DAYS, minutes=None):
    """Deals the faults that `pick` names, for no longer than `minutes`, and returns what is wrong afterwards."""
    async with open_cluster(all_services(), deployment.settings) as market:
        faults = Faults(deployment, market, trading := Swinging(market), *servers, random.Random(seed))
        await asyncio.to_thread(wait_until_ready, faults.replicas)
        await trading.open()
        days, done, began, is_dealing = 0, Counter(), time.monotonic(), True

        async def trade():
            nonlocal days
            while is_dealing or days < least_days:
                async with trading.spikes():
                    await trading.trade_a_day()
                days += 1

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(trade())
            for name in pick(faults):
                if minutes and time.monotonic() - began > 60 * minutes:
                    break
                await asyncio.sleep(faults.random.uniform(0, 0.5))
                await faults.deal(name)
                done[name] += 1
                print(f"{time.monotonic() - began:5.0f} s  fault {done.total()}: {name}; day {days}", flush=True)
            is_dealing = False
        for name, count in sorted(done.items()):
            seconds = faults.seconds.get(name)
            took = (
                f"; carried on after {statistics.median(seconds):.0f} s, at most {max(seconds):.0f}" if seconds else ""
            )
            print(f"{count:4} {name}{took}")
        return await _judge(market, trading, days)


def deploy(stack, logs, kafka=None):
    """On three brokers of its own, unless given the address of a Kafka that it must not harm."""
    brokers = [] if kafka else stack.enter_context(replicated_servers.brokers(3))
    database = replicated_servers.DatabasePair(stack)
    stack.callback((redis := Redis()).remove)
    redis.link = replicated_servers.Link(redis.start().port)
    stack.callback(redis.link.close)
    kafka = kafka or ",".join(broker.url for broker in brokers)
    addresses = Servers(kafka, f"redis://127.0.0.1:{redis.link.port}/0", database.url)
    settings = {"replication": len(brokers) or 1, "session_timeout_ms": 1000 * SESSION_SECONDS}
    stack.callback((deployment := Deployment(addresses, logs, partitions=4, **settings)).close)
    return deployment, (brokers, database, redis)


def main():
    parser = argparse.ArgumentParser(prog="make chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="picks the faults; their timing is the machine's")
    parser.add_argument("--minutes", type=float, default=60, help="it deals no more faults after this, and judges")
    parser.add_argument("--only", action="append", metavar="KIND", help="deals these kinds in turn")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs = Path(tempfile.mkdtemp(prefix="gridclear-chaos-"))
    logging.basicConfig(filename=logs / "load.log", format="%(asctime)s %(name)s: %(message)s")
    print(f"Logs are in {logs}, and are kept if the run fails.", flush=True)

    def pick(faults):
        return (options.only * options.faults)[: options.faults] if options.only else faults.schedule(options.faults)

    with ExitStack() as stack:
        running = run(*deploy(stack, logs), pick, options.seed, minutes=options.minutes)
        found = asyncio.run(asyncio.wait_for(running, 60 * (options.minutes + 20)))
    if found:
        sys.exit("\n".join(["FAILED", *found[:20]]))
    shutil.rmtree(logs)
    print("Every breach was alerted and every command answered once.")
    print("The figures equal an undisturbed run's, and the audit is clean.")


if __name__ == "__main__":
    try:
        main()
    except NotInstalledError as error:
        sys.exit(str(error))
