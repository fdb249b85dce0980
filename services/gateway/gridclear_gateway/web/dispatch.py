"""Sends a user's command on its way, or to wait for those who must agree."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from gridclear.messages.approvals import ApproveRequest
from gridclear.messages.base import Command, Outcome, Refused
from gridclear.messages.registry import Company
from gridclear.model import OPERATOR, json_of
from gridclear.nem.intervals import market_day
from gridclear.runtime import inbox, wire
from gridclear.runtime.client import Client
from gridclear.runtime.wire import Envelope
from gridclear_gateway.approvals import APPROVALS, HELD, THRESHOLDS, Approval, HoldCommand
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules import approval
from gridclear_gateway.web import rehearsals, subjects
from gridclear_gateway.web.portal import formats
from gridclear_gateway.web.rehearsals import Rehearsal

RECEIPTS = "operator_records_receipts"


def _on_word_of(sent: Envelope, party: str) -> Envelope:
    """A receipt that the operator confirms is the operator's own command, about the participant."""
    return sent if party == sent.by else replace(sent, by=party, message=sent.message.but(participant=sent.by))


class Dispatcher:
    def __init__(self, market: Client, records: GatewayRecords, wait: float) -> None:
        self._market, self._records, self._wait = market, records, wait

    def approvers(self, sent: Envelope) -> tuple[str, ...]:
        """It blocks."""
        command, records = cast("Command", sent.message), self._records
        confirms = command.is_receipt and subjects.rules(records, RECEIPTS).flag(RECEIPTS, market_day(sent.at))
        rows = (records.get(THRESHOLDS, party) for party in {sent.by, OPERATOR if confirms else sent.by})
        return approval.approvers(command, sent.by, confirms, {row.party: row.amount for row in rows if row})

    def request(self, command_id: str) -> Approval | None:
        """What became of a command that had to wait. It blocks."""
        held = self._records.get(HELD, command_id)
        return self._records.get(APPROVALS, held.approval) if held else None

    def approved_by(self, sent: Envelope) -> Envelope | None:
        """The command that this approval would let through, if its sender may give it. It blocks."""
        row = self._records.get(APPROVALS, sent.message.id) if isinstance(sent.message, ApproveRequest) else None
        if not (row and row.sender == sent.by and (held := self._records.get(HELD, row.command)) and held.body):
            return None
        command = self._market.catalogue.commands[row.do].model_validate(wire.parse_json(held.body.encode()))
        user = row.user if row.by == sent.by else sent.user
        return _on_word_of(self._market.envelope(command, row.by, at=sent.at, user=user, id=row.command), sent.by)

    async def rehearse(self, sent: Envelope, companies: Sequence[Company] = ()) -> Rehearsal:
        """As it would go once all had agreed."""
        needs = await asyncio.to_thread(self.approvers, sent)
        then = await asyncio.to_thread(self.approved_by, sent)
        steps = [sent, then] if then else [_on_word_of(sent, needs[-1] if needs else sent.by)]
        return await rehearsals.rehearse(self._market, steps, companies)

    async def _submit(self, sent: Envelope) -> Outcome:
        note = await subjects.note(self._market, self._records, sent, cast("Command", sent.message))
        return (await self._market.submit([self._market.envelope(note, id=f"{sent.id}.note"), sent], self._wait))[-1]

    async def _hold(self, sent: Envelope, needs: tuple[str, ...]) -> Outcome:
        command = cast("Command", sent.message)
        if not await asyncio.to_thread(self.request, sent.id):
            if earlier := await self._market.outcome(command.tag, sent.id):  # from before the rule was made
                return earlier
            if (tried := (await self.rehearse(sent)).outcome).refusal:
                return tried
        hold = HoldCommand(
            command=sent.id,
            do=command.tag,
            body=json_of(command),
            by=sent.by,
            needs=needs,
            title=formats.label(type(command).__name__).lower(),
            subject=subjects.subject(command),
            amount=getattr(command, "amount", None),
        )
        kept = await self._market.execute(hold, user=sent.user, id=f"{sent.id}.hold", wait=self._wait)
        if kept.refusal:
            return inbox.outcome(sent, "refused", refusal=kept.refusal)
        return await self.outcome(command.tag, sent.id) or inbox.outcome(sent, "pending")

    async def send(self, sent: Envelope) -> Outcome:
        if needs := await asyncio.to_thread(self.approvers, sent):
            return await self._hold(sent, needs)
        outcome = await self._submit(sent)
        is_last = isinstance(sent.message, ApproveRequest) and (outcome.result or {}).get("status") == "approved"
        if is_last and (then := await asyncio.to_thread(self.approved_by, sent)):
            done = await self._submit(then)
            return outcome.but(status=done.status, refusal=done.refusal) if done.refusal else outcome
        return outcome

    async def outcome(self, do: str, name: str) -> Outcome | None:
        """While it waits for a person it is `pending`, and its result is the request."""
        if (answer := await self._market.outcome(do, name)) or not (row := await asyncio.to_thread(self.request, name)):
            return answer
        waiting = Outcome(id=name, do=row.do, by=row.by, user=row.user, at=row.at, status="pending")
        if row.status != "declined":
            return waiting.but(result=row.model_dump(mode="json"))
        refusal = Refused(code="declined", reason=f"{row.id} was declined. {row.reason}".strip())
        return waiting.but(status="refused", refusal=refusal)
