"""A span for each message that is handled or sent, exported once its commit has succeeded.

Messages carry no trace context. A trace's id is worked out from its first command's id, and a sending's from its link
and number, so both ends agree, also after a restart or a resend.
"""

import atexit
import hashlib
import secrets
import time
from functools import cache

from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.util.instrumentation import InstrumentationScope
from opentelemetry.trace import SpanContext, SpanKind, Status, StatusCode, TraceFlags

from gridclear.messages.base import CommandAnswered, NoticeIssued, ViewChanged
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.changes import Records
from gridclear.runtime.service import Catalogue
from gridclear.runtime.shard import Shard
from gridclear.runtime.wire import Envelope

_ROUTINE = (CommandAnswered, ViewChanged)  # most of all messages, and nothing follows from them
_SCOPE = InstrumentationScope("gridclear")


@cache
def processor() -> BatchSpanProcessor:
    """It sends from its own thread, and drops spans rather than wait for a collector."""
    batches = BatchSpanProcessor(OTLPSpanExporter())
    atexit.register(batches.shutdown)
    return batches


@cache
def _resource(service: str) -> Resource:
    return Resource.create({"service.name": f"gridclear-{service}"})


def _number(text: str, size: int) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:size])


def _context(message: Envelope, span: int) -> SpanContext:
    return SpanContext(_number(message.correlation or message.id, 16), span, False, TraceFlags(TraceFlags.SAMPLED))


def _sending(message: Envelope, to: Address) -> SpanContext:
    return _context(message, _number(f"{message.sender} {to} {message.sequence}", 8))


def _about(envelope: Envelope) -> dict[str, str]:
    """Never a message's content, which may be a sealed bid."""
    about = {"messaging.message.id": envelope.id}
    if isinstance(envelope.message, NoticeIssued):
        notice = envelope.message.notice
        about |= {"gridclear.notice.id": notice.id, "gridclear.notice.kind": notice.kind}
    return about


class TracedShard(Shard):
    def __init__(self, catalogue: Catalogue, address: Address, records: Records) -> None:
        super().__init__(catalogue, address, records)
        self._spans: list[ReadableSpan] = []

    def _dispatch(self, envelope: Envelope, again: bool = False) -> None:
        began, sent_before = time.time_ns(), len(self.outbox)
        super()._dispatch(envelope, again)
        if isinstance(envelope.message, _ROUTINE):
            return
        ended, own = time.time_ns(), _context(envelope, secrets.randbits(63) + 1)
        about, status = _about(envelope), StatusCode.UNSET
        if envelope.message.is_command and (answer := self.inbox.uncommitted(envelope.id)):
            about["gridclear.status"] = answer.outcome.status
            status = StatusCode.ERROR if answer.outcome.status == "quarantined" else status

        def note(
            name: str, kind: SpanKind, context: SpanContext, parent: SpanContext | None, details: dict[str, str]
        ) -> None:
            span = ReadableSpan(
                name,
                context,
                parent,
                _resource(self.address.service),
                details | {"gridclear.partition": str(self.address)},
                kind=kind,
                status=Status(status),
                start_time=began if context is own else ended,
                end_time=ended,
                instrumentation_scope=_SCOPE,
            )
            self._spans.append(span)

        cause = _sending(envelope, self.address) if envelope.sender else None
        note(f"process {envelope.message.tag}", SpanKind.CONSUMER, own, cause, about)
        for to, sent in self.outbox[sent_before:]:
            if to != JOURNAL and not isinstance(sent.message, _ROUTINE):
                details = _about(sent) | {"messaging.destination.name": str(to)}
                note(f"send {sent.message.tag}", SpanKind.PRODUCER, _sending(sent, to), own, details)

    def committed(self) -> None:
        super().committed()
        for span in self._spans:
            processor().on_end(span)
        self._spans.clear()
