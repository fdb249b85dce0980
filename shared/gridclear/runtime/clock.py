"""Moves the market clock, stopping at each deadline so that its effects land before the next."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.client import Client

log = logging.getLogger(__name__)

TICK = timedelta(minutes=1)  # how often the live clock moves when no deadline is due


async def advance(
    market: Client, to: datetime, before_each: Callable[[datetime], Awaitable[None]], including: bool = True
) -> None:
    """Fire every deadline before `to`, and those at `to` when `including`. `before_each` runs ahead of each."""
    while (due := await market.next_deadline()) and (due < to or (including and due == to)):
        await before_each(due)
        await market.execute(AdvanceClock(to=due), at=due)


async def keep_time(market: Client, every_seconds: float = 1) -> None:
    """The live clock. Any number may run: it only moves forward, and a deadline fires once."""

    async def catch_up(_: datetime) -> None:
        await market.catch_up()

    while True:
        try:
            complete = await market.complete_to()
            await advance(market, complete, catch_up)
            clock = await market.clock()
            if clock is None or complete - clock >= TICK:
                await market.catch_up()
                await advance(market, complete, catch_up)
                await market.execute(AdvanceClock(to=complete), at=complete)
        except Exception as error:
            log.warning("The clock will try again: %r", error)
        await asyncio.sleep(every_seconds)
