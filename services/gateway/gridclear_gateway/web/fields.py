"""A model's fields as the controls of a form, and a posted form as a document for the model to validate."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel

from gridclear.calendars import Market
from gridclear.model import Attachment
from gridclear_gateway.web import limits
from gridclear_gateway.web.problems import Problem, invalid

Form = dict[str, str | Attachment]
Control = Literal[
    "text", "password", "number", "date", "time", "choice", "flag", "file", "list", "rows", "group", "json"
]

_GROUPED = re.compile(r"-?\$?([0-9]{1,3}(,[0-9]{3})+|[0-9]+)(\.[0-9]+)?")
_FORMATS: dict[str, Control] = {"date": "date", "date-time": "time", "password": "password"}
_UNITS = {
    **dict.fromkeys(("amount", "deposit", "increase", "pays", "budget", "ancillary_services"), "$"),
    **dict.fromkeys(("rrp", "strike", "lodgement_price", "settlement_price"), "$/MWh"),
    "demand": "MW",
    "warning_percents": "%",
}


@dataclass(frozen=True)
class Field:
    name: str
    control: Control
    required: bool = False
    default: Any = None
    help: str = ""
    options: tuple[str, ...] = ()
    columns: tuple["Field", ...] = ()  # of `rows` or a `group`
    keyed: bool = False  # the rows stand for a mapping, whose keys are the first column

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name, "") if self.control in ("number", "list") else ""


def _alternatives(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    if "$ref" in schema:
        return _alternatives(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        return [found for option in schema["anyOf"] for found in _alternatives(option, definitions)]
    return [] if schema.get("type") == "null" else [schema]


def _field(name: str, schema: Mapping[str, Any], definitions: Mapping[str, Any], nested: bool) -> Field:
    options = _alternatives(schema, definitions) or [{}]
    types, last = [option.get("type") for option in options], options[-1]
    if all("enum" in option or "const" in option for option in options):
        choices = (value for option in options for value in option.get("enum") or [option["const"]])
        return Field(name, "choice", options=tuple(map(str, choices)))
    if last.get("title") == Attachment.__name__:
        return Field(name, "file")
    if types == ["boolean"]:
        has_default = isinstance(schema.get("default"), bool)
        return Field(name, "flag") if has_default and not nested else Field(name, "choice", options=("true", "false"))
    if types[-1] == "array" and "boolean" not in types:
        item = (_alternatives(last.get("items", {}), definitions) or [{}])[0]
        if "properties" in item and not nested:
            return Field(name, "rows", columns=_fields(item, definitions, nested=True))
        return Field(name, "json" if item.get("type", "array") in ("object", "array") else "list")
    if "properties" in last and not nested:
        return Field(name, "group", columns=_fields(last, definitions, nested=True))
    each = next(iter(last.get("patternProperties", {}).values()), last.get("additionalProperties"))
    if isinstance(each, dict) and not nested:
        keys = _field("name", last.get("propertyNames", {}), definitions, nested=True)
        inner = _alternatives(each, definitions)[-1]
        values = (
            _fields(inner, definitions, True) if "properties" in inner else (_field("value", each, definitions, True),)
        )
        return Field(name, "rows", columns=(keys, *values), keyed=True)
    if "object" in types:
        return Field(name, "json")
    if "number" in types or "integer" in types:
        return Field(name, "number")
    return Field(name, _FORMATS.get(last.get("format", ""), "text"))


def _fields(schema: Mapping[str, Any], definitions: Mapping[str, Any], nested: bool = False) -> tuple[Field, ...]:
    return tuple(
        replace(
            _field(name, about, definitions, nested),
            required=name in schema.get("required", ()),
            default=about.get("default"),
            help=about.get("description", ""),
        )
        for name, about in schema.get("properties", {}).items()
    )


@cache
def fields_of(model: type[BaseModel]) -> tuple[Field, ...]:
    schema = model.model_json_schema()
    return _fields(schema, schema.get("$defs", {}))


def takes_file(model: type[BaseModel]) -> bool:
    return any(field.control == "file" for field in fields_of(model))


def may_be_large(model: type[BaseModel]) -> bool:
    return any(field.control in ("file", "rows", "json") for field in fields_of(model))


def market_of(model: type[BaseModel], usual: Market) -> Market:
    return "WEM" if getattr(model, "tag", "").startswith("wem.") else usual


def ungrouped(text: str) -> str:
    """A number without its $ and thousands commas."""
    return text.replace("$", "").replace(",", "") if _GROUPED.fullmatch(text) else text


def _value(field: Field, given: str | Attachment) -> Any:
    if isinstance(given, Attachment) or field.control == "password":
        return given
    text = given.strip().replace("\r\n", "\n")
    if field.control in ("json", "rows", "group") or (field.name == "value" and text.startswith("[")):
        try:
            return limits.parse_json(text.encode(errors="replace"))
        except Problem as problem:
            raise invalid(f"{field.name}: {problem.detail.replace('The body', 'this')}") from None
    if field.control == "list":
        return [item for item in re.split(r"[\s,;]+", text) if item]
    return ungrouped(text) if field.control == "number" else text


def _filled(known: tuple[Field, ...], form: Mapping[str, str | Attachment]) -> dict[str, Any]:
    fields = {field.name: field for field in known}
    given = {name: value for name, value in form.items() if isinstance(value, Attachment) or value.strip()}
    return {name: _value(fields.get(name) or Field(name, "text"), value) for name, value in given.items()}


def document(model: type[BaseModel], form: Form) -> dict[str, Any]:
    """Blank controls and rows are left out. A row's cell is named as `bids.0.price`, and a group's as `path.price`."""
    fields = fields_of(model)
    nested = {field.name: field for field in fields if field.columns}
    plain: Form = {}
    parts: dict[str, Form] = {}
    for name, value in form.items():
        whole, _, cell = name.rpartition(".")
        if whole.partition(".")[0] in nested:
            parts.setdefault(whole, {})[cell] = value
        elif not name.startswith("_"):
            plain[name] = value
    built: dict[str, Any] = {}
    for whole, cells in parts.items():
        field = nested[whole.partition(".")[0]]
        if not (filled := _filled(field.columns, cells)):
            continue
        if field.keyed:
            if (row := filled.pop("name", None)) is None or row in built.setdefault(field.name, {}):
                raise invalid(f"{field.name}: expected a different name for each row")
            built[field.name][row] = filled.get("value") if field.columns[1].name == "value" else filled
        else:
            built[field.name] = [*built.get(field.name, ()), filled] if field.control == "rows" else filled
    return _filled(fields, plain) | built


def flattened(values: Mapping[str, Any], head: str = "") -> dict[str, str]:
    """A document as the values of a form's controls."""
    flat: dict[str, str] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{head}{name}.")
        elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            flat |= flattened({str(number): item for number, item in enumerate(value)}, f"{head}{name}.")
        elif isinstance(value, list | tuple):
            flat[head + name] = " ".join(map(str, value))
        elif value is not None:
            flat[head + name] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat
