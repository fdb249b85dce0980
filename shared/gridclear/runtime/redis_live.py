"""The live cache in Redis."""

import json
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from gridclear.errors import InputError
from gridclear.runtime.addresses import Address
from gridclear.runtime.live import LiveEntry, LiveUnavailableError, RankedEntry, Ranks

# The set of filled sources also names each kind that has been stored. If one has been evicted, no source is filled.
_NOTICE_EVICTION = """
for _, member in ipairs(redis.call('SMEMBERS', KEYS[2])) do
  if string.sub(member, 1, 5) == 'live:' and redis.call('EXISTS', ARGV[1] .. ':' .. member) == 0 then
    redis.call('DEL', KEYS[2])
  end
end
"""

# The write fails in a cache that is full or read-only, which still answers reads with what it had.
_IS_CURRENT = """
redis.call('SET', ARGV[1] .. ':probe', '', 'EX', 60)
%s
for n = 2, #ARGV do
  local needs = redis.call('GET', ARGV[1] .. ':vouched:' .. ARGV[n])
  if not needs or (needs == 'filled' and redis.call('SISMEMBER', KEYS[2], ARGV[n]) == 0) then return 0 end
end
return 1
""".replace("%s", _NOTICE_EVICTION)

# A key belongs to one partition, whose version rises with every commit and claim, so one number orders them all.
_PUT = """
local prefix, source, version = ARGV[1], ARGV[2], tonumber(ARGV[3])
local known = tonumber(redis.call('HGET', KEYS[1], source) or '0')
if version < known then return end
%s
if known < tonumber(ARGV[6]) then redis.call('SREM', KEYS[2], source) end
redis.call('HSET', KEYS[1], source, ARGV[3])
if ARGV[4] == 'everything' then redis.call('SADD', KEYS[2], source) end
for _, entry in ipairs(cjson.decode(ARGV[5])) do
  if entry[2] ~= '' then
    if redis.call('HSET', prefix .. ':live:' .. entry[1], entry[2], entry[3]) == 1 then
      redis.call('SADD', KEYS[2], 'live:' .. entry[1])
    end
  end
end
for _, rank in ipairs(cjson.decode(ARGV[7])) do
  local groups = prefix .. ':groups:' .. rank[1]
  if redis.call('ZADD', groups .. ':' .. rank[3], rank[4], rank[2]) == 1 then
    redis.call('SADD', groups, rank[3])
    for _, group in ipairs(redis.call('SMEMBERS', groups)) do
      if group ~= rank[3] then redis.call('ZREM', groups .. ':' .. group, rank[2]) end
    end
  end
end
redis.call('PUBLISH', prefix .. ':changes', ARGV[5])
""".replace("%s", _NOTICE_EVICTION)

# The number of entries, then each group's name and size, with its lowest keys and scores if it is wanted.
_RANKS = """
local groups, wanted, found = ARGV[1] .. ':groups:' .. ARGV[2], cjson.decode(ARGV[3]), {}
for n, group in ipairs(redis.call('SMEMBERS', groups)) do
  local name = groups .. ':' .. group
  local lowest = wanted[group] and redis.call('ZRANGE', name, 0, ARGV[4], 'WITHSCORES') or {}
  found[n] = {group, redis.call('ZCARD', name), lowest}
end
return {redis.call('HLEN', ARGV[1] .. ':live:' .. ARGV[2]), found}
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
            # One retry replaces a connection that a restart broke. More would keep a caller waiting for a cache.
            self._redis: Any = Redis.from_url(
                url, decode_responses=True, socket_timeout=2, socket_connect_timeout=2, retry=Retry(NoBackoff(), 1)
            )
            pool: Any = self._redis.connection_pool
            pool.make_connection()  # does not connect, but checks the URL's options
        except (ValueError, TypeError, RedisError) as error:
            raise InputError(f"GRIDCLEAR_REDIS_URL: {error}") from None
        self._put = self._redis.register_script(_PUT)
        self._is_current = self._redis.register_script(_IS_CURRENT)
        self._ranks = self._redis.register_script(_RANKS)
        self._prefix = namespace
        self._keys = [f"{namespace}:versions", f"{namespace}:filled"]

    async def put(
        self, source: Address, version: int, entries: Sequence[LiveEntry], everything: bool, after: int = 0
    ) -> None:
        """`after` is the version last put. A cache that has gone back to before it is no longer filled."""
        extent = "everything" if everything else "changes"
        ranks = [(e.kind, e.key, e.group, repr(e.score)) for e in entries if isinstance(e, RankedEntry)]
        args = [self._prefix, str(source), str(version), extent, json.dumps(entries), str(after), json.dumps(ranks)]
        with _reaching():
            await self._put(keys=self._keys, args=args)

    async def is_filled(self, source: Address) -> bool:
        with _reaching():
            return bool(await self._redis.sismember(f"{self._prefix}:filled", str(source)))

    async def holds(self, source: Address, version: int) -> bool:
        """Whether the cache has all that the source put up to `version`. One restarted from a snapshot does not."""
        return await self.version(source) >= version and await self.is_filled(source)

    async def version(self, source: Address) -> int:
        with _reaching():
            return int(await self._redis.hget(f"{self._prefix}:versions", str(source)) or 0)

    async def vouch(self, source: Address, seconds: float, has_values: bool = False) -> None:
        """Call the source current for this long, by Redis's own clock. No time at all withdraws that."""
        name = f"{self._prefix}:vouched:{source}"
        with _reaching():
            if (milliseconds := int(1000 * seconds)) > 0:
                await self._redis.set(name, "filled" if has_values else "running", px=milliseconds)
            else:
                await self._redis.delete(name)

    async def is_current(self, sources: Sequence[Address]) -> bool:
        with _reaching():
            return bool(await self._is_current(keys=self._keys, args=[self._prefix, *map(str, sources)]))

    async def empty(self) -> None:
        with _reaching():
            async for name in self._redis.scan_iter(f"{self._prefix}:*"):
                await self._redis.delete(name)

    async def get(self, kind: str, key: str) -> str | None:
        with _reaching():
            value: str | None = await self._redis.hget(f"{self._prefix}:live:{kind}", key)
        return value

    async def all(self, kind: str) -> dict[str, str]:
        with _reaching():
            return dict(await self._redis.hgetall(f"{self._prefix}:live:{kind}"))

    async def some(self, kind: str, keys: Sequence[str]) -> list[str | None]:
        with _reaching():
            return list(await self._redis.hmget(f"{self._prefix}:live:{kind}", keys)) if keys else []

    async def ranks(self, kind: str, groups: Collection[str], count: int) -> Ranks | None:
        with _reaching():
            args = [self._prefix, kind, json.dumps(dict.fromkeys(groups, True)), str(max(count - 1, 0))]
            total, found = await self._ranks(args=args)
        sizes = {group: size for group, size, _ in found}
        pairs = sorted(pair for *_, own in found for pair in zip(map(float, own[1::2]), own[::2], strict=True))
        return Ranks(sizes, [key for _, key in pairs[:count]]) if sum(sizes.values()) == total else None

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
