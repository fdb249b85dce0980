"""Keeps each company's chance of a call fresh. The gateway runs the watch, and prudentials answers its two commands."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from itertools import count

from gridclear.messages.base import Command, Outcome, Question
from gridclear.messages.risk import RiskSummary
from gridclear.model import Figure, Model, Money
from gridclear.runtime.client import Client
from gridclear.runtime.studies import study
from gridclear.runtime.wire import Envelope

AT_ONCE = 50  # companies in one question, so that no snapshot is held for long
LOOK_SECONDS = 15

log = logging.getLogger(__name__)


class KeptRisk(RiskSummary):
    """The latest estimate, with the security that it rests on."""

    breach_chances: tuple[Figure, ...] = ()  # by the end of each day from that of `at`
    call_chances: tuple[Figure, ...] = ()
    trading_limit: Money
    deposits: Money
    changed_at: datetime | None


class EstimateDue(Question):
    """Estimate some of the companies, in the partition of `near`, whose kept estimates are out of date."""

    tag = "gateway.estimate_risks"
    near: str

    def partition_key(self, by: str) -> str:
        return self.near


class KeptRisks(Model):
    risks: tuple[KeptRisk, ...]


class KeepRisk(Command):
    """Keep a company's estimate, and warn it if that has reached its threshold."""

    tag = "gateway.keep_risk"
    risk: KeptRisk

    def partition_key(self, by: str) -> str:
        return self.risk.company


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


async def watch_risks(market: Client) -> None:
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        try:
            await refresh(market, partial(study, market, when_idle=True))
        except Exception as error:
            log.warning("The chances of a call will be estimated later: %r", error)
