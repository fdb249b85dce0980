"""YAML whose numbers are read exactly, within limits on size, nesting and aliases."""

import re
from decimal import Decimal
from typing import Any

import yaml

from gridclear.errors import InputError

MAX_CHARACTERS = 32 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 5_000_000  # with every alias expanded

_MERGE = "tag:yaml.org,2002:merge"


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """YAML 1.1 without its surprises: 10:30 is not 630, 010 is not 8, NO is not false, and dates stay text."""

    yaml_implicit_resolvers: dict[str, Any] = {}  # noqa: RUF012


def _number(_: object, node: yaml.ScalarNode) -> int | Decimal:
    text = node.value.replace("_", "")
    return int(text) if text.lstrip("+-").isdigit() else Decimal(text)


for _tag, _pattern, _first in (
    ("bool", "true|True|TRUE|false|False|FALSE", "tTfF"),
    ("null", "~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("merge", "<<", "<"),
    (
        "float",
        r"[-+]?(?:(?:0|[1-9][0-9_]{0,40})(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?",
        "-+.0123456789",
    ),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), list(_first))
_Loader.add_constructor("tag:yaml.org,2002:float", _number)


def _check_limits(text: str, name: str) -> None:
    """Walk the parser's events, which needs no recursion and expands nothing."""
    sizes: dict[str, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    values = 0

    def place() -> str:
        return f"{name}, line {event.start_mark.line + 1 if event.start_mark else 1}"

    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, values))
            if len(open_nodes) > MAX_DEPTH:
                raise InputError(f"{place()}: nested more than {MAX_DEPTH} deep")
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            if anchor:
                sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_nodes):
                raise InputError(f"{place()}: the alias *{event.anchor} contains itself")
            values += sizes.get(event.anchor or "", 0)
        values += 1
        if values > MAX_VALUES:
            raise InputError(f"{place()}: more than {MAX_VALUES:,} values once aliases are expanded")


def _check_keys(node: yaml.Node, name: str, seen: set[int]) -> None:
    """PyYAML keeps the last of two equal keys without a word, which would lose the first."""
    if isinstance(node, yaml.ScalarNode) or id(node) in seen:
        return
    seen.add(id(node))
    children = node.value
    if isinstance(node, yaml.MappingNode):
        keys = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in keys:
                    raise InputError(f"{name}, line {key.start_mark.line + 1}: the key {key.value!r} is given twice")
                keys.add(key.value)
        children = [value for _, value in node.value]
    for child in children:
        _check_keys(child, name, seen)


def parse(text: str, name: str) -> Any:
    """Read one YAML (or JSON) document. `name` is for messages."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{name}: longer than the limit of {MAX_CHARACTERS:,} characters")
    text = text.replace("\xa0", " ")  # text pasted from a page or a mail has these for spaces
    try:
        _check_limits(text, name)
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        _check_keys(root, name, set())
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{name}{place}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, ArithmeticError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{name}: not valid YAML: {error}") from None
