"""A market's record: every partition's rows, inbox, outbox and progress, in one SQL database."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from sqlalchemy import Connection, Engine, delete, func, insert, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from gridclear.errors import InputError
from gridclear.messages.base import Outcome
from gridclear.model import json_of
from gridclear.runtime import wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Answer, Changes, FencedError, Progress, StoreUnavailableError
from gridclear.runtime.database import format_of, migrate
from gridclear.runtime.schema import SAME_TABLES, schema_for
from gridclear.runtime.service import Catalogue, Service
from gridclear.runtime.statements import statements, whole_commit

_LOCK_NOT_AVAILABLE = "55P03"
_END_LOCK_HOLDER = """
SELECT pg_terminate_backend(holder.pid) FROM runtime.shards JOIN pg_stat_activity holder ON backend_xid = shards.xmax
WHERE service = %(name)s AND shard = %(number)s
"""


@contextmanager
def _autocommitting(driver: Any) -> Iterator[Any]:
    if isinstance(driver, sqlite3.Connection):
        yield driver.cursor()
        return
    driver.autocommit = True  # saves the round trips of BEGIN and ROLLBACK
    try:
        yield driver.cursor()
    finally:
        if not driver.closed:
            driver.autocommit = False


@contextmanager
def _writing(driver: Any) -> Iterator[Any]:
    """If this fails, the pool rolls the connection back."""
    if isinstance(driver, sqlite3.Connection):
        driver.execute("BEGIN IMMEDIATE")
        yield driver.cursor()
        driver.commit()
    else:
        with driver.pipeline():
            yield driver.cursor()
            driver.commit()


def _naming(address: Address) -> dict[str, object]:
    return {"name": address.service, "number": address.shard}


class Store:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.schema = schema_for(engine.dialect.name)
        self._reader = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._sql = partial(statements, engine.dialect.name)
        self._spare: list[Any] = []  # an SQLite connection, which cannot go stale. The pool costs more than a query

    @contextmanager
    def connection(self, transaction: bool = False) -> Iterator[Connection]:
        try:
            with self.engine.begin() if transaction else self._reader.connect() as connection:
                yield connection
        except (DBAPIError, PoolTimeoutError) as error:
            raise StoreUnavailableError(str(getattr(error, "orig", error)).strip()) from error

    @contextmanager
    def _cursor(self, transaction: bool = False) -> Iterator[Any]:
        """The driver's own cursor. Every message takes this path, and SQLAlchemy's costs more than the query."""
        pooled = None
        try:
            pooled = self._checked_out()
            with (_writing if transaction else _autocommitting)(pooled.driver_connection) as cursor:
                yield cursor
            if self.engine.dialect.name == "sqlite" and not self._spare:
                self._spare.append(pooled)
                pooled = None
        except (self.engine.dialect.loaded_dbapi.Error, DBAPIError, PoolTimeoutError) as error:
            if pooled:
                pooled.invalidate()
            raise StoreUnavailableError(str(getattr(error, "orig", error)).strip()) from error
        finally:
            if pooled:
                pooled.close()

    def _checked_out(self) -> Any:
        try:
            return self._spare.pop()
        except IndexError:
            return self.engine.raw_connection()

    def prepare(self, services: Sequence[Service], partitions: int | None, default_partitions: int) -> Catalogue:
        """Migrate, and create the partitions of a new market."""
        shards = self.schema.shards
        with self.connection(transaction=True) as connection:
            migrate(connection)
            existing = {Address(*row) for row in connection.execute(select(shards.c.service, shards.c.shard))}
            count = max((address.shard + 1 for address in existing), default=partitions or default_partitions)
            if partitions and partitions != count:
                raise InputError(
                    f"This market was created with {count} partitions, which cannot change to {partitions}."
                )
            catalogue = Catalogue(services, count)
            for address in set(catalogue.addresses()) - existing:
                connection.execute(insert(shards).values(**address._asdict(), version=0, progress="{}"))
        return catalogue

    def close(self) -> None:
        while self._spare:
            self._spare.pop().close()
        self.engine.dispose()

    # A partition's reads and its commit

    def claim(self, address: Address) -> tuple[int, Progress]:
        """An old owner that froze inside its claim still has the row locked. Its session is ended, for the next try."""
        on_postgres = self.engine.dialect.name == "postgresql"
        try:
            with self._cursor(transaction=True) as cursor:
                if on_postgres:
                    cursor.execute("SET LOCAL lock_timeout = '1s'")
                ((version, progress),) = cursor.execute(self._sql(address.service).claim, _naming(address)).fetchall()
        except StoreUnavailableError as error:
            if getattr(error.__cause__, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                with self._cursor() as cursor:
                    cursor.execute(_END_LOCK_HOLDER, _naming(address))
            raise
        return version, Progress.model_validate_json(progress)

    def get(self, address: Address, table: str, key: str) -> str | None:
        where = {"shard": address.shard, "kind": table, "key": key}
        with self._cursor() as cursor:
            rows: list[tuple[str]] = cursor.execute(self._sql(address.service).get, where).fetchall()
        return rows[0][0] if rows else None

    def scan(self, address: Address, table: str, first: str, before: str) -> list[tuple[str, str]]:
        where = {"shard": address.shard, "kind": table, "first": first, "before": before}
        with self._cursor() as cursor:
            return list(cursor.execute(self._sql(address.service).scan, where).fetchall())

    def answers(self, service: str, ids: Collection[str]) -> Mapping[str, Answer]:
        with self._cursor() as cursor:
            rows = cursor.execute(self._sql(service).answers, {"ids": json.dumps(list(ids))}).fetchall()
        return {name: Answer(digest, Outcome.model_validate_json(outcome)) for name, digest, outcome in rows}

    def commit(self, *changes: Changes) -> None:
        """Everything, or nothing. Raises `FencedError` if a partition has changed hands."""
        writes = [_writes(change) for change in changes]  # before the transaction, to keep it short
        on_postgres = self.engine.dialect.name == "postgresql"
        with self._cursor(transaction=not on_postgres or len(changes) > 1) as cursor:
            for change, own in zip(changes, writes, strict=True):
                service, reached = change.address.service, change.progress.model_dump_json()
                sql, fence = (
                    self._sql(service),
                    _naming(change.address)
                    | {"expected": change.version, "follows": change.follows, "reached": reached},
                )
                if on_postgres:
                    cursor.execute(whole_commit(service, tuple(own)), fence | _by_column(own))
                else:
                    cursor.execute(sql.advance, fence)
                if not cursor.fetchall():
                    raise FencedError(f"{change.address} has a newer owner")
                for name, rows in () if on_postgres else own.items():
                    cursor.executemany(getattr(sql, name), rows)

    # Links

    def progress(self, among: Collection[str] | None = None) -> dict[Address, Progress]:
        """Every partition's progress, or that of those named, at one instant."""
        with self._cursor() as cursor:
            rows = cursor.execute(self._sql("registry").progress).fetchall()
        return {
            address: Progress.model_validate_json(progress)
            for service, shard, progress in rows
            if (address := Address(service, shard)) and (among is None or str(address) in among)
        }

    def outbox(self, address: Address, to: Address, after: int, limit: int) -> list[tuple[int, str]]:
        """The messages of one link from number `after` + 1 on."""
        outbox = self.schema.services[address.service].outbox
        where = (outbox.c.shard == address.shard, outbox.c.destination == str(to), outbox.c.sequence > after)
        query = select(outbox.c.sequence, outbox.c.wire).where(*where).order_by(outbox.c.sequence).limit(limit)
        with self.connection() as connection:
            return [(sequence, text) for sequence, text in connection.execute(query)]

    def prune_outbox(self, address: Address, to: Address, up_to: int) -> None:
        outbox = self.schema.services[address.service].outbox
        where = (outbox.c.shard == address.shard, outbox.c.destination == str(to), outbox.c.sequence <= up_to)
        with self.connection() as connection:  # one statement, so a process that freezes holds no lock
            connection.execute(delete(outbox).where(*where))

    def answered_like(self, service: str, pattern: str) -> list[str]:
        """The ids of answered commands that match an SQL pattern."""
        inbox = self.schema.services[service].inbox
        with self.connection() as connection:
            return list(connection.scalars(select(inbox.c.id).where(inbox.c.id.like(pattern))))

    def count(self, service: str, table: str) -> int:
        records = self.schema.services[service].records
        with self.connection() as connection:
            return connection.scalar(select(func.count()).where(records.c.kind == table)) or 0


