"""The baseline for latency: a bare FastStream relay that commits each message to PostgreSQL and passes it on."""

import asyncio
import sys

import psycopg
from faststream.kafka import KafkaBroker


async def relay(kafka: str, database: str, source: str, destination: str) -> None:
    broker = KafkaBroker(kafka, logger=None, enable_idempotence=True)
    async with await psycopg.AsyncConnection.connect(database) as connection:

        @broker.subscriber(source, group_id=source, auto_offset_reset="earliest")
        async def pass_on(body: bytes) -> None:
            await connection.execute("INSERT INTO relayed VALUES (%s)", [body])
            await connection.commit()
            await broker.publish(body, destination)

        await broker.start()
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(relay(*sys.argv[1:]))
