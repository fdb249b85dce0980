"""A replay's stand-in for the live watch on each company's chance of a call."""

from collections import deque
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

from gridclear.calendars import days
from gridclear.messages.base import Outcome
from gridclear.messages.risk import SetRiskAlert
from gridclear.nem.intervals import market_day, midnight
from gridclear.reference.risk_watch import refresh
from gridclear.runtime.client import Client
from gridclear.runtime.clock import advance
from gridclear.runtime.wire import Envelope
from gridclear_market.script import Script

MORNING = timedelta(hours=9)


class MorningEstimates:
    """At 09:00 each day, from the first step that sets an alert. A book with none pays nothing for it."""

    def __init__(self, script: Script, until: datetime, played_to: datetime | None) -> None:
        first = min((step.at for _, step, command in script.steps if isinstance(command, SetRiskAlert)), default=until)
        mornings = (midnight(day) + MORNING for day in days(market_day(first), market_day(until)))
        self._due = deque(at for at in mornings if max(first, played_to or first) <= at)

    async def before(self, market: Client, to: datetime, feed: Callable[[datetime], Awaitable[None]]) -> None:
        async def ask(question: Envelope) -> Outcome:
            return (await market.submit([question]))[0]

        while self._due and self._due[0] < to:
            await advance(market, at := self._due.popleft(), feed)
            await feed(at)
            await refresh(market, ask, at)
