"""The live cache: the newest value of each position, and a stream of changes. It is never the record."""

import asyncio
import heapq
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple, Protocol, Self

from gridclear.runtime.addresses import Address

PRICE_SOURCE = "feeds"  # while this service is not current, no position is
BACKLOG = 10_000  # changes that a slow subscriber may fall behind by before it loses the oldest


class LiveEntry(NamedTuple):
    """A value for the live cache, as JSON. One with an empty key is announced but not stored."""

    kind: str
    key: str
    data: str


class RankedEntry(LiveEntry):
    """One that also has a place, by `score`, among the entries of its `group`."""

    group: str
    score: float

    def __new__(cls, kind: str, key: str, data: str, group: str, score: float) -> Self:
        made = tuple.__new__(cls, (kind, key, data))
        made.group, made.score = group, score
        return made


class Ranks(NamedTuple):
    sizes: dict[str, int]  # of every group
    keys: list[str]  # the lowest of the groups that were asked for, in order


class LiveUnavailableError(Exception):
    """The cache does not answer. What was last read from it is stale."""


class Live(Protocol):
    async def put(self, source: Address, version: int, entries: Sequence[LiveEntry], everything: bool) -> None:
        """Store and announce entries, unless the source has already put a newer version."""

    async def is_filled(self, source: Address) -> bool:
        """Whether the source has put everything since the cache was last empty."""

    async def is_current(self, sources: Sequence[Address]) -> bool:
        """Whether each of these partitions is running, has nothing old waiting, and has all its values here."""

    async def get(self, kind: str, key: str) -> str | None: ...

    async def all(self, kind: str) -> dict[str, str]: ...

    async def some(self, kind: str, keys: Sequence[str]) -> list[str | None]: ...

    async def ranks(self, kind: str, groups: Collection[str], count: int) -> Ranks | None:
        """Without reading any entry. None unless every entry of the kind is ranked."""

    def changes(self) -> AbstractAsyncContextManager[AsyncIterator[LiveEntry]]:
        """The entries put from now on."""

    async def close(self) -> None: ...


class MemoryLive:
    def __init__(self) -> None:
        self._values: dict[str, dict[str, str]] = {}
        self._scores: defaultdict[str, defaultdict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
        self._filled: set[Address] = set()
        self._subscribers: set[asyncio.Queue[LiveEntry]] = set()

    async def put(self, source: Address, version: int, entries: Sequence[LiveEntry], everything: bool) -> None:
        if everything:
            self._filled.add(source)
        for entry in entries:
            if entry.key:
                self._values.setdefault(entry.kind, {})[entry.key] = entry.data
            if isinstance(entry, RankedEntry):
                if entry.key not in (groups := self._scores[entry.kind])[entry.group]:
                    for scores in groups.values():
                        scores.pop(entry.key, None)
                groups[entry.group][entry.key] = entry.score
            for queue in self._subscribers:
                if queue.full():
                    queue.get_nowait()
                queue.put_nowait(entry)

    async def is_filled(self, source: Address) -> bool:
        return source in self._filled

    async def is_current(self, sources: Sequence[Address]) -> bool:
        return self._filled.issuperset(sources)

    async def get(self, kind: str, key: str) -> str | None:
        return self._values.get(kind, {}).get(key)

    async def all(self, kind: str) -> dict[str, str]:
        return dict(self._values.get(kind, {}))

    async def some(self, kind: str, keys: Sequence[str]) -> list[str | None]:
        return list(map(self._values.get(kind, {}).get, keys))

    async def ranks(self, kind: str, groups: Collection[str], count: int) -> Ranks | None:
        sizes = {group: len(scores) for group, scores in self._scores[kind].items()}
        pairs = ((score, key) for group in groups for key, score in self._scores[kind][group].items())
        is_whole = sum(sizes.values()) == len(self._values.get(kind, {}))
        return Ranks(sizes, [key for _, key in heapq.nsmallest(count, pairs)]) if is_whole else None

    @asynccontextmanager
    async def changes(self) -> AsyncIterator[AsyncIterator[LiveEntry]]:
        queue: asyncio.Queue[LiveEntry] = asyncio.Queue(BACKLOG)

        async def stream() -> AsyncIterator[LiveEntry]:
            while True:
                yield await queue.get()

        self._subscribers.add(queue)
        try:
            yield stream()
        finally:
            self._subscribers.discard(queue)

    async def close(self) -> None:
        self._values.clear()
        self._scores.clear()
