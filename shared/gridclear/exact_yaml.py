"""YAML whose numbers are read exactly, within limits on size, nesting and aliases."""

import re
from decimal import Decimal
from itertools import chain
from typing import Any

import yaml

from gridclear.errors import InputError

MAX_CHARACTERS = 32 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 5_000_000  # with every alias expanded

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MERGE, _NO_KEY = object(), object()
# YAML 1.1 without its surprises: 10:30 is not 630, 010 is not 8, NO is not false, and dates stay text.
_WORDS = {
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **dict.fromkeys(("~", "null", "Null", "NULL", ""), None),
    "<<": _MERGE,
}
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9_]{0,40})(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?")
_TAG = "tag:yaml.org,2002:"


def _scalar(event: yaml.ScalarEvent, loader: Any) -> Any:
    text, is_plain = event.value, event.implicit[0]
    if is_plain and text in _WORDS:
        return _WORDS[text]
    if _NUMBER.fullmatch(text) if is_plain else event.tag == f"{_TAG}float":
        text = text.replace("_", "")
        return int(text) if text.lstrip("+-").isdigit() else Decimal(text)
    return loader.construct_object(yaml.ScalarNode(event.tag, text)) if event.tag and not is_plain else text


class _Open:
    """A list or mapping whose end has yet to come."""

    def __init__(self, event: yaml.CollectionStartEvent, values_before: int) -> None:
        self.anchor, self.values_before, self._key, self._merged = event.anchor, values_before, _NO_KEY, list[Any]()
        self._items: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
        if event.tag not in (None, f"{_TAG}map", f"{_TAG}seq"):
            raise ValueError(f"not valid YAML: the tag {event.tag} is not known")

    def add(self, value: Any) -> None:
        if type(self._items) is list:
            self._items.append("<<" if value is _MERGE else value)
        elif self._key is _NO_KEY:
            if value in self._items:  # PyYAML would keep the last without a word, and lose the first
                raise ValueError(f"the key {str(value)!r} is given twice")
            self._key = value
        elif self._key is _MERGE:
            self._merged += reversed(value) if isinstance(value, list) else [value]
            self._key = _NO_KEY
        else:
            self._items[self._key], self._key = "<<" if value is _MERGE else value, _NO_KEY

    def whole(self) -> Any:
        if not all(isinstance(each, dict) for each in self._merged):
            raise ValueError("not valid YAML: expected a mapping, or a list of them, to merge")
        return (
            dict(chain(*(each.items() for each in self._merged), self._items.items())) if self._merged else self._items
        )


def _read(loader: Any, name: str) -> Any:
    """One pass over the parser's events, which needs no recursion and expands no alias."""
    anchors: dict[str, tuple[Any, int]] = {}
    stack: list[_Open] = []
    scalars: dict[object, Any] = {}  # most come many times
    documents, values = [], 0
    while (event := loader.get_event()) is not None:
        try:
            before, anchor = values, getattr(event, "anchor", None)
            if type(event) is yaml.ScalarEvent:
                if (value := scalars.get(written := (event.value, event.implicit, event.tag))) is None:
                    value = scalars[written] = _scalar(event, loader)
            elif isinstance(event, yaml.CollectionStartEvent):
                stack.append(_Open(event, values))
                if len(stack) > MAX_DEPTH:
                    raise ValueError(f"nested more than {MAX_DEPTH} deep")
                continue
            elif isinstance(event, yaml.CollectionEndEvent):
                value, anchor, before = stack[-1].whole(), stack[-1].anchor, stack.pop().values_before
            elif isinstance(event, yaml.AliasEvent):
                if anchor not in anchors:
                    inside = any(anchor == each.anchor for each in stack)
                    raise ValueError(f"the alias *{anchor} {'contains itself' if inside else 'is not defined'}")
                (value, size), anchor = anchors[anchor], None
                values += size
            else:
                continue
            if (values := values + 1) > MAX_VALUES:
                raise ValueError(f"more than {MAX_VALUES:,} values once aliases are expanded")
            if anchor in anchors:
                raise ValueError(f"not valid YAML: the anchor &{anchor} is given twice")
            if anchor:
                anchors[anchor] = value, values - before
            stack[-1].add(value) if stack else documents.append(value)
            if len(documents) > 1:
                raise ValueError("not valid YAML: expected one document")
        except (ValueError, TypeError) as error:
            problem = error if isinstance(error, ValueError) else "not valid YAML: a key cannot be a list or a mapping"
            raise InputError(f"{name}, line {event.start_mark.line + 1}: {problem}") from None
    return documents[0] if documents else None


def parse(text: str, name: str) -> Any:
    """Read one YAML (or JSON) document. `name` is for messages."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{name}: longer than the limit of {MAX_CHARACTERS:,} characters")
    text = text.replace("\xa0", " ")  # text pasted from a page or a mail has these for spaces
    try:
        return _read(_Loader(text), name)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{name}{place}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, ArithmeticError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{name}: not valid YAML: {error}") from None
