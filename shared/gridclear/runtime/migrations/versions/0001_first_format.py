"""Each service's records, inbox and outbox, and the runtime's partitions and producers."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERVICES = "auction capacity feeds futures gateway prudentials reallocations registry settlement"
NOW = {"postgresql": "CAST(extract(epoch FROM now()) AS bigint)", "sqlite": "(CAST(strftime('%s', 'now') AS integer))"}
TEXT, SMALL, BIG = sa.Text(), sa.Integer(), sa.BigInteger()


def _create(owner: str, name: str, key: dict[str, Any], rest: dict[str, Any], dated: bool = False) -> None:
    columns = [sa.Column(column, kind, nullable=False, autoincrement=False) for column, kind in (key | rest).items()]
    dialect = op.get_bind().dialect.name
    if dated:
        columns.append(sa.Column("written", sa.BigInteger(), nullable=False, server_default=sa.text(NOW[dialect])))
    schema, table = (owner, name) if dialect == "postgresql" else (None, f"{owner}_{name}")
    if schema:
        op.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
    op.create_table(table, *columns, sa.PrimaryKeyConstraint(*key), schema=schema)
    if name == "inbox":
        op.create_index(f"{table}_written", table, ["written"], schema=schema)


def create_service(service: str) -> None:
    sorted_text = TEXT.with_variant(sa.Text(collation="C"), "postgresql")
    _create(service, "records", {"shard": SMALL, "kind": TEXT, "key": sorted_text}, {"body": TEXT})
    _create(service, "inbox", {"id": TEXT}, {"received": BIG, "digest": TEXT, "outcome": TEXT}, dated=True)
    _create(service, "outbox", {"shard": SMALL, "destination": TEXT, "sequence": BIG}, {"wire": TEXT}, dated=True)


def upgrade() -> None:
    _create("runtime", "shards", {"service": TEXT, "shard": SMALL}, {"version": BIG, "progress": TEXT})
    _create("runtime", "producers", {"name": TEXT}, {"complete_to": TEXT}, dated=True)
    for service in SERVICES.split():
        create_service(service)
