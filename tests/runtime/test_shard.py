"""The runtime's guarantees, shown with a toy service on SQLite and on PostgreSQL."""

import json
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from gridclear.calendars import AEST
from gridclear.errors import Refusal
from gridclear.messages.base import ClockAdvanced, Command, Event, Question, ResendQuarantined
from gridclear.model import Model, Number
from gridclear.runtime import Handlers, Service, Table, wire
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import FencedError
from gridclear.runtime.database import postgres_engine, sqlite_engine
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear.runtime.tables import PARKED, QUARANTINE
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import LAST_KEY

NOON = datetime(2022, 6, 5, 12, tzinfo=AEST)
HERE = Address("registry", 0)


class Entry(Model):
    text: str


class Note(Command):
    tag = "toy.note"
    text: str = ""
    amount: Number = Decimal(0)
    then: str = ""


class DryRun(Question):
    tag = "toy.dry_run"


class ToyNoted(Event):
    text: str
    needs: str = ""


LOG = Table("log", Entry)
toy = Handlers()


@toy.command(Note)
def note(ctx, command):
    entry = ctx.append(LOG, lambda _: Entry(text=command.text or str(command.amount)))
    if command.then == "refuse":
        raise Refusal("no", "No.")
    if command.then == "crash":
        raise KeyError("a fault")
    if command.then == "remind":
        ctx.schedule(command.text, NOON + timedelta(hours=int(command.text)), ToyNoted(text=f"due {command.text}"))
    return entry


@toy.command(DryRun)
def dry_run(ctx, _):
    return ctx.append(LOG, lambda number: Entry(text=number))


@toy.on(ToyNoted)
def noted(ctx, event):
    if event.needs:
        ctx.need(LOG, event.needs)
    ctx.append(LOG, lambda _: Entry(text=event.text))


class Runner:
    """Claims the partition afresh for every batch, so that nothing survives in memory."""

    def __init__(self, store):
        self.store = store
        self.catalogue = store.prepare([Service("registry", [toy])], None, 1)

    def shard(self):
        return Shard(self.catalogue, HERE, self.store)

    def deliver(self, *messages):
        shard = self.shard()
        shard.handle(m if isinstance(m, bytes) else wire.encode(m).encode() for m in messages)
        self.store.commit(shard.changes())

    def rows(self, table):
        return [table.model.model_validate_json(body) for _, body in self.store.scan(HERE, table.name, "", LAST_KEY)]

    def log(self):
        return [entry.text for entry in self.rows(LOG)]

    def outcome(self, name):
        return self.store.answers("registry", [name])[name].outcome


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.servers)])
def runner(request, tmp_path):
    if request.param == "sqlite":
        store = Store(sqlite_engine(tmp_path))
    else:
        store = Store(postgres_engine(request.getfixturevalue("deployment").settings.database_url.get_secret_value()))
    yield Runner(store)
    store.close()


def command(name, **fields):
    return Envelope(name, NOON, Note(**fields))


def event(number, text, sender="feeds.0", **fields):
    return Envelope(f"{sender}-{number}", NOON, ToyNoted(text=text, **fields), sender=sender, sequence=number)


def test_a_repeated_id_has_one_effect_and_other_content_under_it_is_refused(runner):
    runner.deliver(command("1", text="a"), command("1", text="a"))
    runner.deliver(command("1", text="a"), command("1", text="b"))
    assert (runner.log(), runner.outcome("1").result) == (["a"], {"text": "a"})
    answers = [wire.decode(text).message.outcome for _, text in runner.store.outbox(HERE, JOURNAL, 0, 10)]
    assert [(answer.status, answer.refusal and answer.refusal.code) for answer in answers] == [
        ("accepted", None),
        ("refused", "id_reused"),
    ]


