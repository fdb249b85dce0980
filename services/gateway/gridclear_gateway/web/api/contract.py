"""The OpenAPI document. Routes read their own bodies, so that no number is a float, and declare their shapes here."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, TypeVar

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from gridclear.messages.base import Outcome
from gridclear_gateway.web import fields, problems

F = TypeVar("F", bound=Callable[..., Any])

_DESCRIPTION = """Every command and view of a gridclear market. gridclear is not AEMO's system.

Amounts are exact. They are strings in answers, and may be strings or numbers in requests. A time without an offset is
market time. Errors and refusals are problem details (RFC 9457)."""


@dataclass(frozen=True)
class Shape:
    body: type[BaseModel] | None = None
    answer: Any = None
    envelope: str = ""  # "outcome" or "page", where the answer comes inside one


def shaped(body: type[BaseModel] | None = None, answer: Any = None, envelope: str = "") -> Callable[[F], F]:
    def declare(endpoint: F) -> F:
        vars(endpoint)["shape"] = Shape(body, answer, envelope)
        return endpoint

    return declare


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _json(schema: Any) -> dict[str, Any]:
    return {"application/json": {"schema": schema}}


def _request_body(model: type[BaseModel], schema: Any) -> dict[str, Any]:
    content = _json(schema)
    if fields.takes_file(model):
        parts = fields.fields_of(model)
        binary = {"type": "string", "format": "binary"}
        form = _object(**{part.name: binary if part.control == "file" else {"type": "string"} for part in parts})
        content["multipart/form-data"] = {"schema": form | {"required": [p.name for p in parts if p.required]}}
    return {"required": any(field.is_required() for field in model.model_fields.values()), "content": content}


def openapi(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title="gridclear", version=version("gridclear"), description=_DESCRIPTION, routes=app.routes)
    routes = [route for route in app.routes if isinstance(route, APIRoute) and route.include_in_schema]
    shapes = [(route, vars(route.endpoint).get("shape", Shape())) for route in routes]
    wanted: dict[tuple[Any, JsonSchemaMode], None] = {}
    for shape in (Shape(answer=problems.ProblemDetails), Shape(answer=Outcome), *(shape for _, shape in shapes)):
        wanted |= dict.fromkeys([(shape.body, "validation"), (shape.answer, "serialization")])
    adapters = [(kind, mode, TypeAdapter(kind)) for kind, mode in wanted]
    schemas, definitions = TypeAdapter.json_schemas(adapters, ref_template="#/components/schemas/{model}")
    problem = {problems.MEDIA_TYPE: {"schema": schemas[problems.ProblemDetails, "serialization"]}}
    outcome = schemas[Outcome, "serialization"]
    for route, shape in shapes:
        for method in route.methods or ():
            operation = document["paths"][route.path_format][method.lower()]
            responses, answer = operation["responses"], schemas[shape.answer, "serialization"]
            responses.pop("422", None)
            responses["default"] = {"description": "A refusal or an error.", "content": problem}
            if shape.body:
                operation["requestBody"] = _request_body(shape.body, schemas[shape.body, "validation"])
            if shape.envelope == "outcome":
                responses["202"] = {"description": "No answer yet: ask at `Location`.", "content": _json(outcome)}
                answer = {"allOf": [outcome, _object(result=answer)]} if shape.answer else outcome
            elif shape.envelope == "page":
                items = {"type": "array", "items": _object(key={"type": "string"}, data=answer)}
                answer = _object(items=items, next={"type": ["string", "null"]})
            if shape.answer or shape.envelope:
                responses[str(route.status_code or 200)]["content"] = _json(answer)
    token = {"token": {"type": "http", "scheme": "bearer"}}
    components = {"schemas": definitions["$defs"], "securitySchemes": token}
    return document | {"components": components, "security": [{"token": []}]}
