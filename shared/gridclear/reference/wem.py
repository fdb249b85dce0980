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
    CreditsListed,
    FacilityChanged,
    MeteredSchedulesPublished,
    WeekDatesSet,
)
from gridclear.model import Model, added
from gridclear.reference import directory
from gridclear.runtime import Context, Table
from gridclear.wem import credits, periods, series, terms
from gridclear.wem.timetable import Timetable


class DayReadings(Model):
    mwh: dict[str, str]  # packed, by facility
    scada: dict[str, str] = added({})  # likewise, before losses


_NO_READINGS = DayReadings.trusted(mwh={})

FACILITIES = Table("known_wem_facilities", FacilityChanged, resident=True)
PRICES = Table("known_wem_prices", BalancingPricesPublished, cached_rows=400)  # by trading day
READINGS = Table("wem_readings", DayReadings, cached_rows=20)  # by trading day
CAPACITY_PRICES = Table("known_capacity_prices", CapacityPrice, resident=True)  # by capacity year
LISTED_CREDITS = Table("known_listed_credits", CreditsListed, resident=True)  # by capacity year
WEEK_DATES = Table("known_wem_week_dates", WeekDatesSet, resident=True)  # by the week's last day


def timetable(ctx: Context) -> Timetable:
    calendars = directory.calendar(ctx, "WEM"), directory.calendar(ctx, "NSW1")
    return Timetable(directory.rules(ctx), *calendars, ctx.memo(_published_dates))


def _published_dates(ctx: Context) -> dict[date, tuple[date, date]]:
    return {row.last: (row.statement, row.payment) for row in ctx.scan(WEEK_DATES)}


def store_dates(ctx: Context, event: WeekDatesSet) -> None:
    ctx.put(WEEK_DATES, str(event.last), event)
    ctx.forget(_published_dates)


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


def stored_readings(ctx: Context, day: date) -> DayReadings:
    return ctx.get(READINGS, str(day)) or _NO_READINGS


def _reading(known: DayReadings, facility: terms.Facility) -> str | None:
    metered, scada = known.mwh.get(facility.id), known.scada.get(facility.id)
    return series.overlaid(facility.loss_adjusted(scada), metered or series.UNKNOWN) if scada else metered


def reading(ctx: Context, day: date, facility: terms.Facility) -> str | None:
    """Its metered schedule. SCADA, times the day's loss factor, stands in where there is none yet."""
    return _reading(stored_readings(ctx, day), facility)


def readings(ctx: Context, day: date) -> dict[str, str]:
    """The same, for every facility that has any."""
    if not (known := stored_readings(ctx, day)).scada:
        return known.mwh
    return {each.id: found for each in facilities_on(ctx, day) if (found := _reading(known, each))}


def store_readings(ctx: Context, event: MeteredSchedulesPublished) -> None:
    known, part = stored_readings(ctx, event.day), "scada" if event.scada else "mwh"
    ctx.put(READINGS, str(event.day), known.but(**{part: getattr(known, part) | event.mwh}))


def facilities_on(ctx: Context, day: date) -> list[terms.Facility]:
    return [found for history in ctx.scan(FACILITIES) if (found := terms.on_day(history.versions, day))]


def participants(ctx: Context) -> list[str]:
    return [participant.id for participant in ctx.scan(directory.PARTICIPANTS) if participant.market == "WEM"]


def lots(
    ctx: Context, holdings: Mapping[str, Sequence[CreditHolding]], month: str
) -> dict[date, list[credits.CreditLot]]:
    return credits.lots(holdings, {row.id: row.versions for row in ctx.scan(FACILITIES)}, month, _listed(ctx, month))


def _listed(ctx: Context, month: str) -> dict[str, Decimal]:
    return row.credits if (row := ctx.get(LISTED_CREDITS, str(periods.capacity_year(month)))) else {}


def is_partial(ctx: Context, month: str, book_credits: Decimal) -> bool:
    """Without the market's total, it has at least the credits of the facilities that were listed."""
    year = ctx.get(CAPACITY_PRICES, str(periods.capacity_year(month)))
    total = year.credits if year and year.credits is not None else sum(_listed(ctx, month).values(), Decimal())
    share = directory.rules(ctx).number("wem.whole_market_share", periods.first_day(month))
    return credits.is_partial(book_credits, total, share)
