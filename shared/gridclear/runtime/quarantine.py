"""Messages that could not be handled: kept whole, reported once, and sent again or discarded by the operator."""

import base64
import hashlib
import json
from dataclasses import replace
from functools import reduce
from operator import getitem

from gridclear.errors import Refusal
from gridclear.messages.base import DiscardQuarantined, ResendQuarantined
from gridclear.model import Model
from gridclear.runtime import overtaking, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.context import Context
from gridclear.runtime.inbox import Inbox
from gridclear.runtime.links import Unreadable
from gridclear.runtime.tables import NEWEST, PARKED, QUARANTINE, Quarantined, Table, Waiting, key
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import Workspace

# Events that carry the whole state of a subject, and the fields that name it.
_STATES = {
    "ApprovalRequired": ("party",),
    "BalancingPricesPublished": ("day",),
    "BusinessDaySet": ("calendar", "day"),
    "CapacityPriceSet": ("price.year",),
    "CreditsChanged": ("participant",),
    "CreditsListed": ("year",),
    "DailyAllocationChanged": ("allocation.id",),
    "FacilityChanged": ("id",),
    "IrcrDetermined": ("month", "run"),
    "ParameterSet": ("name", "start"),
    "ParticipantChanged": ("participant.id",),
    "PayoutsHeld": ("party",),
    "PointChanged": ("id",),
    "RequirementSet": ("year",),
    "SuspensionChanged": ("defaulter",),
    "ViewChanged": ("kind", "key"),
    "WeekDatesSet": ("last",),
}


class Overtaker(Model):
    """What an event gave while an earlier one of its kind, from the same sender, was held."""

    sequence: int
    subjects: tuple[str, ...]


OVERTAKERS = Table("overtakers", Overtaker, cached_rows=10)  # by the `_subject` of their kind, and number


def _subject(text: str | bytes) -> str | None:
    """From the JSON, since this release may be unable to read the message."""
    try:
        found = wire.parse_json(text)
        paths = () if found["type"] in overtaking.DATA else _STATES[found["type"]]
        names = [reduce(getitem, path.split("."), found["body"]) for path in paths]
        return hashlib.sha256(ascii(key(found["sender"], found["type"], *names)).encode()).hexdigest()
    except Exception:
        return None


def note_newer(rows: Workspace, event: Envelope) -> None:
    """Keep an event that overtakes one in quarantine."""
    if ((tag := event.message.tag) not in _STATES and tag not in overtaking.DATA) or not rows.size(NEWEST):
        return
    if (subject := _subject(text := wire.encode(event))) and (known := rows.get(NEWEST, subject)):
        if tag in overtaking.DATA:
            given = tuple(overtaking.subjects(tag, json.loads(text)["body"]))
            rows.write_now(OVERTAKERS, key(subject, event.sequence), Overtaker(sequence=event.sequence, subjects=given))
        elif not known.wire or wire.decode(known.wire).sequence < event.sequence:
            rows.write_now(NEWEST, subject, known.but(wire=text))


def _not_replaced(ctx: Context, old: Envelope) -> Envelope | None:
    later = ctx.scan(OVERTAKERS, key(_subject(text := wire.encode(old)), ""))
    replaced = {name for row in later if row.sequence > old.sequence for name in row.subjects}
    left = overtaking.without(old.message.tag, json.loads(text)["body"], replaced) if replaced else old.message
    return None if left is None else replace(old, message=type(old.message).model_validate(left))


def _stop_watching(ctx: Context, released: Quarantined) -> None:
    """Once no other message about the same subject is held."""
    subject = _subject(base64.b64decode(released.content_base64))
    held = (_subject(base64.b64decode(row.content_base64)) for row in ctx.scan(QUARANTINE) if row.status == "held")
    if subject and subject not in held:
        ctx.delete(NEWEST, subject)
        for name in ctx.items(OVERTAKERS, key(subject, "")):
            ctx.delete(OVERTAKERS, name)


def _brought_up_to_date(ctx: Context, old: Envelope) -> Envelope | None:
    """The state that has overtaken it, if any. A history is worked through again from where either differed."""
    if old.message.tag in overtaking.DATA:
        return _not_replaced(ctx, old)
    known = ctx.get(NEWEST, subject) if (subject := _subject(wire.encode(old))) else None
    if not (known and known.wire) or (newer := wire.decode(known.wire)).sequence <= old.sequence:
        return old
    since = [each for event in (old, newer) if (each := getattr(event.message, "since", None))]
    return replace(newer, message=newer.message.but(since=min(since))) if since else newer


def name_for(address: Address, raw: bytes) -> str:
    return f"{address}.{hashlib.sha256(raw).hexdigest()[:20]}"


def hold(ctx: Context, address: Address, message: Unreadable) -> None:
    name = name_for(address, message.raw)
    if (known := ctx.get(QUARANTINE, name)) and known.status != "resent":
        return
    reason = message.reason.encode(errors="replace").decode()[:1000]
    content, at = base64.b64encode(message.raw).decode(), message.at or ctx.clock
    ctx.put(
        QUARANTINE, name, Quarantined(id=name, service=address.service, at=at, reason=reason, content_base64=content)
    )
    if (subject := _subject(message.raw)) and not ctx.get(NEWEST, subject):
        ctx.put(NEWEST, subject, Waiting(needs=name, wire=""))
    ctx.notify("message_quarantined", f"{address.service} quarantined {name}: {reason}", severity="alert")


def release(ctx: Context, command: ResendQuarantined | DiscardQuarantined, inbox: Inbox) -> None:
    row = ctx.get(QUARANTINE, command.id)
    if row is None or row.status != "held":
        raise Refusal("not_quarantined", f"No message {command.id} is held in quarantine.")
    if isinstance(command, DiscardQuarantined):
        ctx.put(QUARANTINE, row.id, row.but(status="discarded"))
        _stop_watching(ctx, row)
        return
    try:
        envelope = wire.decode(command.replacement or base64.b64decode(row.content_base64))
    except wire.UnreadableError as error:
        raise Refusal("still_unreadable", f"The message cannot be read: {error}.") from None
    if (first := inbox.get(envelope.id)) and first.outcome.status != "quarantined":
        raise Refusal("already_answered", f"The command {envelope.id} has been answered since.")
    ctx.put(QUARANTINE, row.id, row.but(status="resent"))
    if current := _brought_up_to_date(ctx, envelope):
        # Parked on the row just written, it runs as soon as this command is done.
        ctx.append(PARKED, lambda _: Waiting(needs=f"{QUARANTINE.name}/{row.id}", wire=wire.encode(current)))
    _stop_watching(ctx, row)
