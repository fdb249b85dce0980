"""Waiting on PostgreSQL. However many commands are waiting, they share each query."""

import asyncio
import logging
from collections.abc import Callable, Collection
from typing import Generic, TypeVar

from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.kafka import backoff

log = logging.getLogger(__name__)
T = TypeVar("T")
K = TypeVar("K")


async def patiently(query: Callable[[], T]) -> T:
    delays = backoff()
    while True:
        try:
            return await asyncio.to_thread(query)
        except StoreUnavailableError as error:
            log.warning("PostgreSQL is not answering, trying again: %s", error)
            await asyncio.sleep(next(delays))


class SharedQuery(Generic[K, T]):
    """Runs one query at a time, for the keys of all who asked since the last one began."""

    def __init__(self, query: Callable[[set[K]], T]) -> None:
        self._query = query
        self._turn = asyncio.Lock()
        self._next: tuple[set[K], asyncio.Task[T]] | None = None

    async def __call__(self, keys: Collection[K] = ()) -> T:
        """The result of a query that starts after this call."""
        if self._next is None:
            wanted: set[K] = set()
            self._next = wanted, asyncio.create_task(self._run(wanted))
        self._next[0].update(keys)
        return await asyncio.shield(self._next[1])

    async def _run(self, keys: set[K]) -> T:
        async with self._turn:
            self._next = None
            return await patiently(lambda: self._query(keys))
