"""A deployment in one thread: production partitions and handlers, on a simulated Kafka, store and network.

Each owner of a partition is a generator that stops between steps. A seeded scheduler picks what happens next: a step
of any owner, the delivery of any record, or a fault.
"""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime

from gridclear.runtime import wire
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.changes import FencedError, StoreUnavailableError
from gridclear.runtime.shard import Shard

MAX_STEPS = 200_000  # without coming to rest
_CHUNKED_AT = datetime(2030, 1, 1, tzinfo=UTC)


class NeverRestsError(Exception):
    pass


@dataclass(frozen=True)
class Faults:
    """The chance of each, at each opportunity."""

    crash: float = 0
    stale_owner: float = 0  # the partition is given to another process, and this one carries on for a while
    outage: float = 0  # a read from the store fails
    duplicate: float = 0
    delay: float = 0  # a partition stands still while the others go on
    reorder: bool = False  # records overtake one another, even on one link


@dataclass(eq=False)
class Owner:
    address: tuple
    position: int
    life: float = float("inf")  # steps left to a stale one
    asleep_until: int = 0
    unconfirmed: int = 0
    is_idle: bool = False
    steps: object = field(default=None, repr=False)


class World:
    def __init__(self, catalogue, store, random, faults):
        self.catalogue, self.store, self.random, self.faults = catalogue, store, random, faults
        self.topics = defaultdict(list)
        self.happened = Counter()
        self.trace = hashlib.sha256()
        self._saved = Counter()  # the consumer groups' offsets
        self._owners = {}
        self._stale = []
        self._network = []  # (owner, destination, record)
        self._echoes = []  # duplicates, which may arrive long afterwards
        self._now = 0
        store.is_failing = lambda: self._chance("outage")

    def _chance(self, fault):
        strikes = (chance := getattr(self.faults, fault)) and self.random.random() < chance
        self.happened[fault] += bool(strikes)
        return strikes

    def send(self, envelope):
        to = self.catalogue.destination(envelope.message, envelope.by)
        for record in wire.records(wire.encode(envelope), envelope.at):
            self._append(to, record)

    def _append(self, to, record):
        self.topics[to].append(record)
        if to != JOURNAL:
            if to not in self._owners:
                self._assign(to)
            if self._chance("duplicate"):
                self._echoes.append((to, record))

    def _assign(self, address):
        owner = self._owners[address] = Owner(address, self._saved[address])
        owner.steps = self._own(owner)

    def _own(self, owner):
        """What `Partition` does, with a stop wherever a process could die."""
        address, store, log = owner.address, self.store, self.topics[owner.address]
        shard = Shard(self.catalogue, address, store)
        yield
        yield from self._publish(owner, [(to, text) for (to, _), text in store.outbox(address).items()])
        while True:
            published = shard.sent.get(str(JOURNAL), 0)
            store.prune_outbox(
                address,
                lambda to, number, published=published: (
                    number <= (published if to == JOURNAL else store.shards[to][1].received.get(str(address), 0))
                ),
            )
            while owner.position == len(log):
                owner.is_idle = True
                yield
            owner.is_idle = False
            batch = log[owner.position : owner.position + self.random.choice((1, 2, 5, 500))]
            owner.position += len(batch)
            shard.handle(batch)
            yield
            store.commit(changes := shard.changes())
            shard.committed()
            yield
            texts = [(to, store.outbox(address).get((to, sent.sequence))) for to, sent in changes.outbox]
            yield from self._publish(owner, [(to, text) for to, text in texts if text])
            if owner.life == float("inf") and self.random.random() < 0.5:  # Kafka refuses a stale owner's offset
                self._saved[address] = owner.position

    def _publish(self, owner, texts):
        records = [(owner, to, record) for to, text in texts for record in wire.records(text, _CHUNKED_AT)]
        self._network += records
        owner.unconfirmed += len(records)
        if records:
            yield

    def _can_step(self, owner):
        return not owner.unconfirmed and not (owner.is_idle and owner.position == len(self.topics[owner.address]))

    def _end(self, owner):
        """What it had not yet got to Kafka may be lost, or may still arrive."""
        self._network = [sent for sent in self._network if sent[0] is not owner or self.random.random() < 0.5]
        if owner in self._stale:
            self._stale.remove(owner)
            self._end(self._owners[owner.address])  # whose upkeep notices that another has written, and reads afresh
        else:
            self._assign(owner.address)

    def _step(self, owner):
        self.trace.update(f"{self._now} {owner.address} {owner.position}".encode())
        owner.life -= 1
        try:
            next(owner.steps)
        except (FencedError, StoreUnavailableError) as error:
            self.happened["fenced"] += isinstance(error, FencedError)
            if owner in self._stale and owner.life > 0:  # it does not know yet, so it claims the partition back
                owner.position, owner.is_idle, owner.steps = self._saved[owner.address], False, self._own(owner)
            else:
                self._end(owner)
            return
        if owner.life <= 0 or self._chance("crash"):
            self._end(owner)
        elif owner not in self._stale and self._chance("stale_owner"):
            owner.life, owner.asleep_until = self.random.randint(1, 12), self._now + self.random.randint(0, 40)
            self._stale.append(owner)
            self._assign(owner.address)
        elif self._chance("delay"):
            owner.asleep_until = self._now + self.random.randint(10, 300)

    def _deliver(self):
        for _ in range(self.random.randint(1, len(self._network))):
            index = self.random.randrange(len(self._network)) if self.faults.reorder else 0
            owner, to, record = self._network.pop(index)
            owner.unconfirmed -= 1
            self._append(to, record)

    def step(self):
        """Let one thing happen. Returns False when nothing can."""
        self._now += 1
        if self._echoes and self.random.random() < 0.05:
            self._append(*self._echoes.pop(self.random.randrange(len(self._echoes))))
        able = [owner for owner in (*self._owners.values(), *self._stale) if self._can_step(owner)]
        awake = [owner for owner in able if owner.asleep_until <= self._now]
        if self._network and self.random.randint(0, len(awake)) == 0:
            self._deliver()
        elif awake:
            self._step(self.random.choice(awake))
        elif able:
            self._now = min(owner.asleep_until for owner in able)
        else:
            return False
        return True

    def rest(self):
        for _ in range(MAX_STEPS):
            if not self.step():
                return
        raise NeverRestsError(f"still busy after {MAX_STEPS:,} steps")

    def finish(self):
        """The faults stop, every stale owner dies and every duplicate arrives."""
        self.faults = Faults()
        while self._stale:
            self._end(self._stale[0])
        while self._echoes:
            self._append(*self._echoes.pop())
        self.rest()
