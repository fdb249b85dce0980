"""The WEM's daily JSON files, which hold one list of entries under `data`."""

import json
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from gridclear.errors import InputError
from gridclear.files import Source, cells

T = TypeVar("T")


def number(entry: dict[str, object], field: str) -> Decimal | None:
    """A null is no value. A number may be in quotes."""
    try:
        return None if (value := entry[field]) is None else cells.number(str(value))
    except ValueError:
        raise ValueError(f"a number for {field}, not {str(value)[:40]!r}") from None


def json_rows(source: Source, name: str, build: Callable[[str, dict[str, object]], T]) -> list[T]:
    """`build` of each entry's place and fields. Numbers are Decimals. A bad entry is noted as a problem."""
    found = []
    for sheet in source.sheets:
        if not sheet.head[0][1].lstrip().startswith("{") or f'"{name}"' not in sheet.text:
            continue
        source.claim(sheet)
        try:
            entries = list(json.loads(sheet.text, parse_float=Decimal, parse_int=Decimal)["data"][name])
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{sheet.name}: expected JSON with a list at data.{name} ({error})") from None
        for number, entry in enumerate(entries, 1):
            place = f"{sheet.name}, entry {number}"
            try:
                if not isinstance(entry, dict):
                    raise ValueError("an object")
                found.append(build(place, entry))
            except KeyError as error:
                source.problems.add(f"{place}: expected the field {error}")
            except ValueError as error:
                source.problems.add(f"{place}: expected {error}")
    return found
