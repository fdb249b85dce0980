"""Moves the market clock, stopping at each deadline so that its effects land before the next."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, timedelta

from gridclear.messages.base import EVERYONE
from gridclear.messages.registry import AdvanceClock
from gridclear.model import Model
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear.runtime.tables import Table

log = logging.getLogger(__name__)

WAIT_SECONDS = 30
TICK = timedelta(minutes=1)  # how often the live clock moves when no deadline is due


class ClockMode(Model):
    simulated: bool


CLOCK_MODE = Table("clock_mode", ClockMode, audience=lambda _: (EVERYONE,))  # the registry's, once a market opens


async def mode(market: Client) -> ClockMode | None:
    return next(iter(await asyncio.to_thread(market.read, "registry", CLOCK_MODE)), None)


async def advance(
    market: Client,
    to: datetime,
    before_each: Callable[[datetime], Awaitable[None]],
    including: bool = True,
    wait: float | None = None,
) -> None:
    """Fire every deadline before `to`, and those at `to` when `including`. `before_each` runs ahead of each."""
    fired = None
    while (due := await _deadline_after(market, fired)) and (due < to or (including and due == to)):
        await before_each(due)
        await market.execute(AdvanceClock(to=due), at=due, wait=wait)
        fired = due


async def _deadline_after(market: Client, fired: datetime | None) -> datetime | None:
    due = await market.next_deadline()
    if due and fired and due <= fired:  # a passive service is down, and the others' deadlines need not wait for it
        return min((p.next_due for p in await market.progress() if p.next_due and p.next_due > fired), default=None)
    return due


async def tick(market: Client) -> None:
    """Bring the clock up to the time to which every producer of commands is complete."""

    async def catch_up(_: datetime) -> None:
        await market.catch_up()

    complete = await market.complete_to()
    due, clock = await market.next_deadline(), await market.clock()
    is_late = clock is None or complete - clock >= TICK
    if is_late or (due and due <= complete):
        await market.catch_up()  # what is in flight may set an earlier deadline
        await advance(market, complete, catch_up, wait=WAIT_SECONDS)
    if is_late:
        await market.execute(AdvanceClock(to=complete), at=complete, wait=WAIT_SECONDS)


async def keep_time(market: Client, every_seconds: float = 1) -> None:
    """The live clock. Any number may run: it only moves forward, and a deadline fires once."""
    while True:
        try:
            if (found := await mode(market)) and not found.simulated:
                await tick(market)
        except Exception as error:
            log.warning("The clock will try again: %r", error)
        await asyncio.sleep(every_seconds)


async def set_stamp(market: Client) -> None:
    """While a market's clock is a replay's, new commands carry that clock's time and not the time of day."""
    found = await mode(market)
    stopped_at = await market.clock() if found and found.simulated else None
    market.now = lambda: stopped_at or wall_clock()


async def stamp_by_mode(market: Client, every_seconds: float = 1) -> None:
    while True:
        with suppress(StoreUnavailableError):
            await set_stamp(market)
        await asyncio.sleep(every_seconds)
