"""A partition's answers to commands, kept so that a repeat gets the first one."""

from collections.abc import Iterable
from typing import Any

from gridclear.messages.base import Outcome, Refused, Status
from gridclear.runtime import wire
from gridclear.runtime.changes import Answer, Records
from gridclear.runtime.wire import Envelope

ID_REUSED = Refused(code="id_reused", reason="This id was already used for a different command.")


def outcome(command: Envelope, status: Status, result: Any = None, refusal: Refused | None = None) -> Outcome:
    return Outcome(
        id=command.id,
        do=command.message.tag,
        by=command.by,
        user=command.user,
        at=command.at,
        status=status,
        result=result,
        refusal=refusal,
    )


class Inbox:
    def __init__(self, records: Records, service: str) -> None:
        self._records = records
        self._service = service
        self._stored: dict[str, Answer | None] = {}
        self.new: dict[str, Answer] = {}
        self.changed: dict[str, Answer] = {}

    def look_up(self, ids: Iterable[str]) -> None:
        """Fetch a batch's earlier answers in one query."""
        if unknown := set(ids).difference(self._stored):
            self._stored |= dict.fromkeys(unknown) | dict(self._records.answers(self._service, unknown))

    def get(self, command_id: str) -> Answer | None:
        if command_id not in self._stored:
            self.look_up([command_id])
        return self.uncommitted(command_id) or self._stored[command_id]

    def uncommitted(self, command_id: str) -> Answer | None:
        return self.new.get(command_id) or self.changed.get(command_id)

    def put(self, answer: Answer) -> None:
        if (name := answer.outcome.id) not in self._stored:
            self.look_up([name])
        (self.changed if self._stored[name] else self.new)[name] = answer

    def committed(self) -> None:
        self._stored, self.new, self.changed = {}, {}, {}


def outcome_for(envelope: Envelope, answer: Answer | None) -> Outcome:
    """What the sender of this envelope is told, given the inbox row under its id."""
    if answer and answer.digest == wire.digest(envelope):
        return answer.outcome
    return outcome(envelope, "refused", refusal=ID_REUSED) if answer else outcome(envelope, "pending")
