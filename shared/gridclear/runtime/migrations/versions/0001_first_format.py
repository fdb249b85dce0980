"""Each service's records, inbox and outbox, and the runtime's partitions and producers."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERVICES = "auction capacity feeds futures gateway prudentials reallocations registry settlement"


def _create(owner: str, name: str, key: dict[str, Any], rest: dict[str, Any]) -> None:
    columns = [sa.Column(column, kind, nullable=False, autoincrement=False) for column, kind in (key | rest).items()]
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE SCHEMA IF NOT EXISTS {owner}")
        op.create_table(name, *columns, sa.PrimaryKeyConstraint(*key), schema=owner)
    else:
        op.create_table(f"{owner}_{name}", *columns, sa.PrimaryKeyConstraint(*key))


def upgrade() -> None:
    text, small, big = sa.Text(), sa.Integer(), sa.BigInteger()
    sorted_text = text.with_variant(sa.Text(collation="C"), "postgresql")
    _create("runtime", "shards", {"service": text, "shard": small}, {"version": big, "progress": text})
    _create("runtime", "producers", {"name": text}, {"complete_to": text})
    for service in SERVICES.split():
        _create(service, "records", {"shard": small, "kind": text, "key": sorted_text}, {"body": text})
        _create(service, "inbox", {"id": text}, {"received": big, "digest": text, "outcome": text})
        _create(service, "outbox", {"shard": small, "destination": text, "sequence": big}, {"wire": text})
