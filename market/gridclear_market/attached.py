"""The command line's way into an embedded market that is being served.

Only the server may write to the market. It takes commands on a loopback port, from whoever can read a secret in the
market's folder, and so could open the market anyway. Everything else is read straight from the database.
"""

import asyncio
import json
import os
import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing, suppress
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter

from gridclear.errors import InputError
from gridclear.messages.base import Outcome
from gridclear.model import Model
from gridclear.runtime import wire
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear.runtime.clock import set_stamp
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.embedded import sole_user
from gridclear.runtime.live import MemoryLive
from gridclear.runtime.service import Catalogue
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store
from gridclear.runtime.wire import Envelope
from gridclear_market.services import all_services, open_market

DOOR_FILE = "server.json"
GREETING_SECONDS = 10

_OUTCOMES = TypeAdapter(list[Outcome])
_Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class ServerDoor(Model):
    port: int
    partitions: int
    knock: str
    reply: str  # so that a stranger who has taken a dead server's port is sent no command


async def _send(writer: asyncio.StreamWriter, data: bytes) -> None:
    writer.write(len(data).to_bytes(8) + data)
    await writer.drain()


async def _receive(reader: asyncio.StreamReader) -> bytes:
    return await reader.readexactly(int.from_bytes(await reader.readexactly(8)))


async def _hears(reader: asyncio.StreamReader, secret: str) -> bool:
    heard = await asyncio.wait_for(reader.readexactly(len(secret)), GREETING_SECONDS)
    return secrets.compare_digest(heard, secret.encode())


@asynccontextmanager
async def answering(market: Client, folder: Path) -> AsyncIterator[None]:
    knock, reply = secrets.token_hex(32), secrets.token_hex(32)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(EOFError, OSError):
            if await _hears(reader, knock):
                writer.write(reply.encode())
                sent = json.loads(await _receive(reader))
                try:
                    said = _OUTCOMES.dump_json(await market.submit([wire.decode(text) for text in sent]))
                except (wire.UnreadableError, StoreUnavailableError) as error:
                    said = json.dumps(str(error)).encode()
                await _send(writer, said)

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    port, path = server.sockets[0].getsockname()[1], folder / DOOR_FILE
    door = ServerDoor(port=port, partitions=market.catalogue.partitions, knock=knock, reply=reply)
    with closing(server):
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(door.model_dump_json())
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


async def _knock(door: ServerDoor) -> _Streams:
    reader, writer = await asyncio.open_connection("127.0.0.1", door.port)
    try:
        writer.write(door.knock.encode())
        if not await _hears(reader, door.reply):
            raise ConnectionError("it is not this market's server")
    except BaseException:
        writer.close()
        raise
    return reader, writer


class Attached(Client):
    def __init__(self, store: Store, door: ServerDoor) -> None:
        super().__init__(Catalogue(all_services(), door.partitions), store, MemoryLive())
        self._door = door

    async def submit(self, envelopes: Sequence[Envelope], wait: float | None = None) -> list[Outcome]:
        try:
            reader, writer = await _knock(self._door)
            with closing(writer):
                await _send(writer, json.dumps([wire.encode(each) for each in envelopes]).encode())
                said = await _receive(reader)
        except (EOFError, OSError):
            raise InputError(
                "The server stopped before it answered. It took the command whole, or not at all."
            ) from None
        if said.startswith(b'"'):
            raise StoreUnavailableError(json.loads(said))
        return _OUTCOMES.validate_json(said)

    async def drain(self) -> None:
        """An embedded market answers only once a command has had all its effects."""

    async def catch_up(self) -> None:
        await self.submit([])

    async def complete_to(self) -> datetime:
        return self.now()


def _is_locked(folder: Path) -> bool:
    try:
        with sole_user(folder):
            return False
    except InputError:
        return True


def _door(settings: Settings) -> ServerDoor | None:
    """None unless the market is in use. A server that was killed leaves its file behind."""
    try:
        door = ServerDoor.model_validate_json((settings.data_dir / DOOR_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    return door if not settings.kafka and _is_locked(settings.data_dir) else None


@asynccontextmanager
async def reach_market(settings: Settings) -> AsyncIterator[Client]:
    """For one command of the command line: through the market's server, if that is running."""
    if (door := _door(settings)) is None:
        async with open_market(settings, keep_live=False) as market:
            yield market
        return
    with closing(Store(sqlite_engine(settings.data_dir))) as store:
        await set_stamp(attached := Attached(store, door))
        yield attached
