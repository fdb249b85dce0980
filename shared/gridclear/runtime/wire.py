"""Messages as bytes: a JSON envelope, in chunks where it is too large for Kafka."""

import base64
import hashlib
import json
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field, ValidationError

from gridclear.errors import described
from gridclear.messages.base import MESSAGE_TYPES, Message
from gridclear.model import OPERATOR, Id, Model, Moment, Text, json_of

CHUNK_BYTES = 600_000  # under Kafka's 1 MiB once in base64
MAX_CHUNKS = 400
CHUNK_PREFIX = b'{"chunk_of":'

MessageId = Annotated[str, Field(pattern=r"^[!-~]{1,200}$")]


@dataclass(slots=True)
class Envelope:
    """A message and its circumstances. One between services is numbered on its link, from 1, without gaps."""

    id: str
    at: datetime
    message: Message
    by: str = OPERATOR
    user: str | None = None
    correlation: str = ""
    sender: str | None = None
    sequence: int = 0
    known_digest: str = field(default="", init=False, repr=False, compare=False)
    known_text: str = field(default="", init=False, repr=False, compare=False)  # the outbox and Kafka both need it


class Header(Model):
    """An envelope on the wire."""

    id: MessageId
    type: str
    version: int = 1
    at: Moment
    by: Id
    user: Text | None = None
    correlation: Text = ""
    sender: Id | None = None
    sequence: int = 0
    body: dict[str, Any]


class Part(Model):
    """One of the chunks of a large envelope, named for the SHA-256 of the whole."""

    chunk_of: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
    index: Annotated[int, Field(ge=0, lt=MAX_CHUNKS)]
    count: Annotated[int, Field(ge=1, le=MAX_CHUNKS)]
    at: Moment
    data: str


class UnreadableError(Exception):
    """Bytes that are not a message this version knows. `header` is set if the envelope itself could be read."""

    def __init__(self, reason: str, header: Header | None = None) -> None:
        super().__init__(reason)
        self.header = header


def encode(envelope: Envelope) -> str:
    if not envelope.known_text:
        envelope.known_text = _encoded(envelope)
    return envelope.known_text


def _encoded(envelope: Envelope) -> str:
    message = envelope.message
    header = {
        "id": envelope.id,
        "type": message.tag,
        "version": message.schema_version,
        "at": envelope.at.isoformat(),
        "by": envelope.by,
        "user": envelope.user,
        "correlation": envelope.correlation,
        "sender": envelope.sender,
        "sequence": envelope.sequence,
    }
    return f'{json.dumps(header, separators=(",", ":"))[:-1]},"body":{json_of(message)}}}'


def parse_json(raw: bytes | str) -> Any:
    """JSON whose numbers never pass through a float."""
    return json.loads(raw, parse_float=Decimal, parse_constant=Decimal)


def decode(raw: bytes | str) -> Envelope:
    try:
        header = Header.model_validate(parse_json(raw))
    except ValidationError as error:
        raise UnreadableError(f"not an envelope: {'; '.join(described(error))}") from None
    except Exception as error:  # whatever stops it being read would stop it again, and block the partition
        raise UnreadableError(f"not JSON: {error}") from None
    if (kind := MESSAGE_TYPES.get(header.type)) is None:
        raise UnreadableError(f"unknown message type {header.type[:80]!r}", header)
    if header.version > kind.schema_version:
        raise UnreadableError(f"{kind.tag} version {header.version} needs a newer gridclear", header)
    try:
        message = kind.model_validate(header.body)
    except ValidationError as error:
        raise UnreadableError(f"{kind.tag}: {'; '.join(described(error))}", header) from None
    except Exception as error:
        raise UnreadableError(f"{kind.tag}: {error!r}", header) from None
    return Envelope(
        header.id, header.at, message, header.by, header.user, header.correlation, header.sender, header.sequence
    )


def decode_part(raw: bytes) -> Part:
    try:
        part = Part.model_validate_json(raw)
        base64.b64decode(part.data, validate=True)
    except ValueError:
        raise UnreadableError("not a chunk of a message") from None
    return part


def records(wire: str, at: datetime) -> list[bytes]:
    """The Kafka records that carry an encoded envelope."""
    raw = wire.encode()
    if len(raw) <= CHUNK_BYTES:
        return [raw]
    whole = hashlib.sha256(raw).hexdigest()
    pieces = [base64.b64encode(raw[start : start + CHUNK_BYTES]).decode() for start in range(0, len(raw), CHUNK_BYTES)]
    parts = (Part(chunk_of=whole, index=i, count=len(pieces), at=at, data=data) for i, data in enumerate(pieces))
    return [part.model_dump_json().encode() for part in parts]


def digest(envelope: Envelope) -> str:
    """Tells a repeat of a command from another command with its id. A retry may carry a later time."""
    if not envelope.known_digest:
        content = f"{envelope.message.tag} {envelope.by} {envelope.message.fingerprint()}"
        envelope.known_digest = hashlib.sha256(content.encode()).hexdigest()[:32]
    return envelope.known_digest
