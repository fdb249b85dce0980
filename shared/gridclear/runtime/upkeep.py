"""Housekeeping in SQL: what is pruned, and what the metrics read."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import timedelta
from itertools import product

from sqlalchemy import ColumnElement, Connection, delete, func, select, tuple_, update

from gridclear.messages.base import Outcome, Question
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import INBOX_HORIZON, Progress, StoreUnavailableError
from gridclear.runtime.schema import with_guests
from gridclear.runtime.service import Catalogue
from gridclear.runtime.statements import upsert
from gridclear.runtime.store import Store
from gridclear.runtime.tables import QUARANTINE, key

log = logging.getLogger(__name__)

QUESTION_SECONDS = 600  # a question has no effect to repeat, so its answer is kept only for whoever is waiting
PRUNE_EVERY_SECONDS = 300
SCENARIO_STEP = "scenario-"  # begins the ids by which a book that is served again knows what it has played
HELD = (QUARANTINE.name, '"status":"held"')
_PAGE = 500
_HALTS = "halts"  # among the registry's rows, by namespace
_TOPICS = "topics"  # likewise, by namespace and service
_RECENT = 5_000  # messages on a link, among which a waiting command's effects are looked for


def rewind_all(connection: Connection, store: Store, services: Collection[str]) -> None:
    """These services' topics are new, so their offsets start again. Any running owner is fenced, and reads that."""
    shards = store.schema.shards
    for row in connection.execute(select(shards).where(shards.c.service.in_(services)).with_for_update()).all():
        if (progress := Progress.model_validate_json(row.progress)).offset:
            fresh = {"version": row.version + 1, "progress": progress.but(offset=0).model_dump_json()}
            connection.execute(
                update(shards).where(shards.c.service == row.service, shards.c.shard == row.shard), fresh
            )


def rewind(store: Store, services: Collection[str]) -> None:
    with store.connection(transaction=True) as connection:
        rewind_all(connection, store, services)


def note_topics(store: Store, namespace: str, ids: Mapping[str, str], shortened: Collection[str]) -> list[str]:
    """Remember the id of each service's topic. Returns the services whose topic is another, or has lost its end.

    Their offsets are rewound in the same transaction.
    """
    records, renewed = store.schema.services["registry"].records, []
    with store.connection(transaction=True) as connection:
        rows = connection.execute(
            select(records.c.key, records.c.body).where(records.c.shard == 0, records.c.kind == _TOPICS)
        )
        known = {name: json.loads(body)["id"] for name, body in rows}
        for service in sorted({*ids, *shortened}):
            name, found = key(namespace, service), ids.get(service)
            if is_lost := service in shortened or known.get(name) not in (None, found):
                renewed.append(service)
            if is_lost or known.get(name) != found:
                body = json.dumps({"id": found, "lost_at": int(time.time()) if is_lost else 0})
                row = {"shard": 0, "kind": _TOPICS, "key": name, "body": body}
                connection.execute(upsert(store.engine.dialect.name, records), row)
        rewind_all(connection, store, renewed)
    return renewed


def topics_lost_at(store: Store, namespace: str) -> dict[str, int]:
    """When each service's topic was last found to have gone back, in seconds since 1970, or 0 if never."""
    rows = store.scan(Address("registry", 0), _TOPICS, prefix := key(namespace, ""), prefix + "~")
    return {name.removeprefix(prefix): json.loads(body)["lost_at"] for name, body in rows}


def last_written(store: Store) -> int | None:
    """When a command was last answered, by the time of day then. A live clock sends one each minute."""
    with store.connection() as connection:
        times = [connection.scalar(select(func.max(each.inbox.c.written))) for each in store.schema.services.values()]
    return max(filter(None, times), default=None)


def version_of(store: Store, address: Address) -> int:
    shards = store.schema.shards
    query = select(shards.c.version).where(shards.c.service == address.service, shards.c.shard == address.shard)
    with store.connection() as connection:
        return int(connection.execute(query).scalar_one())


def halt(store: Store, namespace: str, reason: str) -> None:
    """Stop every service that uses this database with these topics, now and after any restart."""
    row = {"shard": 0, "kind": _HALTS, "key": namespace, "body": json.dumps({"reason": reason})}
    with store.connection() as connection:
        connection.execute(upsert(store.engine.dialect.name, store.schema.services["registry"].records), row)


def why_halted(store: Store, namespace: str) -> str | None:
    body = store.get(Address("registry", 0), _HALTS, namespace)
    return json.loads(body)["reason"] if body else None


def database_time(store: Store) -> int:
    with store.connection() as connection:
        return int(connection.execute(select(store.schema.now)).scalar_one())


