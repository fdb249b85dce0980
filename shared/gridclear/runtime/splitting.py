"""Moves a stopped market to more partitions, in one transaction.

The new count is a multiple of the old, so all that a partition will own was in one old partition: its parent. Each
takes its share of its parent's rows. A partitioned service says what that is, in `share` of its module `splitting`.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec

from sqlalchemy import Connection, delete, insert, select, update

from gridclear.errors import InputError
from gridclear.runtime import quarantine, tables
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Progress
from gridclear.runtime.schema import GUESTS
from gridclear.runtime.service import Catalogue
from gridclear.runtime.statements import upsert
from gridclear.runtime.store import Store
from gridclear.runtime.tables import Table, Timer
from gridclear.runtime.upkeep import HELD

Share = Callable[[str, str, str, Callable[[str], bool], Callable[[str, str], str | None]], str | None]

_STAY = {
    table.name for table in (tables.NOTICES, tables.QUARANTINE, tables.NEWEST, quarantine.OVERTAKERS, tables.CHUNKS)
}
_PAGE = 500


@cache
def _copied() -> set[str]:
    """The tables that every partition has whole."""
    modules = (import_module(f"gridclear.reference.{name}") for name in ("directory", "market_data", "wem"))
    found = (each for module in modules for each in vars(module).values() if isinstance(each, Table))
    return {tables.COUNTERS.name, *(table.name for table in found)}


def _share_of(service: str) -> Share:
    def refuse(*_: object) -> None:
        raise InputError(f"The {service} service has rows that cannot be divided. Nothing has been changed.")

    return (
        import_module(name).share
        if find_spec(name := f"gridclear_{GUESTS.get(service, service)}.splitting")
        else refuse
    )


def require_multiple(old: int, new: int) -> None:
    if new <= old or new % old or new > 256:
        raise InputError(f"This market has {old} partitions, and can move only to a multiple of that, up to 256.")


def _require_rest(
    store: Store, connection: Connection, catalogue: Catalogue, progress: dict[Address, Progress]
) -> None:
    """A message that is still to be handled was addressed by the old count."""
    for to in (address for address in progress if catalogue.services[address.service].partitioned):
        records = store.schema.services[to.service].records.c
        held = (records.kind == HELD[0]) & records.body.contains(HELD[1])
        waiting = select(records.key).where(records.shard == to.shard, held | (records.kind == tables.PARKED.name))
        is_behind = any(p.sent.get(str(to), 0) > progress[to].received.get(str(at), 0) for at, p in progress.items())
        if is_behind or connection.scalar(waiting.limit(1)):
            raise InputError(
                f"{to} has a message that is parked, quarantined or on its way. `gridclear audit` names it. "
                "The partitions are unchanged."
            )


def _divide(store: Store, connection: Connection, new: Catalogue, parent: Address, heirs: list[Address]) -> None:
    """The parent is one of its own heirs, and changes only once every row has been read."""
    records, service = store.schema.services[parent.service].records, new.services[parent.service]
    share, own = _share_of(service.name), records.c.shard == parent.shard

    @cache
    def read(table: str, key: str) -> str | None:
        row = (own, records.c.kind == table, records.c.key == key)
        body: str | None = connection.scalar(select(records.c.body).where(*row))
        return body

    def rows() -> Iterator[tuple[str, str, str]]:
        kinds = connection.scalars(select(records.c.kind).where(own).distinct()).all()
        for kind in sorted({*kinds} - _STAY):
            query = select(records.c.key, records.c.body).where(own, records.c.kind == kind).order_by(records.c.key)
            page = connection.execute(query.limit(_PAGE)).all()
            while page:
                yield from ((kind, key, body) for key, body in page)
                page = connection.execute(query.where(records.c.key > page[-1].key).limit(_PAGE)).all()

    def owns(heir: Address, name: str) -> bool:
        return new.address(service, name) == heir

    put, pending, changed = upsert(connection.dialect.name, records), [], []
    for kind, key, body in rows():
        for heir in heirs:
            kept = body if kind in _copied() else share(kind, key, body, partial(owns, heir), read)
            row = {"shard": heir.shard, "kind": kind, "key": key, "body": kept}
            if heir != parent and kept is not None:
                pending.append(row)
            elif heir == parent and kept != body:
                changed.append(row)
        if len(pending) >= _PAGE:
            connection.execute(put, pending)
            pending = []
    for row in pending + changed:
        if row["body"] is None:
            connection.execute(delete(records).where(own, records.c.kind == row["kind"], records.c.key == row["key"]))
        else:
            connection.execute(put, row)


def split(store: Store, old: Catalogue, partitions: int) -> None:
    require_multiple(old.partitions, partitions)
    new, shards = Catalogue(list(old.services.values()), partitions), store.schema.shards
    with store.connection(transaction=True) as connection:
        locked = connection.execute(select(shards).with_for_update()).all()
        progress = {Address(row.service, row.shard): Progress.model_validate_json(row.progress) for row in locked}
        if progress.keys() != set(old.addresses()):
            raise InputError("The market's partitions have just been changed by another process.")
        _require_rest(store, connection, old, progress)
        connection.execute(update(shards).values(version=shards.c.version + 1))
        for parent in (address for address in progress if old.services[address.service].partitioned):
            heirs = new.addresses(parent.service)[parent.shard :: old.partitions]
            _divide(store, connection, new, parent, heirs)
            records = store.schema.services[parent.service].records.c
            for heir in heirs:
                timers = select(records.body).where(records.shard == heir.shard, records.kind == tables.TIMERS.name)
                due = min((Timer.model_validate_json(body).due for body in connection.scalars(timers)), default=None)
                start = progress[parent] if heir == parent else Progress(clock=progress[parent].clock)
                reached = {"progress": start.but(next_due=due).model_dump_json()}
                if heir == parent:
                    here = (shards.c.service == heir.service, shards.c.shard == heir.shard)
                    connection.execute(update(shards).where(*here).values(reached))
                else:
                    connection.execute(insert(shards).values(**heir._asdict(), version=1, **reached))
