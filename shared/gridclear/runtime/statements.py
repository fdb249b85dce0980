"""The SQL that every message needs, compiled once for each database."""

import re
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import Table, bindparam, delete, insert, literal_column, select, text, update
from sqlalchemy.dialects import postgresql, sqlite

from gridclear.runtime.schema import schema_for

_EXAMPLE = "registry"
# One parameter holds any number of ids, so the statement is always the same.
_AMONG_IDS = {
    "postgresql": "id = ANY (ARRAY(SELECT json_array_elements_text(CAST(:ids AS json))))",
    "sqlite": "id IN (SELECT value FROM json_each(:ids))",
}
_OFFSET = {
    "postgresql": "coalesce(CAST(CAST(progress AS json) ->> 'offset' AS bigint), 0)",
    "sqlite": "coalesce(json_extract(progress, '$.offset'), 0)",
}


class Statements(NamedTuple):
    """Those that write many rows take their values by position, in the order of the table's columns."""

    claim: str
    advance: str  # returns no row if the partition has been claimed since, or has lost a commit
    progress: str
    get: str
    scan: str
    put: str
    delete: str
    answers: str
    new_answer: str  # fails if another partition has just taken the id
    changed_answer: str
    send: str


def upsert(dialect: str, table: Table) -> Any:
    statement = (postgresql if dialect == "postgresql" else sqlite).insert(table)
    rest = {column.name: statement.excluded[column.name] for column in table.c if not column.primary_key}
    return statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=rest)


@cache
def statements(dialect: str, service: str) -> Statements:
    """Services' tables differ only in name, and compiling for each would slow every start."""
    return Statements(*(sql.replace(_EXAMPLE, service) for sql in _compiled(dialect)))


@cache
def _compiled(dialect: str) -> Statements:
    schema = schema_for(dialect)
    shards, tables = schema.shards, schema.services[_EXAMPLE]
    records, inbox = tables.records, tables.inbox
    driver: Any = postgresql.dialect if dialect == "postgresql" else sqlite.dialect
    by_name, by_position = ("pyformat", "format") if dialect == "postgresql" else ("named", "qmark")

    def sql(statement: Any) -> str:
        return str(statement.compile(dialect=driver(paramstyle=by_name)))

    def for_rows(statement: Any) -> str:
        given = [column.name for column in statement.table.c if column.server_default is None]
        return str(statement.compile(dialect=driver(paramstyle=by_position), column_keys=given))

    this_shard = (shards.c.service == bindparam("name"), shards.c.shard == bindparam("number"))
    bump = update(shards).where(*this_shard).values(version=shards.c.version + literal_column("1"))
    follows = text(f"coalesce({_OFFSET[dialect]} = :follows, true)")
    advance = bump.where(shards.c.version == bindparam("expected"), follows).values(progress=bindparam("reached"))
    of_kind = (records.c.shard == bindparam("shard"), records.c.kind == bindparam("kind"))
    one = (*of_kind, records.c.key == bindparam("key"))
    in_range = (records.c.key >= bindparam("first"), records.c.key < bindparam("before"))
    return Statements(
        claim=sql(bump.returning(shards.c.version, shards.c.progress)),
        advance=sql(advance.returning(shards.c.version)),
        progress=sql(select(shards.c.service, shards.c.shard, shards.c.progress)),
        get=sql(select(records.c.body).where(*one)),
        scan=sql(select(records.c.key, records.c.body).where(*of_kind, *in_range).order_by(records.c.key)),
        put=for_rows(upsert(dialect, records)),
        delete=for_rows(delete(records).where(*one)),
        answers=sql(select(inbox.c.id, inbox.c.digest, inbox.c.outcome).where(text(_AMONG_IDS[dialect]))),
        new_answer=for_rows(insert(inbox)),
        changed_answer=for_rows(upsert(dialect, inbox)),
        send=for_rows(insert(tables.outbox)),
    )


@cache
def whole_commit(service: str, writes: tuple[str, ...]) -> str:
    """For PostgreSQL: `advance` and the named writes as one statement, which returns no row if it was fenced.

    That is one round trip, and leaves no moment at which a process could freeze with locks held. Each write takes an
    array for each of its columns, as the parameters `put0`, `put1` and so on.
    """
    sql, tables = statements("postgresql", service), schema_for("postgresql").services[service]
    parts = [f"fence AS ({sql.advance})"]
    for name in writes:
        table = {"put": tables.records, "delete": tables.records, "send": tables.outbox}.get(name, tables.inbox)
        columns = list(table.primary_key if name == "delete" else (c for c in table.c if c.server_default is None))
        kinds = ("bigint" if column.type.python_type is int else "text" for column in columns)
        arrays = ", ".join(f"CAST(%({name}{place})b AS {kind}[])" for place, kind in enumerate(kinds))
        rows = f"SELECT given.* FROM fence, unnest({arrays}) given"
        if name == "delete":
            write = f"DELETE FROM {table} WHERE ({', '.join(column.name for column in columns)}) IN ({rows})"
        else:
            write = re.sub(r"VALUES \(.*?\)", rows, getattr(sql, name))
        parts.append(f"to_{name} AS ({write})")
    return f"WITH {', '.join(parts)} SELECT version FROM fence"
