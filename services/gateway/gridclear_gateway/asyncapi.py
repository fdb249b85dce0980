"""A market's Kafka topics as an AsyncAPI 3 document."""

import inspect
from importlib.metadata import version
from typing import Any

from pydantic.json_schema import models_json_schema

from gridclear.messages.base import (
    MESSAGE_TYPES,
    ClockAdvanced,
    DiscardQuarantined,
    Event,
    Message,
    ResendQuarantined,
)
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.service import Catalogue
from gridclear.runtime.wire import CHUNK_BYTES, Header, Part

_DESCRIPTION = (
    f"Each service reads one topic, and `{JOURNAL.service}` is for other systems to read. A record is a JSON envelope "
    f"whose `type` names its `body`. One of more than {CHUNK_BYTES:,} bytes travels in chunks. A record may be "
    "repeated: drop those whose `id` you have seen. The topics carry everyone's business, so they are the operator's."
)


def _topics(catalogue: Catalogue) -> dict[str, list[type[Message]]]:
    everywhere = (ClockAdvanced, ResendQuarantined, DiscardQuarantined)
    topics: dict[str, list[type[Message]]] = {
        name: [*service.commands, *(kind for kind in service.events if _travels(kind)), *everywhere]
        for name, service in catalogue.services.items()
    }
    public = [kind for kind in MESSAGE_TYPES.values() if issubclass(kind, Event) and kind.journal]
    return topics | {JOURNAL.service: list(public)}


def _travels(kind: type[Event]) -> bool:
    """A service's timers are events too, but never leave it."""
    return kind.__module__.startswith("gridclear.messages.")


def asyncapi(catalogue: Catalogue, namespace: str = "gridclear") -> dict[str, Any]:
    topics = _topics(catalogue)
    kinds = {kind.tag: kind for found in topics.values() for kind in found}
    models = [(model, "validation") for model in (Header, Part, *kinds.values())]
    refs, definitions = models_json_schema(models, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
    messages = {"chunk": {"summary": inspect.getdoc(Part), "payload": refs[Part, "validation"]}}
    for tag, kind in sorted(kinds.items()):
        own = {"type": {"const": tag}, "version": {"maximum": kind.schema_version}, "body": refs[kind, "validation"]}
        messages[tag] = {
            "summary": inspect.cleandoc(vars(kind).get("__doc__") or tag),
            "payload": {"allOf": [refs[Header, "validation"], {"properties": own}]},
        }
    channels, operations = {}, {}
    for name, found in topics.items():
        tags = ["chunk", *sorted(kind.tag for kind in found)]
        channels[name] = {
            "address": f"{{namespace}}.{name}",
            "parameters": {"namespace": {"default": namespace, "description": "GRIDCLEAR_NAMESPACE"}},
            "messages": {tag: {"$ref": f"#/components/messages/{tag}"} for tag in tags},
        }
        action = "send" if name == JOURNAL.service else "receive"
        operations[name] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "gridclear", "version": version("gridclear"), "description": _DESCRIPTION},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": definitions["$defs"]},
    }
