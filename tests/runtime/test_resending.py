"""A message that is quarantined, overtaken and sent again."""

from itertools import permutations

import pytest

from gridclear.messages.base import MESSAGE_TYPES, ResendQuarantined
from gridclear.messages.registry import ParticipantChanged
from gridclear.reference.directory import PARTICIPANTS
from gridclear.runtime import quarantine, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.shard import Shard
from gridclear.runtime.wire import Envelope
from tests.operations.support import do

HERE = Address("settlement", 0)


@pytest.mark.parametrize("order", [*permutations([0]), *permutations([0, 1]), *permutations([0, 1, 2])])
async def test_the_latest_state_stands_whatever_is_sent_again_and_in_any_order(market, order):
    sent = []
    market.on_sent = lambda outbox: sent.extend(envelope.message for _, envelope in outbox)
    await do(market, "participant.register", id="GEN")
    first = next(message for message in sent if isinstance(message, ParticipantChanged))
    shard = Shard(market.catalogue, HERE, market.store)
    start, texts, records = shard.received["registry.0"] + 1, [], []
    for n in range(3):
        event = first.but(participant=first.participant.but(name=f"Name {n}"))
        texts.append(wire.encode(Envelope(f"m{n}", market.now(), event, sender="registry.0", sequence=start + n)))
        records.append((texts[n].replace('"body":{', '"body":{"added":1,') if n in order else texts[n]).encode())
    shard.handle(records)
    for n in order:
        resend = market.envelope(ResendQuarantined(id=quarantine.name_for(HERE, records[n]), replacement=texts[n]))
        shard.handle([resend])
        assert shard.inbox.get(resend.id).outcome.status == "accepted"
    assert shard.rows.get(PARTICIPANTS, "GEN").name == "Name 2"


def test_each_subject_is_named_by_fields_that_its_event_has():
    for tag, paths in quarantine._STATES.items():
        assert {path.partition(".")[0] for path in paths} <= MESSAGE_TYPES[tag].model_fields.keys()
