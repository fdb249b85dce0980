"""The API for a person to read, drawn from the OpenAPI document. It needs no script and no internet."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter
from markupsafe import Markup
from starlette.responses import Response

from gridclear_gateway.web.access import SignedIn, Visit
from gridclear_gateway.web.api import live
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import not_found

router = APIRouter(include_in_schema=False)

Schema = Mapping[str, Any]


def type_of(schema: Schema) -> Markup:
    """In words, with a link for each named type."""
    if "$ref" in schema:
        return Markup('<a href="/reference/types/{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" or ").join(dict.fromkeys(map(type_of, options)))
    if values := schema.get("enum", [schema["const"]] if "const" in schema else ()):
        return Markup(" or ").join(json.dumps(value) for value in values)
    if schema.get("type") == "array":
        items = schema.get("prefixItems") or [schema.get("items", {})]
        return Markup("list of ({})").format(Markup(", ").join(map(type_of, items)))
    if isinstance(values := schema.get("additionalProperties"), dict):
        return Markup("object of ({})").format(type_of(values))
    kinds = schema.get("format") or schema.get("type", "anything")
    return Markup(" or ").join([kinds] if isinstance(kinds, str) else kinds)


def _field(name: str, schema: Schema, required: bool, about: str = "") -> dict[str, Any]:
    default = "" if schema.get("default") in (None, "", [], {}) else f" Default: {json.dumps(schema['default'])}."
    about = (about or schema.get("description", "")).replace("`", "") + default
    return {"name": name, "type": type_of(schema), "required": required, "about": about}


def _fields(schema: Schema) -> list[dict[str, Any]]:
    required = schema.get("required", ())
    return [_field(name, inner, name in required) for name, inner in schema.get("properties", {}).items()]


def _operation(method: str, path: str, operation: Schema, types: Schema) -> dict[str, Any]:
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
    given = [
        _field(
            f"{each['name']} (in {each['in']})",
            each["schema"],
            each.get("required", False),
            each.get("description", ""),
        )
        for each in operation.get("parameters", ())
    ]
    answers = {
        status: Markup(" or ").join(type_of(each.get("schema", {})) for each in answer.get("content", {}).values())
        for status, answer in sorted(operation["responses"].items())
    }
    return {
        "title": f"{method.upper()} {path}",
        "about": operation.get("description", "").replace("`", ""),
        "fields": _fields(types.get(body.get("$ref", "").rpartition("/")[2], body)) + given,
        "answers": answers,
    }


def _group(path: str, operation: Schema) -> str:
    tag = operation.get("tags", ["other"])[-1]
    return f"views-{path.split('/')[4]}" if tag == "views" else f"commands-{tag}" if "/commands/" in path else tag


async def _document(visit: Visit) -> Schema:
    state = visit.request.app.state
    if not hasattr(state, "reference"):
        state.reference = json.loads(bytes((await live.get_openapi(visit)).body))
    document: Schema = state.reference
    return document


@router.get("/reference")
async def show_reference(visit: SignedIn, group: str = "") -> Response:
    document = await _document(visit)
    routes = [
        (_group(p, op), method, p, op) for p, methods in document["paths"].items() for method, op in methods.items()
    ]
    shown = [
        _operation(method, p, op, document["components"]["schemas"]) for name, method, p, op in routes if name == group
    ]
    if group and not shown:
        raise not_found("part of the API")
    groups = sorted({name for name, *_ in routes})
    return await pages.render(
        visit, "reference", title=group, groups=groups, parts=shown, about=document["info"]["description"]
    )


@router.get("/reference/types/{name}")
async def show_type(visit: SignedIn, name: str) -> Response:
    if (schema := (await _document(visit))["components"]["schemas"].get(name)) is None:
        raise not_found("type")
    about = schema.get("description", "").replace("`", "")
    part = {"title": "Fields", "about": about, "fields": _fields(schema) or [_field(name, schema, True)], "answers": {}}
    return await pages.render(visit, "reference", title=name, groups=(), parts=[part], about="")
