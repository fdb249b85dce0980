"""Keeps each company's chance of a call fresh. `gridclear serve` runs it wherever the prudentials service runs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from itertools import count

from gridclear.messages.base import Outcome
from gridclear.runtime.client import Client
from gridclear.runtime.studies import study
from gridclear.runtime.wire import Envelope
from gridclear_prudentials.outlook.risk import AT_ONCE, EstimateDue, KeepRisk, KeptRisks

LOOK_SECONDS = 15

log = logging.getLogger(__name__)


async def refresh(market: Client, ask: Callable[[Envelope], Awaitable[Outcome]], at: datetime | None = None) -> None:
    """Keep a new estimate for every company that is due one. They are sent singly, so that a price can come between."""
    for address in market.catalogue.addresses("prudentials"):
        questions = (EstimateDue(near=str(number)) for number in count())
        question = next(each for each in questions if market.catalogue.destination(each, "") == address)
        seen: set[str] = set()
        while True:
            if (outcome := await ask(market.envelope(question, at=at))).refusal:
                raise outcome.refusal.error()
            risks = KeptRisks.model_validate(outcome.result).risks if outcome.result else ()
            for risk in risks:
                await market.execute(KeepRisk(risk=risk), at=at)
            if len(risks) < AT_ONCE or seen & (names := {risk.company for risk in risks}):
                break
            seen |= names


async def run(market: Client) -> None:
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        try:
            await refresh(market, partial(study, market))
        except Exception as error:
            log.warning("The chances of a call will be estimated later: %r", error)
