"""Reads a YAML file into a model: a scenario, or a calculator's case."""

import os
from collections.abc import Callable, Mapping
from decimal import Decimal
from math import isfinite
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gridclear import exact_yaml
from gridclear.errors import InputError
from gridclear.files import load, read_text
from gridclear.model import Attachment

BookSource = str | os.PathLike[str] | Mapping[str, Any]
Case = TypeVar("Case", bound=BaseModel)


def read_mapping(path: Path) -> dict[str, Any]:
    document = exact_yaml.parse(read_text(load(path)), str(path))
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a YAML mapping of names to values")
    return document


def exact(given: Any, place: str) -> Any:
    """Python's values as a file would give them. A float is taken as it was typed, if that can be told."""
    if isinstance(given, Mapping):
        return {name: exact(each, f"{place}.{name}") for name, each in given.items()}
    if isinstance(given, list | tuple):
        return [each if type(each) in (int, str) else exact(each, place) for each in given]
    if isinstance(given, float):
        if not isfinite(given) or float(f"{given:.15g}") != given:
            raise InputError(f"{place}: {given} is not exact. Give it as a string or a Decimal.")
        return Decimal(f"{given:.15g}")
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def read_book(book: BookSource) -> tuple[dict[str, Any], str, Callable[[str], Attachment]]:
    """A book's content, its name for messages, and the way to open its files: beside it, or in the working folder."""
    if isinstance(book, Mapping):
        return exact(book, "book"), "book", lambda name: load(Path(name))
    path = Path(book)
    return read_mapping(path), str(path), lambda name: load(path.parent / name)


def read_case(path: Path, model: type[Case]) -> Case:
    try:
        return model.model_validate(read_mapping(path))
    except ValidationError as error:
        raise InputError.invalid(str(path), error) from None
