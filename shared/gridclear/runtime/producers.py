"""The processes that stamp live commands. Each says how far it is complete, and the clock waits for them all."""

from datetime import datetime

from sqlalchemy import delete, insert, or_, select

from gridclear.runtime.store import Store

LEASE_SECONDS = 60  # a producer that is silent for longer no longer holds the clock back


def report(store: Store, name: str, complete_to: datetime | None) -> None:
    """Every command that the producer stamped up to this time is in Kafka. None withdraws the producer."""
    producers = store.schema.producers
    long_gone = producers.c.written < store.schema.now - 100 * LEASE_SECONDS
    with store.connection(transaction=True) as connection:
        connection.execute(delete(producers).where(or_(producers.c.name == name, long_gone)))
        if complete_to:
            connection.execute(insert(producers).values(name=name, complete_to=complete_to.isoformat()))


def marks(store: Store) -> list[datetime]:
    """How far each living producer is complete. One that cannot reach Kafka is alive, and far behind."""
    producers = store.schema.producers
    living = select(producers.c.complete_to).where(producers.c.written > store.schema.now - LEASE_SECONDS)
    with store.connection() as connection:
        return [datetime.fromisoformat(mark) for mark in connection.scalars(living)]
