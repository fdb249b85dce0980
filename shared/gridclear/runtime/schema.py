"""The SQL tables. PostgreSQL has a schema for each service; in SQLite the service's name begins the table's."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import BigInteger, Column, FetchedValue, Integer, MetaData, Table, Text, literal_column

SERVICES = (
    "auction",
    "capacity",
    "feeds",
    "futures",
    "gateway",
    "prudentials",
    "reallocations",
    "registry",
    "settlement",
)
GUESTS = {"metering": "feeds"}  # services that run wherever another does, and that `serve` does not name
STORED_SERVICES = (*SERVICES, *GUESTS)
FORMAT = "0003"  # the newest migration
SAME_TABLES = ("0001", "0002", FORMAT)  # the formats whose tables, where they exist, can be read without migrating

_SORTED_TEXT = Text().with_variant(Text(collation="C"), "postgresql")  # in the order that Python sorts keys
_NOW = {"postgresql": "CAST(extract(epoch FROM now()) AS bigint)", "sqlite": "CAST(strftime('%s', 'now') AS integer)"}


def with_guests(names: Collection[str], known: Collection[str]) -> list[str]:
    """These services, and those of the `known` that run wherever one of them does."""
    return [*names, *(guest for guest, host in GUESTS.items() if host in names and guest in {*known} - {*names})]


def _written() -> Column[int]:
    """When the row was stored, in seconds since 1970 by the database's clock. Market time may be a replay's."""
    return Column("written", BigInteger, nullable=False, server_default=FetchedValue())


@dataclass(frozen=True)
class ServiceTables:
    records: Table
    inbox: Table
    outbox: Table


class Schema:
    def __init__(self, dialect: str) -> None:
        self.metadata = MetaData()
        self.now = literal_column(_NOW[dialect], BigInteger)
        self._in_schemas = dialect == "postgresql"
        self.shards = self._table(
            "runtime",
            "shards",
            Column("service", Text, primary_key=True),
            Column("shard", Integer, primary_key=True),
            Column("version", BigInteger, nullable=False),
            Column("progress", Text, nullable=False),
        )
        self.producers = self._table(
            "runtime",
            "producers",
            Column("name", Text, primary_key=True),
            Column("complete_to", Text, nullable=False),
            _written(),
        )
        self.services = {service: self._service(service) for service in STORED_SERVICES}

    def _table(self, owner: str, name: str, *columns: Column[Any]) -> Table:
        if self._in_schemas:
            return Table(name, self.metadata, *columns, schema=owner)
        return Table(f"{owner}_{name}", self.metadata, *columns)

    def _service(self, service: str) -> ServiceTables:
        return ServiceTables(
            records=self._table(
                service,
                "records",
                Column("shard", Integer, primary_key=True),
                Column("kind", Text, primary_key=True),
                Column("key", _SORTED_TEXT, primary_key=True),
                Column("body", Text, nullable=False),
            ),
            inbox=self._table(
                service,
                "inbox",
                Column("id", Text, primary_key=True),
                Column("received", BigInteger, nullable=False),  # market time, in seconds since 1970
                Column("digest", Text, nullable=False),
                Column("outcome", Text, nullable=False),
                _written(),
            ),
            outbox=self._table(
                service,
                "outbox",
                Column("shard", Integer, primary_key=True),
                Column("destination", Text, primary_key=True),
                Column("sequence", BigInteger, primary_key=True),
                Column("wire", Text, nullable=False),
                _written(),
            ),
        )


@cache
def schema_for(dialect: str) -> Schema:
    return Schema(dialect)
