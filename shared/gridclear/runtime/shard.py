"""One partition of one service: turns messages into changes, with exactly one effect each.

Nothing here waits or sends. A runner feeds messages in, commits the changes, then passes the outbox on.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from decimal import localcontext
from typing import Any

from gridclear.errors import InputError, Refusal
from gridclear.messages.base import (
    MESSAGE_TYPES,
    ClockAdvanced,
    Command,
    CommandAnswered,
    DiscardQuarantined,
    Event,
    Outcome,
    Refused,
    ResendQuarantined,
    Status,
    ViewChanged,
)
from gridclear.model import OPERATOR, Model
from gridclear.money import EXACT
from gridclear.runtime import links, quarantine, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import INBOX_HORIZON, Answer, Changes, Outgoing, Progress, Records, StoreUnavailableError
from gridclear.runtime.context import Context, MissingPrerequisite, OwnedElsewhere
from gridclear.runtime.deadlines import Deadlines
from gridclear.runtime.inbox import ID_REUSED, Inbox, outcome
from gridclear.runtime.live import LiveEntry
from gridclear.runtime.service import Catalogue
from gridclear.runtime.tables import NOTICES, PARKED, TIMERS, Waiting
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import Workspace

log = logging.getLogger(__name__)

_BEFORE_THE_CLOCK = datetime(1998, 1, 1, tzinfo=UTC)
_TOO_OLD = Refused(
    code="too_old", reason=f"The command is dated over {INBOX_HORIZON.days} days before the market clock."
)
_FAULT = Refused(code="quarantined", reason="The command met a fault in gridclear and had no effect.")


class Shard:
    def __init__(self, catalogue: Catalogue, address: Address, records: Records) -> None:
        self.catalogue = catalogue
        self.address = address
        self.service = catalogue.services[address.service]
        self.events = self.service.events
        self.rows = Workspace(records, address)
        self.inbox = Inbox(records, address.service)
        self.outbox: list[Outgoing] = []
        self.memos: dict[object, Any] = {}
        self.version, progress = records.claim(address)
        self.clock, self.next_due, self.offset = progress.clock, progress.next_due, progress.offset
        self._stored_offset = progress.offset
        self.sent, self.received = dict(progress.sent), dict(progress.received)
        self._name = str(address)
        self._links = links.Links(self.rows, self.received)
        self._deadlines = Deadlines(self.rows)
        self._woken: deque[str] = deque()

    def owns(self, company: str) -> bool:
        return self.catalogue.address(self.service, company) == self.address

    # The runner's side

    def handle(self, batch: Iterable[Envelope | bytes]) -> None:
        """Handle messages in order. After an exception this object is spent: claim the partition afresh."""
        with localcontext(EXACT):
            arrivals = [links.read(item) if isinstance(item, bytes) else item for item in batch]
            self.inbox.look_up(a.id for a in arrivals if isinstance(a, Envelope) and a.message.is_command)
            for arrival in arrivals:
                for message in self._links.due(arrival):
                    if isinstance(message, Envelope):
                        self._dispatch(message)
                    else:
                        self._quarantine(message)
                    if self._woken or self.next_due:
                        self._follow_up()

    def changes(self) -> Changes:
        progress = Progress(
            clock=self.clock, next_due=self.next_due, offset=self.offset, sent=self.sent, received=self.received
        )
        writes = self.rows.uncommitted(), self.inbox.new, self.inbox.changed, self.outbox
        return Changes(self.address, self.version, progress, *writes, follows=self._stored_offset)

    def committed(self) -> None:
        self.version, self._stored_offset = self.version + 1, self.offset
        self.rows.committed()
        self.inbox.committed()
        self.outbox = []

    def live_entries(self, everything: bool) -> list[LiveEntry]:
        with localcontext(EXACT):
            ctx = Context(self, self.clock or _BEFORE_THE_CLOCK)
            return [entry for source in self.service.live_sources for entry in source(ctx, everything)]

    # Parked messages and deadlines

    def _follow_up(self) -> None:
        """Run the parked messages whose prerequisites have come, and the deadlines that the clock has passed."""
        while True:
            if self._woken:
                if parked := self.rows.get(PARKED, name := self._woken.popleft()):
                    self.rows.write_now(PARKED, name, None)
                    self._dispatch(wire.decode(parked.wire), again=True)
            elif self.clock and self.next_due and self.next_due <= self.clock:
                self._fire_first(self.clock)
            else:
                return

    def _fire_first(self, clock: datetime) -> None:
        """A stale owner may find that none is due, since the new owner has fired them."""
        if (first := self._deadlines.first()) is None or first[1].due > clock:
            self._find_next_due()
            return
        name, timer = first
        self.rows.write_now(TIMERS, name, None)
        self._find_next_due()
        event = MESSAGE_TYPES[timer.tag].model_validate_json(timer.body)
        self._dispatch(Envelope(f"{self._name}.timer.{timer.order}", timer.due, event))

    def _find_next_due(self) -> None:
        self.next_due = first[1].due if (first := self._deadlines.first()) else None

    # Running a handler

    def _about(self, envelope: Envelope) -> dict[str, str]:
        names = {"message_id": envelope.id, "correlation": envelope.correlation or envelope.id}
        return {"partition": self._name, "type": envelope.message.tag} | names

    def _dispatch(self, envelope: Envelope, again: bool = False) -> None:
        message = envelope.message
        if log.isEnabledFor(logging.DEBUG):
            log.debug("Handling %s", message.tag, extra=self._about(envelope))
        if message.is_command:
            if not again and (first := self.inbox.get(envelope.id)):
                if first.digest != wire.digest(envelope):
                    self._announce(outcome(envelope, "refused", refusal=ID_REUSED), envelope)
                return
            if not again and self.clock and envelope.at < self.clock - INBOX_HORIZON:
                self._record(envelope, outcome(envelope, "refused", refusal=_TOO_OLD))
                return
            if self.clock and envelope.at < self.clock:  # a deadline that has fired cannot be got ahead of
                envelope = replace(envelope, at=self.clock)
        elif type(message) is ClockAdvanced:
            self.clock = max(self.clock or message.to, message.to)
        else:
            quarantine.note_newer(self.rows, envelope)
        ctx = Context(self, envelope.at, envelope.id, envelope.by, envelope.user)
        try:
            result = self._run(ctx, envelope)
            dumped = None if result is None else result.model_dump(mode="json")
            if message.is_question:
                self._undo()
            else:
                self._keep(ctx, envelope)
        except StoreUnavailableError:
            raise
        except Exception as error:
            self._undo()
            self._failed(envelope, Refusal("bad_input", str(error)) if isinstance(error, InputError) else error)
        else:
            if message.is_command and envelope.id not in ctx.answers:
                self._record(envelope, outcome(envelope, "pending" if ctx.deferred else "accepted", dumped))

    def _run(self, ctx: Context, envelope: Envelope) -> Model | None:
        message: Any = envelope.message
        if not message.is_command:
            ctx.call(message)
            return None
        command: Command = message
        if envelope.by == OPERATOR and "operator" not in command.roles:
            raise Refusal("not_permitted", f"{command.tag} is for a participant, not the operator.")
        if envelope.by != OPERATOR and command.roles == {"operator"}:
            raise Refusal("not_permitted", f"Only the operator may use {command.tag}.")
        if handler := self.service.commands.get(type(command)):
            for check in self.service.guards:
                check(ctx, command)
            return handler(ctx, command)
        if not isinstance(command, ResendQuarantined | DiscardQuarantined):
            raise Refusal("wrong_service", f"The {self.service.name} service does not take {command.tag}.")
        quarantine.release(ctx, command, self.inbox)
        return None

    def _undo(self) -> None:
        if self.rows.undo():
            self.memos.clear()

    def _keep(self, ctx: Context, cause: Envelope) -> None:
        events, timers = list(ctx.emitted), []
        for (table, name), row in ctx.written.items():
            if table.audience and table is not NOTICES:  # which the gateway lists as they are issued
                audience = () if row is None else (*table.audience(row), *(() if table.sealed else (OPERATOR,)))
                data = None if row is None else self.rows.as_json(table, name, row)
                events.append(ViewChanged(kind=table.name, key=name, data=data, audience=audience))
            elif table is TIMERS:
                timers.append(name)
        routed = [(event, self.catalogue.destinations(event)) for event in events]
        self.rows.keep()
        for event, destinations in routed:
            self._send(event, destinations, cause)
        if timers:
            self._deadlines.note(timers)
            self._find_next_due()
        if ctx.written and self.rows.size(PARKED):
            provided, parked = {f"{table.name}/{name}" for table, name in ctx.written}, self.rows.everything(PARKED)
            self._woken.extend(sorted(name for name, waiting in parked.items() if waiting.needs in provided))
        for command_id, result in ctx.answers.items():
            self._complete(command_id, result, cause)

    def _failed(self, envelope: Envelope, error: Exception) -> None:
        is_command = envelope.message.is_command
        if isinstance(error, OwnedElsewhere) and is_command:
            owner = self.catalogue.address(self.service, str(error))
            self.outbox.append(Outgoing(owner, replace(envelope, sender=self._name, sequence=self._number(str(owner)))))
        elif isinstance(error, Refusal) and is_command:
            self._record(envelope, outcome(envelope, "refused", refusal=Refused.of(error)))
        elif isinstance(error, MissingPrerequisite):
            ctx = Context(self, envelope.at)
            ctx.append(PARKED, lambda _: Waiting(needs=str(error), wire=wire.encode(envelope)))
            self._keep(ctx, envelope)
            if is_command:
                self._record(envelope, outcome(envelope, "pending"))
        else:
            # A handler is a function of its tables and the message, so trying again at once would fail again.
            log.error(
                "%s failed on %s", self.address, envelope.message.tag, exc_info=error, extra=self._about(envelope)
            )
            self.memos.clear()
            reason = f"{envelope.message.tag} failed: {type(error).__name__}: {error}"
            self._quarantine(links.Unreadable(wire.encode(envelope).encode(), reason, envelope.at))
            if is_command:
                self._record(envelope, outcome(envelope, "quarantined", refusal=_FAULT))

    def _quarantine(self, message: links.Unreadable) -> None:
        ctx = Context(self, message.at or self.clock or _BEFORE_THE_CLOCK)
        quarantine.hold(ctx, self.address, message)
        name = quarantine.name_for(self.address, message.raw)
        log.warning(
            "Quarantined %s: %r", name, message.reason[:200], extra={"partition": self._name, "message_id": name}
        )
        self._keep(ctx, Envelope(name, ctx.now, ClockAdvanced(to=ctx.now)))

    # Answers and the outbox

    def _record(self, command: Envelope, answer: Outcome) -> None:
        self.inbox.put(Answer(wire.digest(command), answer))
        if answer.status != "pending" and not command.message.is_question:
            self._announce(answer, command)

    def _complete(self, command_id: str, result: Model | Refusal | None, cause: Envelope) -> None:
        dumped = result.model_dump(mode="json") if isinstance(result, Model) else None
        refusal = Refused.of(result) if isinstance(result, Refusal) else None
        status: Status = "refused" if refusal else "accepted"
        if command_id == cause.id:  # a handler that refuses its own command, yet keeps what it wrote
            self._record(cause, outcome(cause, status, dumped, refusal))
        elif (first := self.inbox.get(command_id)) and first.outcome.status == "pending":
            answer = first.outcome.but(status=status, result=dumped, refusal=refusal)
            self.inbox.put(Answer(first.digest, answer))
            self._announce(answer, cause)

    def _announce(self, answer: Outcome, cause: Envelope) -> None:
        event = CommandAnswered(outcome=answer if answer.result is None else answer.but(result=None))
        self._send(event, self.catalogue.destinations(event), cause)

    def _number(self, link: str) -> int:
        number = self.sent[link] = self.sent.get(link, 0) + 1
        return number

    def _send(self, event: Event, destinations: Iterable[Address], cause: Envelope) -> None:
        correlation = cause.correlation or cause.id
        for to in destinations:
            number = self._number(link := f"{to.service}.{to.shard}")
            name = f"{self._name}-{link}-{number}"
            self.outbox.append(
                Outgoing(to, Envelope(name, cause.at, event, OPERATOR, None, correlation, self._name, number))
            )
