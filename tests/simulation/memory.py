"""A store in memory with the SQL store's promises: whole commits, fencing, and one inbox row for an id."""

from gridclear.runtime import wire
from gridclear.runtime.changes import FencedError, Progress, StoreUnavailableError
from gridclear_market.audit.books import Books


class MemoryStore:
    def __init__(self, addresses):
        self.shards = dict.fromkeys(addresses, (0, Progress()))
        self.tables = {}
        self.is_failing = lambda: False
        self._own = set()  # the tables that no fork shares

    def fork(self):
        """An independent copy. Tables are shared until one side writes to them."""
        copy = type(self)(())
        copy.shards, copy.tables, self._own = dict(self.shards), dict(self.tables), set()
        return copy

    def go_back_to(self, earlier):
        self.shards, self.tables, self._own = dict(earlier.shards), dict(earlier.tables), set()

    def rewind(self):
        self.shards = {at: (version, progress.but(offset=0)) for at, (version, progress) in self.shards.items()}

    def _writable(self, name):
        if name not in self._own:
            self._own.add(name)
            self.tables[name] = dict(self.tables.get(name, {}))
        return self.tables[name]

    def _readable(self, name):
        if self.is_failing():
            raise StoreUnavailableError("a simulated outage")
        return self.tables.get(name, {})

    def claim(self, address):
        version, progress = self.shards[address]
        self.shards[address] = version + 1, progress
        return self.shards[address]

    def get(self, address, table, key):
        return self._readable((address, table)).get(key)

    def scan(self, address, table, first, before):
        return sorted(row for row in self._readable((address, table)).items() if first <= row[0] < before)

    def answers(self, service, ids):
        inbox = self._readable(("inbox", service))
        return {name: inbox[name] for name in ids if name in inbox}

    def is_taken(self, service, ids):
        return any(name in self.tables.get(("inbox", service), ()) for name in ids)

    def commit(self, changes):
        address = changes.address
        if (self.shards[address][0], self.shards[address][1].offset) != (changes.version, changes.follows):
            raise FencedError(str(address))
        if self.is_taken(address.service, changes.new_answers):
            raise StoreUnavailableError("another partition has taken the id")
        self.shards[address] = changes.version + 1, Progress.model_validate_json(changes.progress.model_dump_json())
        for (table, key), body in changes.rows.items():
            if body is None:
                self._writable((address, table)).pop(key, None)
            else:
                self._writable((address, table))[key] = body
        if answers := changes.new_answers | changes.changed_answers:
            self._writable(("inbox", address.service)).update(answers)
        for to, envelope in changes.outbox:
            self._writable(("outbox", address))[to, envelope.sequence] = wire.encode(envelope)

    def progress(self):
        return {address: progress for address, (_, progress) in self.shards.items()}

    def outbox(self, address):
        return self.tables.get(("outbox", address), {})

    def prune_outbox(self, address, is_done):
        if done := [name for name in self.outbox(address) if is_done(*name)]:
            for name in done:
                del self._writable(("outbox", address))[name]

    def inbox(self, service):
        return self.tables.get(("inbox", service), {})

    def books(self):
        def read(service, table):
            own = (address for address in self.shards if address.service == service)
            return [row for address in own for row in self.tables.get((address, table), {}).items()]

        progress = {str(address): found.model_dump() for address, found in self.progress().items()}
        pending = {
            service: [name for name, answer in self.inbox(service).items() if answer.outcome.status == "pending"]
            for service, _ in self.shards
        }
        return Books(read, progress, pending)
