"""Shards in one process, which hand messages straight to each other. Nothing here commits."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import cast

from gridclear.messages.base import Command, Outcome
from gridclear.runtime import wire
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import Answer, Outgoing
from gridclear.runtime.inbox import outcome_for
from gridclear.runtime.service import Catalogue
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear.runtime.tracing import shard_class
from gridclear.runtime.wire import Envelope


class LocalShards(dict[Address, Shard]):
    """Each is claimed when it is first needed. With `in_pieces` a `later` event is left for `resume`."""

    def __init__(self, catalogue: Catalogue, store: Store, as_bytes: bool = False, in_pieces: bool = False) -> None:
        """Data from a Kafka deployment may have messages on their way, and those are delivered first."""
        self._catalogue, self._store, self._as_bytes, self._in_pieces = catalogue, store, as_bytes, in_pieces
        self.touched: dict[Address, Shard] = {}
        self._mail: dict[Address, list[Envelope | bytes]] = defaultdict(list)
        self.put_off: list[tuple[Shard, Outgoing]] = []  # `later` events, with their senders
        progress = store.progress()
        for sender, reached in progress.items():
            for to, other in progress.items():
                received, sent = other.received.get(str(sender), 0), reached.sent.get(str(to), 0)
                if received < sent:
                    self._mail[to] += [text.encode() for _, text in store.outbox(sender, to, received, sent)]

    def __missing__(self, address: Address) -> Shard:
        shard = self[address] = shard_class()(self._catalogue, address, self._store)
        return shard

    def _post(self, to: Address, envelope: Envelope) -> None:
        self._mail[to] += wire.records(wire.encode(envelope), envelope.at) if self._as_bytes else [envelope]

    def handle(
        self, envelopes: Sequence[Envelope], on_sent: Callable[[Sequence[Outgoing]], None] | None = None
    ) -> list[Outcome]:
        """Handle commands, and all that follows from them in every service."""
        firsts = [self._catalogue.destination(cast("Command", each.message), each.by) for each in envelopes]
        for to, envelope in zip(firsts, envelopes, strict=True):
            self._post(to, envelope)
        while self._mail:
            to = next(iter(self._mail))
            shard = self.touched[to] = self[to]
            shard.handle(self._mail.pop(to))
            for sent in (sent for sent in shard.outbox if sent.to != JOURNAL):
                if self._in_pieces and getattr(sent.envelope.message, "later", False):
                    self.put_off.append((shard, sent))
                else:
                    self._post(*sent)
            if on_sent:
                on_sent(shard.outbox)
            shard.outbox.clear()
        return [outcome_for(sent, self._answer(to, sent.id)) for to, sent in zip(firsts, envelopes, strict=True)]

    def resume(self, sent: Outgoing) -> None:
        """An event that was put off is delivered by the next `handle`."""
        self._post(*sent)

    def _answer(self, first: Address, command_id: str) -> Answer | None:
        """The command may have been passed on to another of its service's partitions."""
        for address, shard in self.touched.items():
            if address.service == first.service and (found := shard.inbox.uncommitted(command_id)):
                return found
        return self[first].inbox.get(command_id)