def test_a_refusal_a_fault_and_a_question_leave_nothing_behind_in_their_batch(runner):
    failing = [
        command("2", text="x", then="refuse"),
        command("3", text="y", then="crash"),
        Envelope("4", NOON, DryRun()),
    ]
    runner.deliver(command("1", text="a"), *failing, command("5", text="b"))
    assert runner.log() == ["a", "b"]
    assert [runner.outcome(name).status for name in "234"] == ["refused", "quarantined", "accepted"]


def test_a_link_is_handled_in_order_and_once_however_it_arrives(runner):
    runner.deliver(event(3, "c"), event(1, "a"), event(1, "other", sender="futures.0"))
    runner.deliver(event(1, "a"), event(2, "b"), event(3, "c"))
    assert runner.log() == ["a", "other", "b", "c"]


def test_a_message_without_its_prerequisite_is_parked_and_blocks_nothing(runner):
    runner.deliver(event(1, "waits", needs=f"{2:012}"), event(2, "a"))
    assert runner.log() == ["a"]
    runner.deliver(event(3, "b"))
    assert (runner.log(), runner.rows(PARKED)) == (["a", "b", "waits"], [])


def test_unreadable_messages_are_quarantined_once_and_can_be_sent_again(runner):
    newer = wire.encode(event(1, "a")).replace('"version":1', '"version":2').encode()
    junk = [b"\xff\x00", b"", b"[" * 100_000, b'{"chunk_of":1}', newer]
    runner.deliver(*junk, *junk, event(2, "b"))
    held = runner.rows(QUARANTINE)
    assert (runner.log(), len(held)) == (["b"], 5)
    name = next(row.id for row in held if "newer gridclear" in row.reason)
    mended = ResendQuarantined(id=name, replacement=wire.encode(event(1, "a")))
    runner.deliver(*(Envelope(str(n), NOON, r) for n, r in enumerate([ResendQuarantined(id=name), mended, mended])))
    assert runner.log() == ["b", "a"]
    assert [runner.outcome(name).refusal.code for name in "02"] == ["still_unreadable", "not_quarantined"]


def test_a_large_message_travels_in_chunks_in_any_order(runner):
    text = "0123456789" * 200_000
    parts = wire.records(wire.encode(command("1", text=text)), NOON)
    assert len(parts) == 4 and max(map(len, parts)) < 2**20
    for part in reversed(parts):
        runner.deliver(part)
    assert runner.log() == [text]


def test_a_json_number_does_not_pass_through_a_float(runner):
    sent = json.dumps({"id": "1", "type": "toy.note", "at": NOON.isoformat(), "by": "operator", "body": {"amount": 0}})
    runner.deliver(sent.replace(": 0}", ": 123456789012.123456789}").encode())
    assert runner.log() == ["123456789012.123456789"]


def test_deadlines_fire_once_in_order_and_a_late_command_cannot_get_ahead_of_them(runner):
    runner.deliver(*(command(hours, text=hours, then="remind") for hours in "319"))
    tick = Envelope("tick", NOON, ClockAdvanced(to=NOON + timedelta(hours=3)))
    runner.deliver(tick, tick, command("late", text="late"))
    assert runner.log()[3:] == ["due 1", "due 3", "late"]
    assert runner.outcome("late").at == tick.message.to


def test_the_old_owner_cannot_commit_once_the_partition_is_claimed(runner):
    old = runner.shard()
    old.handle([command("1", text="stale")])
    runner.deliver(command("2", text="new"))
    with pytest.raises(FencedError):
        runner.store.commit(old.changes())
    assert runner.log() == ["new"]


def test_an_old_owner_whose_deadlines_have_fired_elsewhere_is_simply_fenced(runner):
    runner.deliver(command("1", text="1", then="remind"))
    old, tick = runner.shard(), Envelope("tick", NOON, ClockAdvanced(to=NOON + timedelta(hours=3)))
    runner.deliver(tick)
    old.handle([tick])
    with pytest.raises(FencedError):
        runner.store.commit(old.changes())
    assert runner.log() == ["1", "due 1"]
