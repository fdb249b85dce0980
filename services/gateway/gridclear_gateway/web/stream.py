"""Server-sent events. A listener has no queue: it reads notices from the record, and only the newest of a position."""

import asyncio
import json
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from gridclear.messages.base import EVERYONE
from gridclear.model import OPERATOR
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear.runtime.live import LiveUnavailableError
from gridclear_gateway.records import GatewayRecords, Query
from gridclear_gateway.rules.access import Principal, notice_audience
from gridclear_gateway.tables import NOTICES
from gridclear_gateway.web import positions

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
HEARTBEAT_SECONDS = 15
PAGE = 200

_OVERSEER = Principal("gateway", "operator")


@dataclass(eq=False)
class _Listener:
    who: Principal
    woken: asyncio.Event = field(default_factory=asyncio.Event)
    positions: dict[str, str] = field(default_factory=dict)
    has_notices: bool = True


def _event(name: str, data: str, number: str = "") -> str:
    return (f"id: {number}\n" if number else "") + f"event: {name}\ndata: {data}\n\n"


class Stream:
    def __init__(self, market: Client, records: GatewayRecords) -> None:
        self._market, self._records = market, records
        self._listeners: set[_Listener] = set()
        self._stale = self._closed = self._deaf = self._behind = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        watches = (self._watch_notices, self._watch_positions, self._watch_freshness)
        watching = [asyncio.create_task(watch()) for watch in watches]
        try:
            yield
        finally:
            self._closed = True
            self._wake_all()
            for task in watching:
                task.cancel()
            await asyncio.gather(*watching, return_exceptions=True)

    def _wake_all(self) -> None:
        for listener in self._listeners:
            listener.woken.set()

    async def newest(self) -> str:
        """The number of the last notice."""
        return await asyncio.to_thread(self._records.last_key, NOTICES) or "0"

    async def _watch_notices(self) -> None:
        """Polls the record, so that alerts arrive while Redis is down."""
        seen: str | None = None
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with suppress(StoreUnavailableError):
                seen = await self._wake_for_notices(seen) if self._listeners else None

    async def _wake_for_notices(self, seen: str | None) -> str:
        """Wake those who may see a notice after number `seen`; if there is any doubt, everyone."""
        new = await asyncio.to_thread(self._records.page, _OVERSEER, Query(NOTICES, seen), PAGE) if seen else None
        if seen and new and not new.next:
            audiences = {name for row in new.rows.values() for name in notice_audience(row["audience"])}
            seen = max(new.rows, default=seen)
        else:
            audiences, seen = {EVERYONE}, await self.newest()
        for listener in self._listeners:
            if listener.who.sees(audiences):
                listener.has_notices = True
                listener.woken.set()
        return seen

    async def _watch_positions(self) -> None:
        while True:
            try:
                async with self._market.live.changes() as changes:
                    self._deaf = False
                    self._note_staleness()
                    async for entry in changes:
                        for listener in self._listeners if entry.kind == positions.KIND else ():
                            if listener.who.sees((entry.key, OPERATOR)):
                                listener.positions[entry.key] = entry.data
                                listener.woken.set()
            except Exception as error:
                if not self._deaf:
                    log.warning("Positions are not being streamed: %r", error)
            self._deaf = True
            self._note_staleness()
            await asyncio.sleep(positions.RETRY_SECONDS)

    async def _watch_freshness(self) -> None:
        """Silence may mean that nothing has changed, or that nothing is working."""
        while True:
            try:
                self._behind = not await positions.are_current(self._market)
            except LiveUnavailableError:
                self._behind = True
            self._note_staleness()
            await asyncio.sleep(positions.RETRY_SECONDS)

    def _note_staleness(self) -> None:
        if (stale := self._deaf or self._behind) != self._stale:
            self._stale = stale
            self._wake_all()

    async def events(
        self, who: Principal, after: str, still_allowed: Callable[[], Awaitable[bool]]
    ) -> AsyncIterator[str]:
        """The notices after number `after`, then each new one and each change of position, until access ends."""
        self._listeners.add(listener := _Listener(who))
        told_stale, sent_at = None, time.monotonic()
        try:
            while not self._closed and await still_allowed():
                listener.woken.clear()
                text = ""
                if told_stale != self._stale:
                    told_stale = self._stale
                    text += _event("status", json.dumps({"stale": told_stale}), after)
                if listener.has_notices:
                    listener.has_notices = False
                    page = await asyncio.to_thread(self._records.page, who, Query(NOTICES, after), PAGE)
                    text += "".join(_event("notice", json.dumps(r), n) for n, r in page.rows.items() if not r["quiet"])
                    after = max(page.rows, default=after)
                    if page.next:
                        listener.has_notices = True
                        listener.woken.set()
                changed, listener.positions = listener.positions, {}
                text += "".join(_event("position", data) for data in changed.values())
                if text or time.monotonic() - sent_at >= HEARTBEAT_SECONDS:
                    yield text or ": still here\n\n"
                    sent_at = time.monotonic()
                with suppress(TimeoutError):
                    await asyncio.wait_for(listener.woken.wait(), HEARTBEAT_SECONDS)
        except StoreUnavailableError:
            return  # the client comes back with the last number that it had
        finally:
            self._listeners.discard(listener)
