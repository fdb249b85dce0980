"""Moves the market clock, stopping at each deadline so that its effects land before the next."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from gridclear.errors import InputError
from gridclear.messages.base import EVERYONE
from gridclear.messages.registry import AdvanceClock
from gridclear.model import Model
from gridclear.runtime import upkeep
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear.runtime.tables import Table

log = logging.getLogger(__name__)

WAIT_SECONDS = 0  # for a live tick's answer. `catch_up` knows which services need not be waited for
LONGEST_REST = timedelta(days=7)  # after which an embedded market doubts the date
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
    while (due := await market.next_deadline()) and (due < to or (including and due == to)):
        await before_each(due)
        await market.execute(AdvanceClock(to=due), at=due, wait=wait)


async def _next_stop(market: Client, complete: datetime) -> datetime | None:
    """A deadline that the clock has passed is a stopped service's, which will fire it when it reads that."""
    progress = await market.progress()
    clock = max((each.clock for each in progress if each.clock), default=None)
    due = (each.next_due for each in progress if each.next_due and (clock is None or clock < each.next_due))
    is_late = clock is None or complete - clock >= TICK
    return min((moment for moment in due if moment <= complete), default=complete if is_late else None)


async def tick(market: Client) -> None:
    """Bring the clock up to the time to which every producer of commands is complete."""
    complete = await market.complete_to()
    if await _next_stop(market, complete):
        await market.catch_up()  # what is in flight may set an earlier deadline
        reached = None
        while (stop := await _next_stop(market, complete)) and stop != reached:
            await market.execute(AdvanceClock(to=stop), at=stop, wait=WAIT_SECONDS)
            await market.catch_up()
            reached = stop


async def keep_time(market: Client, every_seconds: float = 1) -> None:
    """The live clock. Any number may run: it only moves forward, and a deadline fires once."""
    while True:
        try:
            if (found := await mode(market)) and not found.simulated:
                await tick(market)
        except Exception as error:
            log.warning("The clock will try again: %r", error)
        await asyncio.sleep(every_seconds)


async def doubt_leaps(market: Client, today: date | None) -> None:
    """For an embedded market, which has only this machine's word for the date, and whose clock cannot be put back.

    Once live, it neither opens, stamps nor ticks on a date long after it last ran, unless that is confirmed as `today`.
    """
    found, written = await mode(market), await asyncio.to_thread(upkeep.last_written, market.store)
    last = datetime.fromtimestamp(written, UTC) if written and found and not found.simulated else wall_clock()

    def time_of_day() -> datetime:
        nonlocal last
        if (now := wall_clock()) - last > LONGEST_REST and (here := now.astimezone().date()) != today:
            raise StoreUnavailableError(
                f"This machine's date, {here}, is {(now - last).days} days after the market last ran, and the market "
                f"clock cannot be put back. Correct the date or, if it is right, start with GRIDCLEAR_TODAY={here}."
            )
        last = max(last, now)
        return now

    market.time_of_day = time_of_day
    try:
        time_of_day()
    except StoreUnavailableError as error:
        raise InputError(str(error)) from None


async def set_stamp(market: Client) -> None:
    """While a market's clock is a replay's, new commands carry that clock's time and not the time of day."""
    found = await mode(market)
    stopped_at = await market.clock() if found and found.simulated else None
    market.now = lambda: stopped_at or market.time_of_day()


async def stamp_by_mode(market: Client, every_seconds: float = 1) -> None:
    while True:
        with suppress(StoreUnavailableError):
            await set_stamp(market)
        await asyncio.sleep(every_seconds)
