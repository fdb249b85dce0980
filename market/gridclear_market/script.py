"""Turns a scenario into commands, having checked all of it and read its files."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.json_schema import models_json_schema

from gridclear.calendars import MARKET_TIME
from gridclear.cases import BookSource, read_book
from gridclear.errors import InputError, described
from gridclear.messages.base import Command, Refused
from gridclear.model import Attachment, Model
from gridclear.scenario import Scenario, Step

# A well-formed value that the market does not allow is refused, and the replay goes on. Any other is a typing error.
_AGAINST_THE_RULES = ("value_error", "literal_error", "greater_than", "less_than", "too_short", "too_long")


@dataclass(frozen=True)
class Script:
    name: str
    identity: str  # the same for the same scenario and files, so that a replay that was cut short can go on
    scenario: Scenario
    files: list[Attachment]
    steps: list[tuple[int, Step, Command | Refused]]  # in time order, with their numbers in the file


def _takes_file(annotation: object) -> bool:
    return annotation is Attachment or any(map(_takes_file, get_args(annotation)))


@cache
def _file_fields(kind: type[Command]) -> list[str]:
    return [name for name, field in kind.model_fields.items() if _takes_file(field.annotation)]


def command_of(
    step: Step, place: str, commands: Mapping[str, type[Command]], zone: tzinfo, open_file: Callable[[str], Attachment]
) -> Command | Refused:
    if (kind := commands.get(step.do)) is None:
        near = get_close_matches(step.do, commands, n=1)
        raise InputError(f"{place}: there is no step {step.do!r}." + (f" Did you mean {near[0]}?" if near else ""))
    fields = dict(step.model_extra or {})
    for name, value in fields.items():
        if isinstance(value, str) and name in _file_fields(kind):
            fields[name] = open_file(value)
    try:
        return kind.model_validate(fields, context={"zone": zone})
    except ValidationError as error:
        if all(detail["type"].startswith(_AGAINST_THE_RULES) for detail in error.errors()):
            return Refused(code="invalid", reason="; ".join(described(error)))
        raise InputError.invalid(f"{place} ({step.do})", error) from None


def compile_script(
    document: Mapping[str, Any],
    name: str,
    commands: Mapping[str, type[Command]],
    open_file: Callable[[str], Attachment],
) -> Script:
    scenario = Scenario.read(document, name)
    zone = MARKET_TIME[scenario.market]
    identity = hashlib.sha256(repr(document).encode())

    def opened(path: str) -> Attachment:
        identity.update((file := open_file(path)).content)
        return file

    steps, problems = [], list[str]()
    for number, step in enumerate(scenario.steps, 1):
        try:
            steps.append((number, step, command_of(step, f"{name}, step {number}", commands, zone, opened)))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    files = [opened(path) for path in scenario.files]
    return Script(name, identity.hexdigest()[:16], scenario, files, sorted(steps, key=lambda step: step[1].at))


def read_script(path: BookSource, commands: Mapping[str, type[Command]]) -> Script:
    document, name, open_file = read_book(path)
    return compile_script(document, name, commands, open_file)


def json_schema(commands: Mapping[str, type[Command]]) -> dict[str, Any]:
    """The scenario's schema, with each command as a kind of step."""
    models: list[type[Model]] = [Scenario, *commands.values()]
    definitions = models_json_schema([(model, "validation") for model in models])[1]["$defs"]
    common = definitions["Step"]
    definitions["Attachment"] = {"type": "string", "description": "A path, relative to the scenario."}
    for tag, kind in commands.items():
        step = definitions[kind.__name__]
        step["properties"] = common["properties"] | {"do": {"const": tag}} | step.get("properties", {})
        step["required"] = [*common["required"], *step.get("required", [])]
    definitions["Step"] = {"anyOf": [{"$ref": f"#/$defs/{commands[tag].__name__}"} for tag in sorted(commands)]}
    root = definitions.pop("Scenario")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}