def owed(store: Store, commands: Collection[str]) -> dict[str, list[str]]:
    """For each of these commands, the services that have yet to handle a message that it set off. PostgreSQL only."""
    progress, found = store.progress(), dict[str, list[str]]()
    as_written = {json.dumps(name): name for name in commands}
    with store.connection() as connection:
        for (sender, reached), (to, receiver) in product(progress.items(), repeat=2):
            if (sent := reached.sent.get(str(to), 0)) > (done := receiver.received.get(str(sender), 0)):
                outbox = store.schema.services[sender.service].outbox.c
                cause = func.substring(func.substr(outbox.wire, 1, 2000), '"correlation":(".*?"),"sender"')
                waiting = (outbox.shard == sender.shard, outbox.destination == str(to))
                query = select(cause).where(*waiting, outbox.sequence > max(done, sent - _RECENT))
                for name in as_written.keys() & set(connection.scalars(query)):
                    found.setdefault(as_written[name], []).append(to.service)
    return found


def outbox_age_seconds(store: Store, address: Address, progress: Mapping[Address, Progress]) -> int:
    """How long the oldest message from here has waited for its receiver to commit it."""
    outbox, ages = store.schema.services[address.service].outbox, [0]
    with store.connection() as connection:
        for to, receiver in progress.items():
            if progress[address].sent.get(str(to), 0) > (done := receiver.received.get(str(address), 0)):
                row = (outbox.c.shard == address.shard, outbox.c.destination == str(to), outbox.c.sequence == done + 1)
                ages.append(connection.scalar(select(store.schema.now - outbox.c.written).where(*row)) or 0)
    return max(ages)


def count_rows(store: Store, service: str, table: str, containing: str = "") -> int:
    records, shards = store.schema.services[service].records, store.schema.shards
    own = records.c.shard.in_(select(shards.c.shard).where(shards.c.service == service))  # lets the key's index serve
    query = select(func.count()).where(own, records.c.kind == table, records.c.body.contains(containing))
    with store.connection() as connection:
        return connection.scalar(query) or 0


def _answers(store: Store, service: str, *where: ColumnElement[bool]) -> Iterator[list[Outcome]]:
    inbox = store.schema.services[service].inbox
    query = select(inbox.c.written, inbox.c.id, inbox.c.outcome).where(*where).order_by(inbox.c.written, inbox.c.id)
    after = (0, "")
    while True:
        with store.connection() as connection:
            page = query.where(inbox.c.written >= after[0], tuple_(inbox.c.written, inbox.c.id) > after).limit(_PAGE)
            rows = connection.execute(page).all()
        if not rows:
            return
        after = (rows[-1].written, rows[-1].id)
        yield [Outcome.model_validate_json(row.outcome) for row in rows]


def _forget(store: Store, service: str, which: Callable[[Outcome], bool], *where: ColumnElement[bool]) -> int:
    inbox, count = store.schema.services[service].inbox, 0
    for page in _answers(store, service, *where):
        settled = (outcome for outcome in page if outcome.status in ("accepted", "refused"))
        if ids := [outcome.id for outcome in settled if which(outcome) and not outcome.id.startswith(SCENARIO_STEP)]:
            with store.connection(transaction=True) as connection:
                count += connection.execute(delete(inbox).where(inbox.c.id.in_(ids))).rowcount
    return count


def prune_inbox(store: Store, catalogue: Catalogue, service: str, look_back_seconds: int) -> int:
    """Forget answers that nobody can need, and count them.

    A command's answer goes only when it is past the horizon by the time of day and by the clock of every partition,
    each of which would then refuse a repeat as too old.
    """
    inbox, now, horizon = store.schema.services[service].inbox, store.schema.now, INBOX_HORIZON // timedelta(seconds=1)
    questions = {tag for tag, kind in catalogue.commands.items() if issubclass(kind, Question)}
    recent = inbox.c.written.between(now - QUESTION_SECONDS - look_back_seconds, now - QUESTION_SECONDS)
    count = _forget(store, service, lambda outcome: outcome.do in questions, recent)
    clocks = [progress.clock for address, progress in store.progress().items() if address.service == service]
    slowest = min(int(clock.timestamp()) if clock else 0 for clock in clocks)
    old = (inbox.c.written < now - horizon, inbox.c.received < slowest - horizon)
    return count + _forget(store, service, lambda _: True, *old)


async def keep_pruning(store: Store, catalogue: Catalogue, services: Collection[str]) -> None:
    pruned_at = time.monotonic() - 24 * 3600  # questions from before that are left to the horizon
    while True:
        began = time.monotonic()
        try:
            for service in with_guests(services, catalogue.services):
                look_back = int(time.monotonic() - pruned_at) + 60
                await asyncio.to_thread(prune_inbox, store, catalogue, service, look_back)
            pruned_at = began
        except StoreUnavailableError as error:
            log.warning("Pruning will be tried again: %s", error)
        await asyncio.sleep(PRUNE_EVERY_SECONDS)
