"""AEMO's DISPATCH_UNIT_SCADA, as an estimate of each unit's energy until its meter data comes."""

from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache, partial

from pydantic import TypeAdapter, ValidationError

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Layout, Row, Source, cells
from gridclear.files.table import together
from gridclear.messages.feeds import ChannelDay
from gridclear.model import Id
from gridclear.money import EXACT
from gridclear.nem.intervals import market_day, midnight

SCADA = Layout(
    "unit SCADA",
    required={"SETTLEMENTDATE": [], "DUID": [], "SCADAVALUE": []},
    reports=[("DISPATCH", "UNIT_SCADA")],
)

_INTERVAL = timedelta(minutes=5)
_STEP = Decimal("1e-9")  # MWh


@cache
def _names() -> TypeAdapter[str]:
    return TypeAdapter(Id)


def _unit(text: str) -> str:
    """A few units, such as W/HOE#1, have marks that an id cannot."""
    try:
        return _names().validate_python(text.replace("/", "_").replace("#", "_"))
    except ValidationError:
        raise ValueError("a unit's DUID") from None


def _end(text: str) -> datetime:
    if (end := cells.moment(text, AEST)).minute % 5 or end.second:
        raise ValueError("the end of a five-minute interval")
    return end


def _readings(source: Source) -> dict[str, dict[datetime, Decimal]]:
    found: dict[str, dict[datetime, Decimal]] = defaultdict(dict)
    for table in source.tables(SCADA):
        with source.problems.noted():
            units, ends, values = together(
                partial(table.converted, "DUID", _unit),
                partial(table.converted, "SETTLEMENTDATE", _end),
                partial(table.optional_decimals, "SCADAVALUE"),
            )
            for index, (unit, end, mw) in enumerate(zip(units, ends, values, strict=True)):
                if mw is not None and found[unit].setdefault(end, mw) != mw:
                    raise InputError(f"{Row(table, index).place}: this unit and time came before with another value")
    return found


def read_unit_scada(source: Source) -> list[ChannelDay]:
    """A reading is the MW at the start of its interval. The next is the MW at its end, if the file has that."""
    days: dict[tuple[str, date], list[Decimal | None]] = defaultdict(lambda: [None] * 288)
    for unit, readings in _readings(source).items():
        for end, mw in readings.items():
            day, both = market_day(end - _INTERVAL), EXACT.add(mw, readings.get(end + _INTERVAL, mw))
            days[unit, day][(end - midnight(day)) // _INTERVAL - 1] = EXACT.quantize(EXACT.divide(both, 24), _STEP)
    return [
        ChannelDay.trusted(meter=unit, day=day, mwh=tuple(mwh), quality="E" * 288) for (unit, day), mwh in days.items()
    ]