def _writes(changes: Changes) -> dict[str, Sequence[tuple[object, ...]]]:
    """The rows for each of the `Statements` that has any."""
    shard, rows = changes.address.shard, changes.rows.items()
    writes: dict[str, Sequence[tuple[object, ...]]] = {
        "put": [(shard, kind, key, body) for (kind, key), body in rows if body is not None],
        "delete": [(shard, kind, key) for (kind, key), body in rows if body is None],
        "new_answer": _inbox_rows(changes.new_answers),
        "changed_answer": _inbox_rows(changes.changed_answers),
        "send": [(shard, str(to), envelope.sequence, wire.encode(envelope)) for to, envelope in changes.outbox],
    }
    return {name: own for name, own in writes.items() if own}


def _by_column(writes: Mapping[str, Sequence[tuple[object, ...]]]) -> dict[str, list[object]]:
    return {
        f"{name}{place}": list(column)
        for name, rows in writes.items()
        for place, column in enumerate(zip(*rows, strict=True))
    }


def _inbox_rows(answers: Mapping[str, Answer]) -> list[tuple[str, int, str, str]]:
    return [
        (name, int(outcome.at.timestamp()), digest, json_of(outcome)) for name, (digest, outcome) in answers.items()
    ]


@contextmanager
def snapshot(store: Store) -> Iterator[Connection]:
    """Reads the whole market as it is at one instant, while it runs."""
    with store.connection(transaction=True) as connection:
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '1h'")
        if (found := format_of(connection)) is None:
            raise InputError("There is no market in this database.")
        if found not in SAME_TABLES:
            raise InputError(f"This market's data has format {found}. Run `gridclear migrate` first.")
        yield connection


class FrozenStore(Store):
    """The market as one `snapshot` sees it, for shards that will never commit. A claim fences nobody."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection.engine)
        self._connection = connection

    @contextmanager
    def connection(self, transaction: bool = False) -> Iterator[Connection]:
        yield self._connection

    @contextmanager
    def _cursor(self, transaction: bool = False) -> Iterator[Any]:
        try:
            yield self._connection.connection.cursor()
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise StoreUnavailableError(str(error).strip()) from error

    def claim(self, address: Address) -> tuple[int, Progress]:
        return 0, self.progress()[address]
