"""Messages that could not be handled: kept whole, reported once, and sent again or discarded by the operator."""

import base64
import hashlib

from gridclear.errors import Refusal
from gridclear.messages.base import DiscardQuarantined, ResendQuarantined
from gridclear.runtime import wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.context import Context
from gridclear.runtime.inbox import Inbox
from gridclear.runtime.links import Unreadable
from gridclear.runtime.tables import PARKED, QUARANTINE, Quarantined, Waiting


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
    ctx.notify("message_quarantined", f"{address.service} quarantined {name}: {reason}", severity="alert")


def release(ctx: Context, command: ResendQuarantined | DiscardQuarantined, inbox: Inbox) -> None:
    row = ctx.get(QUARANTINE, command.id)
    if row is None or row.status != "held":
        raise Refusal("not_quarantined", f"No message {command.id} is held in quarantine.")
    if isinstance(command, DiscardQuarantined):
        ctx.put(QUARANTINE, row.id, row.but(status="discarded"))
        return
    try:
        envelope = wire.decode(command.replacement or base64.b64decode(row.content_base64))
    except wire.UnreadableError as error:
        raise Refusal("still_unreadable", f"The message cannot be read: {error}.") from None
    if (first := inbox.get(envelope.id)) and first.outcome.status != "quarantined":
        raise Refusal("already_answered", f"The command {envelope.id} has been answered since.")
    ctx.put(QUARANTINE, row.id, row.but(status="resent"))
    # Parked on the row just written, it runs as soon as this command is done.
    ctx.append(PARKED, lambda _: Waiting(needs=f"{QUARANTINE.name}/{row.id}", wire=wire.encode(envelope)))
