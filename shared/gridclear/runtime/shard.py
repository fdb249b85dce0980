"""One partition of one service: turns messages into changes, with exactly one effect each.

Nothing here waits or sends. A runner feeds messages in, commits the changes, then passes the outbox on.
"""

import base64
import hashlib
import logging
from collections import deque
from collections.abc import Callable, Iterable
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
    Question,
    Refused,
    ResendQuarantined,
    ViewChanged,
)
from gridclear.model import OPERATOR, Model
from gridclear.money import EXACT
from gridclear.runtime import wire
from gridclear.runtime.changes import Answer, Changes, Outgoing, Progress, Records, StoreUnavailableError
from gridclear.runtime.context import Context, MissingPrerequisite, OwnedElsewhere
from gridclear.runtime.service import Address, Catalogue, LiveEntry
from gridclear.runtime.tables import CHUNKS, EARLY, PARKED, QUARANTINE, TIMERS, Chunk, Quarantined, Timer, Waiting, key
from gridclear.runtime.wire import Envelope, UnreadableError
from gridclear.runtime.workspace import Workspace

log = logging.getLogger(__name__)

_BEFORE_THE_CLOCK = datetime(1998, 1, 1, tzinfo=UTC)
ID_REUSED = Refused(code="id_reused", reason="This id was already used for a different command.")


