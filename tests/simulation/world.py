"""A deployment in one thread: production partitions and handlers, on a simulated Kafka, store and network.

Each owner of a partition is a generator that stops between steps. A seeded scheduler picks what happens next: a step
of any owner, the delivery of any record, or a fault.
"""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from gridclear.runtime import wire, witnesses
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.changes import FencedError, StoreUnavailableError, WentBackError
from gridclear.runtime.shard import Shard
from gridclear_cli.recovery import commands_in, in_turn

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
    going_back: float = 0  # the store returns to an earlier moment, as after a failover to a replica that lagged


@dataclass(eq=False)
class Owner:
    address: tuple
    position: int
    life: float = float("inf")  # steps left to a stale one
    asleep_until: int = 0
    version: int = 0  # the highest that it has seen stored
    handled: int = 0  # the offset that it has seen stored
    unconfirmed: int = 0
    is_idle: bool = False
    steps: object = field(default=None, repr=False)


class World:
    def __init__(self, catalogue, store, random, faults):
        self.catalogue, self.store, self.random, self.faults = catalogue, store, random, faults
        self.happened = Counter()
        self.trace = hashlib.sha256()
        self._now = self._appended = 0
        store.is_failing = lambda: self._chance("outage")
        self._open_namespace()

    def _open_namespace(self):
        self.store.rewind()
        self.topics = defaultdict(list)
        self._sent_at = defaultdict(list)  # of each record
        self._cached = Counter()  # the version that Redis has of each partition with live values
        self._earlier = [self.store.fork()]  # what the store could go back to
        self._has_gone_back = False
        self._saved = Counter()  # the consumer groups' offsets
        self._owners = {}
        self._stale = []
        self._network = []  # (owner, destination, record)
        self._echoes = []  # duplicates, which may arrive long afterwards

    def _chance(self, fault):
        strikes = (chance := getattr(self.faults, fault)) and self.random.random() < chance
        self.happened[fault] += bool(strikes)
        return strikes

    def send(self, envelope):
        to = self.catalogue.destination(envelope.message, envelope.by)
        for record in wire.records(wire.encode(envelope), envelope.at):
            self._append(to, record)

    def _append(self, to, record):
        self._appended += 1
        self.topics[to].append(record)
        self._sent_at[to].append(self._appended)
        if to != JOURNAL:
            if to not in self._owners:
                self._assign(to)
            if self._chance("duplicate"):
                self._echoes.append((to, record))

    def _assign(self, address):
        owner = self._owners[address] = Owner(address, self._saved[address])
        owner.steps = self._own(owner)

    def _own(self, owner):
        """What `ShardRunner` does, with a stop wherever a process could die."""
        address, store, log = owner.address, self.store, self.topics[owner.address]
        witnesses.check_version(address, store.shards[address][0], max(owner.version, self._cached[address]))
        shard = Shard(self.catalogue, address, store)
        witnesses.check_offset(
            address, shard.offset, owner.handled if owner.version else self._saved[address], len(log)
        )
        if not shard.offset:
            owner.position = 0
        owner.version, owner.handled = shard.version, shard.offset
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
            shard.offset = max(shard.offset, owner.position)
            yield
            witnesses.check_senders(address, witnesses.numbers_in_hand(shard.received, shard.rows), store.progress())
            store.commit(changes := shard.changes())
            shard.committed()
            owner.version, owner.handled = shard.version, shard.offset
            if self.faults.going_back:
                self._earlier.append(store.fork())
            yield
            yield from self._publish(owner, [(to, wire.encode(sent)) for to, sent in changes.outbox])
            if shard.service.live_sources:
                self._cached[address] = max(self._cached[address], shard.version)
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
        except WentBackError:
            self._recover()
            return
        except (FencedError, StoreUnavailableError) as error:
            self.happened["fenced"] += isinstance(error, FencedError)
            if owner in self._stale and owner.life > 0:  # it does not know yet, so it claims the partition back
                owner.position, owner.is_idle, owner.steps = self._saved[owner.address], False, self._own(owner)
            else:
                self._end(owner)
                again = self._owners[owner.address]  # it has not died
                again.version, again.handled = owner.version * self._has_gone_back, owner.handled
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

    def _go_back(self):
        """Sometimes every process dies with the database, and Redis too."""
        del self._earlier[self.random.randrange(len(self._earlier)) + 1 :]
        self.store.go_back_to(self._earlier[-1])
        self._has_gone_back = True
        if self.random.random() < 0.3:
            self._cached.clear()
            while self._stale:
                self._end(self._stale[0])
            for owner in list(self._owners.values()):
                self._end(owner)

    def _keep_up(self):
        """The checks that each owner makes every two seconds."""
        progress = self.store.progress()
        try:
            for address, owner in self._owners.items():
                witnesses.check_version(address, self.store.shards[address][0], owner.version)
                witnesses.check_senders(address, progress[address].received, progress)
        except WentBackError:
            self._recover()

    def _recover(self):
        """The market has stopped, and its operator runs `gridclear recover`."""
        if not self._has_gone_back:
            raise NeverRestsError("the market stopped, though its store had not gone back")
        self.happened["recovered"] += 1
        self.faults, lost = replace(self.faults, going_back=0), []
        for to in self.catalogue.addresses():
            commands = commands_in(to, zip(self._sent_at[to], self.topics[to], strict=True))
            lost.append([sent for sent in commands if sent[1].id not in self.store.inbox(to.service)])
        self._open_namespace()
        for address in self.catalogue.addresses():
            self._assign(address)
        self.rest()
        for command in in_turn(lost):
            self.send(command)
            self.rest()

    def step(self):
        """Let one thing happen. Returns False when nothing can."""
        self._now += 1
        if self._chance("going_back"):
            self._go_back()
        if self._has_gone_back and self.random.random() < 0.02:
            self._keep_up()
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
            self._keep_up()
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
