"""Rule parameters: dated values, each with its source."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from difflib import get_close_matches
from typing import Annotated, Any, Literal, cast

from pydantic import Field, TypeAdapter, ValidationError

from gridclear.errors import Refusal, described
from gridclear.model import Model, Number

ALWAYS = date(1998, 1, 1)

_KINDS: dict[str, Any] = {
    "number": Number,
    "numbers": tuple[Number, ...],
    "integer": Annotated[int, Field(ge=0, le=10_000)],
    "time": time,
    "flag": bool,
    "choice": str,
}
_ADAPTERS: dict[str, TypeAdapter[Any]] = {}


class Parameter(Model):
    """One entry of a file in `gridclear/parameters`. A value applies from its date until the next."""

    about: str
    source: str
    assumed: bool = False
    kind: Literal["number", "numbers", "integer", "time", "flag", "choice"] = "number"
    choices: tuple[str, ...] = ()
    minimum: Number | None = None
    maximum: Number | None = None
    values: dict[date, Any]

    def parsed(self, value: object) -> Any:
        if self.kind not in _ADAPTERS:
            _ADAPTERS[self.kind] = TypeAdapter(_KINDS[self.kind])
        if self.kind == "time" and not (isinstance(value, time) or ":" in str(value)):
            raise ValueError("expected a time of day such as 17:00")
        try:
            result = _ADAPTERS[self.kind].validate_python(value)
        except ValidationError as error:
            raise ValueError("; ".join(described(error))) from None
        if self.kind == "choice" and result not in self.choices:
            raise ValueError(f"expected one of {', '.join(self.choices)}")
        for number in result if self.kind == "numbers" else (result,):
            if self.minimum is not None and number < self.minimum:
                raise ValueError(f"expected at least {self.minimum}")
            if self.maximum is not None and number > self.maximum:
                raise ValueError(f"expected at most {self.maximum}")
        return result


@dataclass(frozen=True)
class _History:
    dates: list[date]
    values: list[Any]


class Rulebook:
    """The value of each parameter on any day. From its date on, a user's override replaces every shipped value."""

    def __init__(
        self, parameters: Mapping[str, Parameter], overrides: Mapping[str, Mapping[date, Any]] | None = None
    ) -> None:
        self.parameters = parameters
        self._overrides = overrides or {}
        self._histories: dict[str, _History] = {}

    def check(self, name: str, value: object) -> None:
        """Refuse an override that names no parameter or has the wrong kind of value."""
        if name not in self.parameters:
            near = get_close_matches(name, self.parameters, n=1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise Refusal("unknown_parameter", f"There is no rule parameter {name}.{hint}")
        try:
            self.parameters[name].parsed(value)
        except ValueError as error:
            raise Refusal("bad_parameter", f"{name}: {error}.") from None

    def changes(self, name: str) -> set[date]:
        """The days from which the parameter may have a new value."""
        return {*self.parameters[name].values, *self._overrides.get(name, ())}

    def value(self, name: str, day: date) -> Any:
        if (history := self._histories.get(name)) is None:
            parameter, overrides = self.parameters[name], self._overrides.get(name, {})
            cutover = min(overrides, default=date.max)
            dated = {start: value for start, value in parameter.values.items() if start < cutover} | dict(overrides)
            dates = sorted(dated)
            history = self._histories[name] = _History(dates, [parameter.parsed(dated[start]) for start in dates])
        return history.values[max(bisect_right(history.dates, day) - 1, 0)]

    def number(self, name: str, day: date) -> Decimal:
        return cast("Decimal", self.value(name, day))

    def numbers(self, name: str, day: date) -> tuple[Decimal, ...]:
        return cast("tuple[Decimal, ...]", self.value(name, day))

    def integer(self, name: str, day: date) -> int:
        return cast("int", self.value(name, day))

    def time_of_day(self, name: str, day: date) -> time:
        return cast("time", self.value(name, day))

    def flag(self, name: str, day: date) -> bool:
        return cast("bool", self.value(name, day))

    def choice(self, name: str, day: date) -> str:
        return cast("str", self.value(name, day))
