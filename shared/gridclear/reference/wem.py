"""A service's own copy of the WEM's facilities, prices and metered schedules, and its timetable."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.messages.base import Event
from gridclear.messages.capacity import CreditHolding
from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.wem_inputs import (
    BalancingPricesPublished,
    CapacityPrice,
    FacilityChanged,
    MeteredSchedulesPublished,
)
from gridclear.model import Model
from gridclear.reference import directory
from gridclear.runtime import Context, Table
from gridclear.wem import credits, periods, terms
from gridclear.wem.timetable import Timetable


class DayReadings(Model):
    mwh: dict[str, str]  # packed, by facility


FACILITIES = Table("known_wem_facilities", FacilityChanged, resident=True)
PRICES = Table("known_wem_prices", BalancingPricesPublished, cached_rows=400)  # by trading day
READINGS = Table("wem_readings", DayReadings, cached_rows=20)  # by trading day
CAPACITY_PRICES = Table("known_capacity_prices", CapacityPrice, resident=True)  # by capacity year


def timetable(ctx: Context) -> Timetable:
    return Timetable(directory.rules(ctx), directory.calendar(ctx, "WEM"), directory.calendar(ctx, "NSW1"))


def moves_deadlines(ctx: Context, event: Event) -> bool:
    """Whether a new holiday or parameter may have moved an open WEM's timetable."""
    holiday = isinstance(event, BusinessDaySet) and event.calendar in ("WEM", "NSW1")
    parameter = isinstance(event, ParameterSet) and event.name.startswith("wem.")
    return (holiday or parameter) and ctx.get(directory.MARKETS, "WEM") is not None


def first_trading_day(ctx: Context) -> date:
    return periods.first_trading_day(directory.opened_at(ctx, "WEM"))


def gst(ctx: Context, day: date) -> Decimal:
    return directory.rules(ctx).number("gst", day)


def monthly_price(ctx: Context, month: str) -> Fraction | None:
    year = ctx.get(CAPACITY_PRICES, str(periods.capacity_year(month)))
    return terms.monthly_price(year.price) if year else None


def readings(ctx: Context, day: date) -> dict[str, str]:
    return known.mwh if (known := ctx.get(READINGS, str(day))) else {}


def store_readings(ctx: Context, event: MeteredSchedulesPublished) -> None:
    ctx.put(READINGS, str(event.day), DayReadings.trusted(mwh=readings(ctx, event.day) | event.mwh))


def participants(ctx: Context) -> list[str]:
    return [participant.id for participant in ctx.scan(directory.PARTICIPANTS) if participant.market == "WEM"]


def lots(
    ctx: Context, holdings: Mapping[str, Sequence[CreditHolding]], month: str
) -> dict[date, list[credits.CreditLot]]:
    return credits.lots(holdings, {row.id: row.versions for row in ctx.scan(FACILITIES)}, month)


def is_partial(ctx: Context, month: str, book_credits: Decimal) -> bool:
    year = ctx.get(CAPACITY_PRICES, str(periods.capacity_year(month)))
    share = directory.rules(ctx).number("wem.whole_market_share", periods.first_day(month))
    return credits.is_partial(book_credits, year.credits if year else None, share)
