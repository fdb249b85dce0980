"""The OpenAPI document. Routes read their own bodies, so that no number is a float, and declare their shapes here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Literal, TypeVar, cast

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from gridclear.messages.base import Outcome
from gridclear_gateway.web import fields, problems

F = TypeVar("F", bound=Callable[..., Any])

_REF = "#/components/schemas/"
_BINARY = {"type": "string", "format": "binary"}
_DESCRIPTION = """Every command and view of a gridclear market. gridclear is not AEMO's system.

Amounts are exact. They are strings in answers, and may be strings or numbers in requests. A time without an offset is
market time. Errors and refusals are problem details (RFC 9457)."""


class Unanswered(BaseModel):
    """A command that has no answer yet."""

    id: str
    do: str
    status: Literal["pending"]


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
        form = _object(**{part.name: _BINARY if part.control == "file" else {"type": "string"} for part in parts})
        content["multipart/form-data"] = {"schema": form | {"required": [p.name for p in parts if p.required]}}
    return {"required": any(field.is_required() for field in model.model_fields.values()), "content": content}


def _renamed(node: Any, names: Mapping[str, str]) -> Any:
    """Without titles, from which a generator would make a class of the same name for every field called `status`."""
    if isinstance(node, list):
        return [_renamed(item, names) for item in node]
    if not isinstance(node, dict):
        return node
    kept = {key: _renamed(value, names) for key, value in node.items() if key != "title" or isinstance(value, dict)}
    return kept | ({"$ref": _REF + names[node["$ref"].removeprefix(_REF)]} if "$ref" in node else {})


def _for_generators(paths: Any, definitions: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Each schema gets one title, its own name. A file or a stream is a string."""
    names = {name: re.sub(r"[\W_]", "", name.replace("-Output", "")) for name in definitions}
    if len(set(names.values())) < len(names):
        raise TypeError("two schemas of the API have the same name")
    for response in (r for methods in paths.values() for op in methods.values() for r in op["responses"].values()):
        for media, content in response.get("content", {}).items():
            if "json" not in media:
                content.setdefault("schema", {"type": "string"} if media.startswith("text/") else _BINARY)
    titled = {names[name]: {"title": names[name]} | _renamed(schema, names) for name, schema in definitions.items()}
    return _renamed(paths, names), dict(sorted(titled.items()))


def _enveloped(shape: Shape, answer: Any, definitions: dict[str, Any]) -> Any:
    """A named schema, so that every route with the same answer has the same type."""

    def named(suffix: str, schema: Any) -> dict[str, str]:
        name = re.sub(r"\W", "", answer.get("$ref", "").removeprefix(_REF).replace("-Output", ""))
        if not name:
            return cast("dict[str, str]", schema)
        if definitions.setdefault(f"{suffix}Of{name}", schema) != schema:
            raise TypeError(f"two schemas of the API are called {suffix}Of{name}")
        return {"$ref": f"{_REF}{suffix}Of{name}"}

    if shape.envelope == "page":
        items = {"type": "array", "items": named("Row", _object(key={"type": "string"}, data=answer))}
        return named("Page", _object(items=items, next={"type": ["string", "null"]}))
    outcome = definitions["Outcome"]
    properties = outcome["properties"] | {"result": answer}
    return named("Outcome", outcome | {"properties": properties, "required": [*outcome["required"], "result"]})


def openapi(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title="gridclear", version=version("gridclear"), description=_DESCRIPTION, routes=app.routes)
    routes = [route for route in app.routes if isinstance(route, APIRoute) and route.include_in_schema]
    shapes = [(route, vars(route.endpoint).get("shape", Shape())) for route in routes]
    wanted: dict[tuple[Any, JsonSchemaMode], None] = {}
    common = (Shape(answer=kind) for kind in (problems.ProblemDetails, Outcome, Unanswered))
    for shape in (*common, *(shape for _, shape in shapes)):
        wanted |= dict.fromkeys([(shape.body, "validation"), (shape.answer, "serialization")])
    adapters = [(kind, mode, TypeAdapter(kind)) for kind, mode in wanted]
    schemas, definitions = TypeAdapter.json_schemas(adapters, ref_template=_REF + "{model}")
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
            elif "202" in responses:
                responses["202"].setdefault("content", _json(schemas[Unanswered, "serialization"]))
            if shape.envelope:
                answer = _enveloped(shape, answer, definitions["$defs"]) if shape.answer else outcome
            if shape.answer or shape.envelope:
                responses[str(route.status_code or 200)]["content"] = _json(answer)
    token = {"token": {"type": "http", "scheme": "bearer"}}
    paths, named = _for_generators(document["paths"], definitions["$defs"])
    components = {"schemas": named, "securitySchemes": token}
    return document | {"paths": paths, "components": components, "security": [{"token": []}]}
