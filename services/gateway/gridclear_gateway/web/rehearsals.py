"""A command's dry run between two readings of the positions that it may move."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from gridclear.messages.base import Command, Outcome
from gridclear.messages.prudentials import GetPosition
from gridclear.messages.registry import Company
from gridclear.messages.wem import GetWemPosition
from gridclear.model import OPERATOR
from gridclear.reference import directory
from gridclear.runtime.client import Client
from gridclear.runtime.wire import Envelope
from gridclear_gateway.records import GatewayRecords, View
from gridclear_gateway.web.problems import busy

SECONDS = 50
FIGURES = ("trading_margin", "outstandings", "trading_limit", "deposits", "credit_support", "prudential_margin")


class Rehearsal(NamedTuple):
    outcome: Outcome
    positions: list[tuple[View, View]]  # before and after

    @property
    def moved(self) -> list[tuple[View, View]]:
        return [pair for pair in self.positions if any(pair[0][name] != pair[1][name] for name in FIGURES)]


def company_concerned(records: GatewayRecords, sent: Envelope) -> Company | None:
    """The sender's own, or the one that the operator names. It blocks."""
    if not (name := getattr(sent.message, "participant", None) if sent.by == OPERATOR else sent.by):
        return None
    known = records.get(directory.PARTICIPANTS, name)
    return records.get(directory.COMPANIES, known.company if known else name)


def _reading(company: Company) -> Command:
    return (GetWemPosition if company.market == "WEM" else GetPosition)(participant=company.participants[0])


async def rehearse(market: Client, sent: Sequence[Envelope], companies: Sequence[Company] = ()) -> Rehearsal:
    """The outcome is the first refusal, or else the last answer."""
    before, after = ([market.envelope(_reading(one), at=sent[0].at) for one in companies] for _ in range(2))
    try:
        async with asyncio.timeout(SECONDS):
            answers = await market.dry_run([*before, *sent, *after])
    except TimeoutError:
        raise busy() from None
    own = answers[len(before) : len(before) + len(sent)]
    pairs = zip(answers[: len(before)], answers[len(before) + len(sent) :], strict=True)
    return Rehearsal(
        next((answer for answer in own if answer.refusal), own[-1]),
        [
            (was.result.get("position", was.result), now.result.get("position", now.result))
            for was, now in pairs
            if was.status == now.status == "accepted"
        ],
    )
