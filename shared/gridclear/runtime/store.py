"""A market's record: every partition's rows, inbox, outbox and progress, in one SQL database."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Engine, Table, bindparam, delete, func, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from gridclear.errors import InputError
from gridclear.messages.base import Outcome
from gridclear.runtime import wire
from gridclear.runtime.changes import Answer, Changes, FencedError, Progress, StoreUnavailableError
from gridclear.runtime.database import migrate
from gridclear.runtime.schema import ServiceTables, schema_for
from gridclear.runtime.service import Address, Catalogue, Service

_IDS_AT_ONCE = 500


def _upsert(dialect: str, table: Table) -> Any:
    statement = (postgresql if dialect == "postgresql" else sqlite).insert(table)
    rest = {column.name: statement.excluded[column.name] for column in table.c if not column.primary_key}
    return statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=rest)


class _Statements:
    """One service's SQL, built once."""

    def __init__(self, dialect: str, tables: ServiceTables) -> None:
        records, inbox = tables.records, tables.inbox
        of_kind = (records.c.shard == bindparam("shard"), records.c.kind == bindparam("kind"))
        one = (*of_kind, records.c.key == bindparam("key"))
        in_range = (records.c.key >= bindparam("first"), records.c.key < bindparam("before"))
        self.get = select(records.c.body).where(*one)
        self.scan = select(records.c.key, records.c.body).where(*of_kind, *in_range).order_by(records.c.key)
        self.put = _upsert(dialect, records)
        self.delete = delete(records).where(*one)
        self.answers = select(inbox).where(inbox.c.id.in_(bindparam("ids", expanding=True)))
        self.new_answer = insert(inbox)  # fails if another partition has just taken the id
        self.changed_answer = _upsert(dialect, inbox)
        self.send = insert(tables.outbox)


class Store:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.schema = schema_for(engine.dialect.name)
        self._reader = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._sql = {name: _Statements(engine.dialect.name, tables) for name, tables in self.schema.services.items()}
        shards = self.schema.shards
        self._shard = (shards.c.service == bindparam("name"), shards.c.shard == bindparam("number"))
        self._advance = (
            update(shards)
            .where(*self._shard, shards.c.version == bindparam("expected"))
            .values(version=shards.c.version + 1, progress=bindparam("reached"))
        )

    @contextmanager
    def connection(self, transaction: bool = False) -> Iterator[Connection]:
        try:
            with self.engine.begin() if transaction else self._reader.connect() as connection:
                yield connection
        except (DBAPIError, PoolTimeoutError) as error:
            raise StoreUnavailableError(str(getattr(error, "orig", error)).strip()) from error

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
        self.engine.dispose()

    # A partition's reads and its commit

    def claim(self, address: Address) -> tuple[int, Progress]:
        shards = self.schema.shards
        bump = update(shards).where(*self._shard).values(version=shards.c.version + 1)
        with self.connection(transaction=True) as connection:
            where = {"name": address.service, "number": address.shard}
            version, progress = connection.execute(bump.returning(shards.c.version, shards.c.progress), where).one()
        return version, Progress.model_validate_json(progress)

    def get(self, address: Address, table: str, key: str) -> str | None:
        with self.connection() as connection:
            where = {"shard": address.shard, "kind": table, "key": key}
            body: str | None = connection.scalar(self._sql[address.service].get, where)
        return body

    def scan(self, address: Address, table: str, first: str, before: str) -> list[tuple[str, str]]:
        where = {"shard": address.shard, "kind": table, "first": first, "before": before}
        with self.connection() as connection:
            return [(key, body) for key, body in connection.execute(self._sql[address.service].scan, where)]

    def answers(self, service: str, ids: Collection[str]) -> Mapping[str, Answer]:
        wanted = list(ids)
        with self.connection() as connection:
            return {
                row.id: Answer(row.digest, Outcome.model_validate_json(row.outcome))
                for start in range(0, len(wanted), _IDS_AT_ONCE)
                for row in connection.execute(self._sql[service].answers, {"ids": wanted[start : start + _IDS_AT_ONCE]})
            }

    def commit(self, *changes: Changes) -> None:
        """Everything, or nothing. Raises `FencedError` if a partition has changed hands."""
        with self.connection(transaction=True) as connection:
            for change in changes:
                self._write(connection, change)

    def _write(self, connection: Connection, changes: Changes) -> None:
        service, shard = changes.address
        fence = {"name": service, "number": shard, "expected": changes.version}
        if not connection.execute(self._advance, fence | {"reached": changes.progress.model_dump_json()}).rowcount:
            raise FencedError(f"{changes.address} has a newer owner")
        sql = self._sql[service]
        rows = [{"shard": shard, "kind": kind, "key": key, "body": body} for (kind, key), body in changes.rows.items()]
        outbox = [
            {"shard": shard, "destination": str(to), "sequence": envelope.sequence, "wire": wire.encode(envelope)}
            for to, envelope in changes.outbox
        ]
        for statement, values in (
            (sql.put, [row for row in rows if row["body"] is not None]),
            (sql.delete, [row for row in rows if row["body"] is None]),
            (sql.new_answer, _inbox_rows(changes.new_answers)),
            (sql.changed_answer, _inbox_rows(changes.changed_answers)),
            (sql.send, outbox),
        ):
            if values:
                connection.execute(statement, values)

    # Links

    def progress(self) -> dict[Address, Progress]:
        """Every partition's progress, at one instant."""
        with self.connection() as connection:
            rows = connection.execute(select(self.schema.shards)).all()
        return {Address(row.service, row.shard): Progress.model_validate_json(row.progress) for row in rows}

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
        with self.connection(transaction=True) as connection:
            connection.execute(delete(outbox).where(*where))

    def count(self, service: str, table: str) -> int:
        records = self.schema.services[service].records
        with self.connection() as connection:
            return connection.scalar(select(func.count()).where(records.c.kind == table)) or 0

    # Producers of commands

    def report_complete(self, producer: str, up_to: datetime | None) -> None:
        """Every command that the producer stamped up to this time is in Kafka. None withdraws the producer."""
        producers = self.schema.producers
        with self.connection(transaction=True) as connection:
            if up_to is None:
                connection.execute(delete(producers).where(producers.c.name == producer))
            else:
                row = {"name": producer, "complete_to": up_to.isoformat()}
                connection.execute(_upsert(self.engine.dialect.name, producers), row)

    def producers(self) -> dict[str, datetime]:
        with self.connection() as connection:
            return {name: datetime.fromisoformat(at) for name, at in connection.execute(select(self.schema.producers))}


def _inbox_rows(answers: Mapping[str, Answer]) -> list[dict[str, Any]]:
    return [
        {"id": name, "received": int(outcome.at.timestamp()), "digest": digest, "outcome": outcome.model_dump_json()}
        for name, (digest, outcome) in answers.items()
    ]
