"""Matches readings to WEM facilities: meter data that names one, and metered schedules that name none."""

from collections.abc import Iterable
from datetime import date

from gridclear.calendars import days
from gridclear.messages.feeds import MeterDataPublished
from gridclear.messages.wem_inputs import FacilitiesMetered, FacilityChanged, MeteredSchedulesPublished
from gridclear.nem.terms import MeterDay
from gridclear.reference import market_data, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear_settlement.wem.tables import UNMATCHED, EstimatedTo

handlers = Handlers()


def _hand_over(ctx: Context, readings: Iterable[MeterDay]) -> None:
    found: dict[date, dict[str, str]] = {}
    for reading in readings:
        for day, part in series.trading_days(reading.day, reading.mwh).items():
            known = found.setdefault(day, {})
            known[reading.meter] = series.overlaid(known.get(reading.meter, series.UNKNOWN), part)
    for day in sorted(found):
        ctx.emit(FacilitiesMetered(day=day, mwh=found[day]))


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    _hand_over(ctx, (reading for reading in event.days if ctx.get(wem.FACILITIES, reading.meter)))


@handlers.on(FacilityChanged)
def take_earlier_meter_data(ctx: Context, event: FacilityChanged) -> None:
    """Meter data may come before its facility is registered."""
    if not ctx.get(wem.FACILITIES, event.id) and (known := ctx.get(market_data.METERS, event.id)):
        _hand_over(
            ctx, filter(None, (market_data.reading(ctx, day, event.id) for day in days(known.first, known.last)))
        )


@handlers.on(MeteredSchedulesPublished)
def warn_of_strays(ctx: Context, event: MeteredSchedulesPublished) -> None:
    for name in sorted(event.mwh.keys() - ctx.items(wem.FACILITIES).keys() - ctx.items(UNMATCHED).keys()):
        ctx.put(UNMATCHED, name, EstimatedTo(day=event.day))
        text = (
            f"The readings for {name}, from {event.day}, match no facility. They are not used until it is registered."
        )
        ctx.notify("unknown_facility", text, severity="warning", market="WEM", facility=name)
