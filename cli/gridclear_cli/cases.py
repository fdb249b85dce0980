"""Reads a YAML file into a model: a scenario, or a calculator's case."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gridclear import exact_yaml
from gridclear.errors import InputError
from gridclear.files import load, read_text

Case = TypeVar("Case", bound=BaseModel)


def read_mapping(path: Path) -> dict[str, Any]:
    document = exact_yaml.parse(read_text(load(path)), str(path))
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a YAML mapping of names to values")
    return document


def read_case(path: Path, model: type[Case]) -> Case:
    try:
        return model.model_validate(read_mapping(path))
    except ValidationError as error:
        raise InputError.invalid(str(path), error) from None
