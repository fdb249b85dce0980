"""The base of every message and stored row, and the field types that keep them exact."""

import base64
import re
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import PydanticUndefined

from gridclear.calendars import AEST
from gridclear.money import EXACT, cents, cents_text

OPERATOR = "operator"
FIRST_YEAR, LAST_YEAR = 1998, 2099
_LARGEST = Decimal(10) ** 15
_MOST_DIGITS = 80
# Control characters but tab and newline, and the marks that reverse the direction of what follows them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FINEST = Decimal("1e-18")


class Model(BaseModel):
    """Immutable, so that a cached row can be shared and a refused command leaves nothing behind."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def but(self, **changes: Any) -> Self:
        """A copy with some fields changed. The values are not validated."""
        if len(values := self.__dict__ | changes) != len(self.__dict__):
            unknown = sorted(changes.keys() - self.__dict__.keys())
            raise TypeError(f"{type(self).__name__} has no field {', '.join(unknown)}")
        if self.__pydantic_extra__ is not None or self.__pydantic_private__ is not None:
            return self.model_copy(update=changes)
        return _filled(type(self), values, self.__pydantic_fields_set__.union(changes))

    @classmethod
    def trusted(cls, **values: Any) -> Self:
        """From values that are valid already."""
        defaults, required = _fields(cls)
        if not required <= (given := set(values)) or len(filled := defaults | values) != len(defaults):
            raise TypeError(f"{cls.__name__} needs {sorted(required)}, and was given {sorted(given)}")
        return _filled(cls, filled, given)


_M = TypeVar("_M", bound=Model)
_set = object.__setattr__


@cache
def _fields(kind: type[Model]) -> tuple[dict[str, Any], set[str]]:
    defaults = {name: field.get_default(call_default_factory=True) for name, field in kind.model_fields.items()}
    return defaults, {name for name, default in defaults.items() if default is PydanticUndefined}


def _filled(kind: type[_M], values: dict[str, Any], given: set[str]) -> _M:
    """What pydantic's `model_construct` and `copy` come to for these models, without their general cases."""
    made = object.__new__(kind)
    _set(made, "__dict__", values)
    _set(made, "__pydantic_fields_set__", given)
    _set(made, "__pydantic_extra__", None)
    _set(made, "__pydantic_private__", None)
    return made


def json_of(model: Model) -> str:
    """`model_dump_json` without the cost of passing on its many options."""
    return model.__pydantic_serializer__.to_json(model).decode()


def _no_float(value: object) -> object:
    if isinstance(value, float):
        raise ValueError("give the number as a string or a Decimal, since a float is not exact")
    return value


def _bounded(value: Decimal) -> Decimal:
    if value.copy_abs() >= _LARGEST:
        raise ValueError("expected at most 15 digits before the decimal point")
    if value != (trimmed := value.quantize(_FINEST, context=EXACT)):
        raise ValueError("expected at most 18 decimal places")
    return value if -18 <= value.adjusted() <= 15 else trimmed  # a zero can carry any exponent


def _whole_cents(value: Decimal) -> Decimal:
    if value and value.adjusted() > _MOST_DIGITS:
        raise ValueError("the amount is too large")
    if (amount := cents(value)) != value:
        raise ValueError("expected a whole number of cents")
    return amount


def _positive(value: Decimal) -> Decimal:
    if value <= 0:
        raise ValueError("expected a number above zero")
    return value


def _not_negative(value: Decimal) -> Decimal:
    if value < 0:
        raise ValueError("expected zero or more")
    return value


def _no_timestamp(value: object) -> object:
    if isinstance(value, int | float | Decimal) or (isinstance(value, str) and "-" not in value[1:]):
        raise ValueError("expected a date such as 2022-06-05, or a time such as 2022-06-05T10:00")
    return value


def _in_range(value: date) -> date:
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"expected a year from {FIRST_YEAR} to {LAST_YEAR}")
    return value


def _midnight(value: object) -> object:
    return datetime.combine(value, time()) if type(value) is date else _no_timestamp(value)


def _zoned(value: datetime, info: ValidationInfo) -> datetime:
    """A time without an offset is market time: AEST, unless the validation context gives a `zone`."""
    return value if value.tzinfo else value.replace(tzinfo=(info.context or {}).get("zone", AEST))


def _printable(value: str) -> str:
    if _CONTROLS.search(value):
        raise ValueError("expected text without control characters")
    return value


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, Decimal) else value  # YAML reads `ref: 12` as a number


def _from_base64(value: object) -> object:
    return base64.b64decode(value, validate=True) if isinstance(value, str) else value


def _without_exponent(value: Decimal) -> str:
    text = str(value)  # several times as fast as formatting it
    return text if type(value) is Decimal and "E" not in text else f"{value:f}"


_Exact = Annotated[Decimal, BeforeValidator(_no_float)]
_AS_GIVEN = PlainSerializer(_without_exponent, return_type=str, when_used="json")
_AS_CENTS = PlainSerializer(cents_text, return_type=str, when_used="json")

# Inputs are bounded. Results, which are sums of their products, have room to spare.
Number = Annotated[_Exact, AfterValidator(_bounded), _AS_GIVEN]
PositiveNumber = Annotated[Number, AfterValidator(_positive)]
NonNegativeNumber = Annotated[Number, AfterValidator(_not_negative)]
SignedMoney = Annotated[_Exact, AfterValidator(_bounded), AfterValidator(_whole_cents), _AS_CENTS]
PositiveMoney = Annotated[SignedMoney, AfterValidator(_positive)]
NonNegativeMoney = Annotated[SignedMoney, AfterValidator(_not_negative)]

Figure = Annotated[_Exact, _AS_GIVEN]
Money = Annotated[_Exact, AfterValidator(_whole_cents), _AS_CENTS]

Day = Annotated[date, BeforeValidator(_no_timestamp), AfterValidator(_in_range)]
Moment = Annotated[datetime, BeforeValidator(_midnight), AfterValidator(_in_range), AfterValidator(_zoned)]

# An id is safe in a file name, a URL and a storage key, where `|` separates the parts.
Id = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.\-]{0,63}$"), BeforeValidator(_as_text)]
Text = Annotated[str, Field(max_length=500), BeforeValidator(_as_text), AfterValidator(_printable)]


def _said(value: str) -> str:
    if not value.strip():
        raise ValueError("say why, for the record")
    return value


Why = Annotated[Text, AfterValidator(_said)]


class Attachment(Model):
    """A file that travels with a command. A scenario gives its path instead."""

    name: Text
    content: Annotated[
        bytes,
        Field(repr=False),
        BeforeValidator(_from_base64),
        PlainSerializer(lambda value: base64.b64encode(value).decode(), return_type=str, when_used="json"),
        WithJsonSchema({"type": "string", "contentEncoding": "base64"}),
    ]


def added(default: Any = None, description: str | None = None) -> Any:
    """A field that a released message lacks. Left at its default it is not sent, so a repeat is still a repeat."""
    return Field(default, description=description, exclude_if=lambda value: value == default)
