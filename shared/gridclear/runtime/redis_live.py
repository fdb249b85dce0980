"""The live cache in Redis."""

import json
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from redis.asyncio import Redis
from redis.exceptions import RedisError

from gridclear.errors import InputError
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.service import Address, LiveEntry

# A key belongs to one partition, whose version rises with every commit and claim, so one number orders them all.
_PUT = """
local prefix, source, version = ARGV[1], ARGV[2], tonumber(ARGV[3])
if version < tonumber(redis.call('HGET', KEYS[1], source) or '0') then return end
redis.call('HSET', KEYS[1], source, ARGV[3])
if ARGV[4] == 'everything' then redis.call('SADD', KEYS[2], source) end
for _, entry in ipairs(cjson.decode(ARGV[5])) do
  if entry[2] ~= '' then redis.call('HSET', prefix .. ':live:' .. entry[1], entry[2], entry[3]) end
end
redis.call('PUBLISH', prefix .. ':changes', ARGV[5])
"""


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (RedisError, OSError) as error:
        raise LiveUnavailableError(str(error)) from error


class RedisLive:
    def __init__(self, url: str, namespace: str) -> None:
        try:
            self._redis: Any = Redis.from_url(url, decode_responses=True, socket_timeout=2, socket_connect_timeout=2)
        except ValueError as error:
            raise InputError(f"GRIDCLEAR_REDIS_URL: {error}") from None
        self._put = self._redis.register_script(_PUT)
        self._prefix = namespace

    async def put(self, source: Address, version: int, entries: Sequence[LiveEntry], everything: bool) -> None:
        keys = [f"{self._prefix}:versions", f"{self._prefix}:filled"]
        extent = "everything" if everything else "changes"
        with _reaching():
            await self._put(keys=keys, args=[self._prefix, str(source), version, extent, json.dumps(entries)])

    async def is_filled(self, source: Address) -> bool:
        with _reaching():
            return bool(await self._redis.sismember(f"{self._prefix}:filled", str(source)))

    async def get(self, kind: str, key: str) -> str | None:
        with _reaching():
            value: str | None = await self._redis.hget(f"{self._prefix}:live:{kind}", key)
        return value

    async def all(self, kind: str) -> dict[str, str]:
        with _reaching():
            return dict(await self._redis.hgetall(f"{self._prefix}:live:{kind}"))

    @asynccontextmanager
    async def changes(self) -> AsyncIterator[AsyncIterator[LiveEntry]]:
        async def stream() -> AsyncIterator[LiveEntry]:
            while True:
                with _reaching():
                    message = await channel.get_message(ignore_subscribe_messages=True, timeout=1)
                for entry in json.loads(message["data"]) if message else ():
                    yield LiveEntry(*entry)

        async with self._redis.pubsub() as channel:
            with _reaching():
                await channel.subscribe(f"{self._prefix}:changes")
            yield stream()

    async def close(self) -> None:
        await self._redis.aclose()
