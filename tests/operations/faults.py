"""The faults that `make chaos` deals. Where another replica or server should take over, each waits until it has."""

import asyncio
import re
import signal
import time
from collections import defaultdict
from functools import partial

from redis import Redis

from gridclear.errors import InputError
from gridclear.runtime import upkeep
from gridclear.runtime.addresses import Address
from gridclear.runtime.kafka import admin_client
from gridclear.runtime.polling import patiently
from gridclear.runtime.schema import SERVICES
from tests.operations.cluster import wait_until_ready
from tests.operations.forked import POINTS, Replica
from tests.operations.support import eventually, probe

SESSION_SECONDS = 6
DOUBLED = [("prudentials",), ("settlement", "reallocations")]
GROUPS = [*DOUBLED, *DOUBLED, tuple(name for name in SERVICES if not any(name in group for group in DOUBLED))]
PATIENCE_SECONDS = 400


class Faults:
    def __init__(self, deployment, market, trading, brokers, database, redis, chosen):
        self.deployment, self.market, self.trading, self.random = deployment, market, trading, chosen
        self.brokers, self.database, self.redis = brokers, database, redis
        self.replicas = [Replica(deployment, group) for group in GROUPS]
        self.seconds = defaultdict(list)  # for which each kind of fault held things up
        self.kinds = {
            "kill a service": (4, partial(self._replace, signal.SIGKILL)),
            "drain a service": (2, partial(self._replace, signal.SIGTERM)),
            "pause a service": (1, self._pause),
            **{f"freeze {point}": (1, partial(self._freeze_at, point)) for point in POINTS},
            "fail over from a dead database": (1, partial(self._fail_over, "stop")),
            "fail over from a frozen database": (1, partial(self._fail_over, "freeze")),
            "cut database connections": (3, lambda: self._cut(database.links)),
            "cut Redis connections": (2, lambda: self._cut([redis.link])),
            "empty Redis": (2, self._empty_redis),
            "restart Redis": (2, self._restart_redis),
        }
        if brokers:
            self.kinds |= {
                "kill a broker": (1, partial(self._lose_a_broker, "stop", "start")),
                "freeze a broker": (1, partial(self._lose_a_broker, "freeze", "thaw")),
                "cut Kafka connections": (3, lambda: self._cut([broker.link for broker in brokers])),
            }

    def schedule(self, count):
        """Every kind once, and then shuffled rounds in proportion."""
        order = self.random.sample(sorted(self.kinds), len(self.kinds))
        weighted = [name for name, (weight, _) in self.kinds.items() for _ in range(weight)]
        while len(order) < count:
            order += self.random.sample(weighted, len(weighted))
        return order[:count]

    async def deal(self, name):
        if (seconds := await self.kinds[name][1]()) is not None:
            self.seconds[name].append(seconds)
        await asyncio.to_thread(wait_until_ready, self.replicas)  # fails if any has died by itself
        await self._commands_are_answered()

    async def _commands_are_answered(self):
        """The seconds until commands sent from now on have had all their effects. Those in hand may need none."""
        began, before = time.monotonic(), self.trading.rounds
        await eventually(lambda: self.trading.rounds > before + 1, PATIENCE_SECONDS)
        return time.monotonic() - began

    async def _an_owner(self, among=GROUPS):
        """A standby would be no loss."""

        def owners():
            pages = {each: probe(each.port, "/metrics")[1] for each in self.replicas if each.services in among}
            return [r for r, page in pages.items() if re.search(r"^gridclear_owned_partitions\S* [1-9]", page, re.M)]

        return self.random.choice(await eventually(lambda: asyncio.to_thread(owners), PATIENCE_SECONDS))

    async def _replace(self, number, old=None):
        (old := old or await self._an_owner()).send_signal(number)
        if (code := await asyncio.to_thread(old.wait, 120)) != (0 if number == signal.SIGTERM else -number):
            raise RuntimeError(f"{old.log} ended with {code}")
        self.replicas[self.replicas.index(old)] = Replica(self.deployment, old.services)

    async def _pause(self):
        (paused := await self._an_owner()).send_signal(signal.SIGSTOP)
        await asyncio.sleep(SESSION_SECONDS + self.random.uniform(1, 3))
        paused.send_signal(signal.SIGCONT)

    async def _freeze_at(self, point):
        is_claim = point == "in a claim"
        (owner := await self._an_owner(DOUBLED[:1] if is_claim else DOUBLED)).pause_at(point)
        twin = next(each for each in self.replicas if each.services == owner.services and each is not owner)
        if is_claim:
            await self._replace(signal.SIGTERM, twin)

        def frozen_in():  # a rebalance may have left it with nothing to commit
            if not (found := owner.frozen_in()) and time.monotonic() > give_up:
                raise RuntimeError(f"{owner.log} never got to the point {point}")
            return found

        give_up = time.monotonic() + PATIENCE_SECONDS - 1
        address = Address.parse(await eventually(frozen_in, PATIENCE_SECONDS))
        version = partial(patiently, partial(upkeep.version_of, self.market.store, address))
        began, before = time.monotonic(), await version()

        async def is_taken_over():
            return await version() > before + 1  # a claim and a commit

        await eventually(is_taken_over, PATIENCE_SECONDS)
        seconds = time.monotonic() - began
        owner.send_signal(signal.SIGCONT)
        return seconds

    async def _fail_over(self, how):
        await asyncio.to_thread(getattr(self.database.primary, how))
        await asyncio.to_thread(self.database.promote)
        seconds = await self._commands_are_answered()
        await asyncio.to_thread(self.database.rebuild_replica)
        return seconds

    async def _lose_a_broker(self, how, back):
        await eventually(self._brokers_are_in_step, PATIENCE_SECONDS)
        await asyncio.to_thread(getattr(broker := self.random.choice(self.brokers), how))
        seconds = await self._commands_are_answered()
        await asyncio.to_thread(getattr(broker, back))
        return seconds

    async def _brokers_are_in_step(self):
        try:
            async with admin_client(self.market.settings) as admin:
                topics = await admin.describe_topics()
        except InputError:
            return False
        await asyncio.sleep(1)
        return all(len(each["isr"]) == len(self.brokers) for topic in topics for each in topic["partitions"])

    async def _cut(self, links):
        for link in links:
            link.cut()
        await asyncio.sleep(self.random.uniform(0, 2))
        for link in links:
            link.mend()

    async def _empty_redis(self):
        with Redis.from_url(self.redis.url) as redis:
            redis.flushall()

    async def _restart_redis(self):
        self.redis.stop()
        await asyncio.sleep(self.random.uniform(0.5, 2))
        await asyncio.to_thread(self.redis.start)
