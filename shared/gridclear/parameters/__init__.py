"""The shipped rule parameters: every YAML file in this folder."""

from functools import cache
from importlib.resources import files

from gridclear import exact_yaml
from gridclear.rulebook import ALWAYS, Parameter, Rulebook


@cache
def shipped() -> Rulebook:
    """The rulebook with no overrides. An entry gives dated `values`, or one `value` that has always applied."""
    parameters = {}
    for file in sorted(files(__name__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".yaml"):
            for name, entry in exact_yaml.parse(file.read_text("utf-8"), file.name).items():
                if "value" in entry:
                    entry["values"] = {ALWAYS: entry.pop("value")}
                parameters[name] = Parameter.model_validate(entry)
    return Rulebook(parameters)
