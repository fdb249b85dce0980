"""A message that is quarantined, overtaken and sent again."""

from datetime import date
from itertools import permutations
from typing import get_args

import pytest

from gridclear.messages.base import MESSAGE_TYPES, ResendQuarantined
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.registry import ParticipantChanged
from gridclear.nem.terms import MeterDay, PriceRun
from gridclear.reference import market_data
from gridclear.reference.directory import PARTICIPANTS
from gridclear.runtime import Context, overtaking, quarantine, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.shard import Shard
from gridclear.runtime.tables import NEWEST
from gridclear.runtime.wire import Envelope
from tests.operations.support import do

HERE = Address("settlement", 0)
DAY = date(2030, 6, 2)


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
    for tag, collections in overtaking.DATA.items():
        for field, naming in collections.items():
            item = get_args(MESSAGE_TYPES[tag].model_fields[field].annotation)[0]
            assert all(name in item.model_fields for name in naming)


def _prices(first_slot, *rrp):
    return PricesPublished(runs=(PriceRun(region="NSW1", day=DAY, first_slot=first_slot, rrp=rrp),))


def _readings(**mwh):
    return MeterDataPublished(days=tuple(MeterDay(meter=name, day=DAY, mwh=48 * (x,)) for name, x in mwh.items()))


@pytest.mark.parametrize("order", [(0,), (1,), (0, 1), (1, 0), (0, 2), (2, 1, 0)])
@pytest.mark.parametrize("kind", ["prices", "readings"])
async def test_resent_data_fills_only_what_no_later_message_gave(market, kind, order):
    events = {
        "prices": [_prices(0, 1, 1, 1, 1), _prices(1, 2, 2), _prices(2, 3)],
        "readings": [_readings(A=1, B=1, C=1, D=1), _readings(B=2, C=2), _readings(C=3)],
    }[kind]
    shard = Shard(market.catalogue, HERE, market.store)
    texts = [
        wire.encode(Envelope(f"m{n}", market.now(), event, sender="feeds.0", sequence=n + 1))
        for n, event in enumerate(events)
    ]
    records = [(t.replace('"body":{', '"body":{"added":1,') if n in order else t).encode() for n, t in enumerate(texts)]
    shard.handle(records)
    for n in order:
        resend = market.envelope(ResendQuarantined(id=quarantine.name_for(HERE, records[n]), replacement=texts[n]))
        shard.handle([resend])
        assert shard.inbox.get(resend.id).outcome.status == "accepted"
    ctx = Context(shard, market.now())
    if kind == "prices":
        assert market_data.prices(ctx, DAY, "NSW1").rrp[:5] == (1, 2, 3, 1, None)
    else:
        assert [market_data.reading(ctx, DAY, meter).mwh[0] for meter in "ABCD"] == [1, 2, 3, 1]
    assert ctx.scan(quarantine.OVERTAKERS) == ctx.scan(NEWEST) == []


def test_a_mapping_of_readings_loses_only_the_facilities_that_were_given_again_for_its_day():
    tag, old = "MeteredSchedulesPublished", {"day": "2030-06-02", "mwh": {"A": "1", "B": "1"}}
    later = [{"day": "2030-06-02", "mwh": {"B": "2"}}, {"day": "2030-06-03", "mwh": {"A": "2"}}]
    replaced = {name for body in later for name in overtaking.subjects(tag, body)}
    assert overtaking.without(tag, old, replaced) == {"day": "2030-06-02", "mwh": {"A": "1"}}
    assert overtaking.without(tag, later[0], replaced) is None
