"""A service's own copy of NEM prices and meter data."""

from collections.abc import Iterable
from datetime import date, datetime

from gridclear.model import Model
from gridclear.nem.price_forecasts import PriceForecast
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, MeterDay, PriceRun
from gridclear.runtime import Context, Table, key


class MeteredDays(Model):
    first: date
    last: date


PRICES = Table("prices", DayPrices, cached_rows=400)  # by day and region
READINGS = Table("readings", MeterDay, cached_rows=2_000)  # by day and meter
FORECASTS = Table("forecasts", PriceForecast, resident=True)  # AEMO's latest, by region and kind
METERS = Table("meters", MeteredDays, resident=True)  # saves a query for each day of each point that has no data


def prices(ctx: Context, day: date, region: str) -> DayPrices:
    return ctx.get(PRICES, key(day, region)) or DayPrices.unknown(day)


def tape(ctx: Context, day: date, now: datetime | None = None) -> Tape:
    """The day's prices. Dollar amounts count up to `now`, or for the whole day."""
    return Tape(day, lambda region: prices(ctx, day, region), now)


def reading(ctx: Context, day: date, meter: str) -> MeterDay | None:
    metered = ctx.get(METERS, meter)
    return ctx.get(READINGS, key(day, meter)) if metered and metered.first <= day <= metered.last else None


def store_prices(ctx: Context, runs: Iterable[PriceRun]) -> None:
    for run in runs:
        ctx.put(PRICES, key(run.day, run.region), prices(ctx, run.day, run.region).updated(run))


def store_readings(ctx: Context, days: Iterable[MeterDay]) -> None:
    for day in days:
        known = ctx.get(METERS, day.meter) or MeteredDays(first=day.day, last=day.day)
        ctx.put(METERS, day.meter, MeteredDays(first=min(known.first, day.day), last=max(known.last, day.day)))
        ctx.put(READINGS, key(day.day, day.meter), day)