class Shard:
    def __init__(self, catalogue: Catalogue, address: Address, records: Records) -> None:
        self.catalogue = catalogue
        self.address = address
        self.service = catalogue.services[address.service]
        self.rows = Workspace(records, address)
        self.memos: dict[object, object] = {}
        self.version, progress = records.claim(address)
        self.clock, self.next_due, self.offset = progress.clock, progress.next_due, progress.offset
        self.sent, self.received = dict(progress.sent), dict(progress.received)
        self.outbox: list[Outgoing] = []
        self._name = str(address)
        self._records = records
        self._known: dict[str, Answer | None] = {}
        self._answered: dict[str, bool] = {}  # by command id: whether its inbox row is new
        self._woken: deque[str] = deque()

    # The runner's side

    def handle(self, batch: Iterable[Envelope | bytes]) -> None:
        """Handle messages in order. After an exception this object is spent: claim the partition afresh."""
        items = [self._decoded(item) if isinstance(item, bytes) else item for item in batch]
        ids = {e.id for e in items if isinstance(e, Envelope) and isinstance(e.message, Command)} - self._known.keys()
        if ids:
            self._known |= dict.fromkeys(ids) | dict(self._records.answers(self.service.name, ids))
        with localcontext(EXACT):
            for item in items:
                self._receive(item)

    def changes(self) -> Changes:
        progress = Progress(
            clock=self.clock, next_due=self.next_due, offset=self.offset, sent=self.sent, received=self.received
        )
        changes = Changes(self.address, self.version, progress, self.rows.uncommitted(), outbox=self.outbox)
        for command_id, is_new in self._answered.items():
            if answer := self._known[command_id]:
                (changes.new_answers if is_new else changes.changed_answers)[command_id] = answer
        return changes

    def committed(self) -> None:
        self.version += 1
        self.rows.committed()
        self.outbox = []
        self._known.clear()
        self._answered.clear()

    def answer_to(self, command_id: str) -> Answer | None:
        if command_id not in self._known:
            self._known[command_id] = self._records.answers(self.service.name, [command_id]).get(command_id)
        return self._known[command_id]

    def live_entries(self, everything: bool) -> list[LiveEntry]:
        with localcontext(EXACT):
            ctx = Context(self, self.clock or _BEFORE_THE_CLOCK)
            return [entry for source in self.service.live_sources for entry in source(ctx, everything)]

    # Reading, and keeping each link in order

    @staticmethod
    def _decoded(raw: bytes) -> Envelope | bytes:
        try:
            return raw if raw.startswith(wire.CHUNK_PREFIX) else wire.decode(raw)
        except UnreadableError:
            return raw

    def _receive(self, item: Envelope | bytes) -> None:
        following: Envelope | bytes | None = item
        while following is not None:
            following = self._take_turn(following)
            self._follow_up()

    def _take_turn(self, item: Envelope | bytes) -> Envelope | bytes | None:
        """Handle one message if it is next on its link. Returns any that was waiting for it."""
        raw, problem = b"", ""
        header: Envelope | wire.Header | None
        if isinstance(item, bytes):
            try:
                if item.startswith(wire.CHUNK_PREFIX):
                    return self._join(item)
                header = wire.decode(raw := item)
            except UnreadableError as error:
                raw, problem, header = item, str(error), error.header
        else:
            header = item
        if header and header.sender:
            expected = self.received.get(header.sender, 0) + 1
            if header.sequence < expected:
                return None
            if header.sequence > expected:
                text = wire.encode(header) if isinstance(header, Envelope) else raw.decode(errors="replace")
                self.rows.write(EARLY, key(header.sender, header.sequence), Waiting(needs=header.sender, wire=text))
                self.rows.keep()
                return None
            self.received[header.sender] = expected
        if isinstance(header, Envelope):
            self._dispatch(header)
        else:
            self._quarantine(raw, problem, header.at if header else None)
        if header and header.sender and (early := self.rows.get(EARLY, turn := key(header.sender, expected + 1))):
            self.rows.write(EARLY, turn, None)
            self.rows.keep()
            return early.wire.encode()
        return None

    def _join(self, raw: bytes) -> bytes | None:
        try:
            part = wire.Part.model_validate_json(raw)
            base64.b64decode(part.data, validate=True)
        except ValueError:
            raise UnreadableError("not a chunk of a message") from None
        self.rows.write(CHUNKS, key(part.chunk_of, part.index), Chunk(at=part.at, data=part.data))
        names = [key(part.chunk_of, index) for index in range(part.count)]
        whole = None
        if all(self.rows.get(CHUNKS, name) for name in reversed(names)):
            whole = b"".join(base64.b64decode(chunk.data) for n in names if (chunk := self.rows.get(CHUNKS, n)))
            for name in names:
                self.rows.write(CHUNKS, name, None)
        self.rows.keep()
        return whole

    def _follow_up(self) -> None:
        """Run the parked messages whose prerequisites have come, and the deadlines that the clock has passed."""
        while True:
            if self._woken:
                if parked := self.rows.get(PARKED, name := self._woken.popleft()):
                    self.rows.write(PARKED, name, None)
                    self.rows.keep()
                    self._dispatch(wire.decode(parked.wire), again=True)
            elif self.clock and self.next_due and self.next_due <= self.clock:
                name, timer = min(self._timers().items(), key=lambda item: (item[1].due, item[1].order))
                self.rows.write(TIMERS, name, None)
                self.rows.keep()
                self._find_next_due()
                event = MESSAGE_TYPES[timer.tag].model_validate_json(timer.body)
                self._dispatch(Envelope(f"{self._name}.timer.{timer.order}", timer.due, event))
            else:
                return

    def _timers(self) -> dict[str, Timer]:
        return self.rows.everything(TIMERS)

    def _find_next_due(self) -> None:
        self.next_due = min((timer.due for timer in self._timers().values()), default=None)

    # Running a handler

    def _dispatch(self, envelope: Envelope, again: bool = False) -> None:
        message = envelope.message
        if isinstance(message, Command):
            if not again and (first := self.answer_to(envelope.id)):
                if first.digest != wire.digest(envelope):
                    self._announce(self._outcome(envelope, "refused", refusal=ID_REUSED), envelope)
                return
            if self.clock and envelope.at < self.clock:  # a deadline that has fired cannot be got ahead of
                envelope = replace(envelope, at=self.clock)
        elif isinstance(message, ClockAdvanced):
            self.clock = max(self.clock or message.to, message.to)
        ctx = Context(self, envelope.at, envelope.id, envelope.by, envelope.user)
        try:
            result = self._run(ctx, envelope)
            dumped = None if result is None else result.model_dump(mode="json")
            if isinstance(message, Question):
                self._undo()
            else:
                self._keep(ctx, envelope)
        except StoreUnavailableError:
            raise
        except Exception as error:
            self._undo()
            self._failed(envelope, error)
        else:
            if isinstance(message, Command) and envelope.id not in ctx.answers:
                self._record(envelope, self._outcome(envelope, "pending" if ctx.deferred else "accepted", dumped))

    def _run(self, ctx: Context, envelope: Envelope) -> Model | None:
        message = envelope.message
        if isinstance(message, Event):
            ctx.call(message)
            return None
        assert isinstance(message, Command)
        if envelope.by == OPERATOR and "operator" not in message.roles:
            raise Refusal("not_permitted", f"{message.tag} is for a participant, not the operator.")
        if envelope.by != OPERATOR and message.roles == {"operator"}:
            raise Refusal("not_permitted", f"Only the operator may use {message.tag}.")
        if isinstance(message, ResendQuarantined | DiscardQuarantined):
            self._release(ctx, message)
            return None
        if (handler := self.service.commands.get(type(message))) is None:
            raise Refusal("wrong_service", f"The {self.service.name} service does not take {message.tag}.")
        return handler(ctx, message)

    def _undo(self) -> None:
        if self.rows.undo():
            self.memos.clear()

    def _keep(self, ctx: Context, cause: Envelope) -> None:
        events = list(ctx.emitted)
        for (table, name), row in ctx.written.items():
            if table.audience:
                audience = () if row is None else (*table.audience(row), *(() if table.sealed else (OPERATOR,)))
                data = None if row is None else row.model_dump_json()
                events.append(ViewChanged(kind=table.name, key=name, data=data, audience=audience))
        routed = [(event, self.catalogue.destinations(event)) for event in events]
        self.rows.keep()
        for event, destinations in routed:
            self._send(event, destinations, cause)
        timers = [row for (table, _), row in ctx.written.items() if table is TIMERS]
        if timers:
            self._find_next_due()
        if parked := self.rows.everything(PARKED):
            provided = {f"{table.name}/{name}" for table, name in ctx.written}
            self._woken.extend(sorted(name for name, waiting in parked.items() if waiting.needs in provided))
        for command_id, result in ctx.answers.items():
            self._complete(command_id, result, cause)

    def _failed(self, envelope: Envelope, error: Exception) -> None:
        is_command = isinstance(envelope.message, Command)
        if isinstance(error, InputError):
            error = Refusal("bad_input", str(error))
        if isinstance(error, OwnedElsewhere) and is_command:
            owner = self.catalogue.address(self.service, str(error))
            self.outbox.append(Outgoing(owner, replace(envelope, sender=self._name, sequence=self._number(owner))))
        elif isinstance(error, MissingPrerequisite):
            waiting = Waiting(needs=str(error), wire=wire.encode(envelope))
            self._aside(envelope, lambda ctx: ctx.append(PARKED, lambda _: waiting))
            if is_command:
                self._record(envelope, self._outcome(envelope, "pending"))
        elif isinstance(error, Refusal) and is_command:
            self._record(envelope, self._outcome(envelope, "refused", refusal=Refused.of(error)))
        else:
            # A handler is a function of its tables and the message, so trying again at once would fail again.
            log.error("%s failed on %s", self.address, envelope.message.tag, exc_info=error)
            self.memos.clear()
            reason = f"{envelope.message.tag} failed: {type(error).__name__}: {error}"
            self._quarantine(wire.encode(envelope).encode(), reason, envelope.at)
            if is_command:
                refusal = Refused(code="quarantined", reason="The command met a fault in gridclear and had no effect.")
                self._record(envelope, self._outcome(envelope, "quarantined", refusal=refusal))

    def _aside(self, cause: Envelope, work: Callable[[Context], object]) -> None:
        ctx = Context(self, cause.at)
        work(ctx)
        self._keep(ctx, cause)

    # Answers and the outbox

    @staticmethod
    def _outcome(command: Envelope, status: Any, result: Any = None, refusal: Refused | None = None) -> Outcome:
        who = {"id": command.id, "do": command.message.tag, "by": command.by, "user": command.user, "at": command.at}
        return Outcome(**who, status=status, result=result, refusal=refusal)

    def _record(self, command: Envelope, outcome: Outcome) -> None:
        self._answered.setdefault(command.id, self.answer_to(command.id) is None)
        self._known[command.id] = Answer(wire.digest(command), outcome)
        if outcome.status != "pending" and not isinstance(command.message, Question):
            self._announce(outcome, command)

    def _complete(self, command_id: str, result: Model | Refusal | None, cause: Envelope) -> None:
        dumped = result.model_dump(mode="json") if isinstance(result, Model) else None
        refusal = Refused.of(result) if isinstance(result, Refusal) else None
        status = "refused" if refusal else "accepted"
        if command_id == cause.id:  # a handler that refuses its own command, yet keeps what it wrote
            self._record(cause, self._outcome(cause, status, dumped, refusal))
        elif (first := self.answer_to(command_id)) and first.outcome.status == "pending":
            outcome = first.outcome.but(status=status, result=dumped, refusal=refusal)
            self._answered.setdefault(command_id, False)
            self._known[command_id] = Answer(first.digest, outcome)
            self._announce(outcome, cause)

    def _announce(self, outcome: Outcome, cause: Envelope) -> None:
        event = CommandAnswered(outcome=outcome if outcome.result is None else outcome.but(result=None))
        self._send(event, self.catalogue.destinations(event), cause)

    def _number(self, to: Address) -> int:
        name = str(to)
        number = self.sent[name] = self.sent.get(name, 0) + 1
        return number

    def _send(self, event: Event, destinations: Iterable[Address], cause: Envelope) -> None:
        for to in destinations:
            number = self._number(to)
            name, correlation = f"{self._name}-{to}-{number}", cause.correlation or cause.id
            self.outbox.append(
                Outgoing(to, Envelope(name, cause.at, event, OPERATOR, None, correlation, self._name, number))
            )

    # Quarantine

    def _quarantine(self, raw: bytes, reason: str, at: datetime | None) -> None:
        name = f"{self._name}.{hashlib.sha256(raw).hexdigest()[:20]}"
        if (known := self.rows.get(QUARANTINE, name)) and known.status != "resent":
            return
        now = at or self.clock or _BEFORE_THE_CLOCK
        reason = reason.encode(errors="replace").decode()[:1000]
        content = base64.b64encode(raw).decode()
        row = Quarantined(
            id=name, service=self.service.name, at=at or self.clock, reason=reason, content_base64=content
        )

        def hold(ctx: Context) -> None:
            ctx.put(QUARANTINE, name, row)
            ctx.notify("message_quarantined", f"{self.service.name} quarantined {name}: {reason}", severity="alert")

        self._aside(Envelope(name, now, ClockAdvanced(to=now)), hold)

    def _release(self, ctx: Context, command: ResendQuarantined | DiscardQuarantined) -> None:
        row = ctx.get(QUARANTINE, command.id)
        if row is None or row.status != "held":
            raise Refusal("not_quarantined", f"No message {command.id} is held in quarantine.")
        if isinstance(command, DiscardQuarantined):
            ctx.put(QUARANTINE, row.id, row.but(status="discarded"))
            return
        try:
            envelope = wire.decode(command.replacement or base64.b64decode(row.content_base64))
        except UnreadableError as error:
            raise Refusal("still_unreadable", f"The message cannot be read: {error}.") from None
        first = self.answer_to(envelope.id)
        if first and first.outcome.status != "quarantined":
            raise Refusal("already_answered", f"The command {envelope.id} has been answered since.")
        ctx.put(QUARANTINE, row.id, row.but(status="resent"))
        # Parked on the row just written, it runs as soon as this command is done.
        ctx.append(PARKED, lambda _: Waiting(needs=f"{QUARANTINE.name}/{row.id}", wire=wire.encode(envelope)))
