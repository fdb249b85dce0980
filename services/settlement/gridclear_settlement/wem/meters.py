"""Matches readings to WEM facilities: meter data that names one, and metered schedules that name none."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal

from gridclear.calendars import DAY, days
from gridclear.messages.feeds import MeterDataPublished
from gridclear.messages.wem_inputs import FacilitiesMetered, FacilityChanged, MeteredSchedulesPublished
from gridclear.nem.terms import MeterDay
from gridclear.reference import market_data, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.terms import Facility, on_day
from gridclear_settlement.wem.tables import UNMATCHED, EstimatedTo

MOST_NAMED = 5

handlers = Handlers()


def _hand_over(ctx: Context, readings: Iterable[MeterDay], versions: Sequence[Facility] = ()) -> None:
    found: dict[date, dict[str, str]] = {}
    for reading in readings:
        for day, measured in series.trading_days(reading.day, reading.mwh).items():
            facility = on_day(versions or ctx.need(wem.FACILITIES, reading.meter).versions, day)
            part = facility.loss_adjusted(measured) if facility else measured
            known = found.setdefault(day, {})
            known[reading.meter] = series.overlaid(known.get(reading.meter, series.UNKNOWN), part)
    for day in sorted(found):
        ctx.emit(FacilitiesMetered(day=day, mwh=found[day]))


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    _hand_over(ctx, (reading for reading in event.days if ctx.get(wem.FACILITIES, reading.meter)))


@handlers.on(FacilityChanged)
def take_earlier_meter_data(ctx: Context, event: FacilityChanged) -> None:
    """Meter data may come before its facility is registered, or before its loss factor is."""
    if (known := ctx.get(market_data.METERS, event.id)) is None:
        return
    before = ctx.get(wem.FACILITIES, event.id)
    changed = (
        day
        for day in days(known.first, known.last)
        if not before or any(_factor(before, each) != _factor(event, each) for each in (day - DAY, day))
    )
    _hand_over(ctx, filter(None, (market_data.reading(ctx, day, event.id) for day in changed)), event.versions)


def _factor(history: FacilityChanged, day: date) -> Decimal | None:
    return facility.loss_factor if (facility := on_day(history.versions, day)) else None


@handlers.on(MeteredSchedulesPublished)
def warn_of_strays(ctx: Context, event: MeteredSchedulesPublished) -> None:
    """SCADA is published for the whole market, so it gets one warning for them all."""
    strays = sorted(event.mwh.keys() - ctx.items(wem.FACILITIES).keys() - ctx.items(UNMATCHED).keys())
    for name in strays:
        ctx.put(UNMATCHED, name, EstimatedTo(day=event.day))
    if event.scada and len(strays) > MOST_NAMED:
        strays = [f"{', '.join(strays[:MOST_NAMED])} and {len(strays) - MOST_NAMED} more"]
    for name in strays:
        text = (
            f"The readings for {name}, from {event.day}, match no facility. They are not used until it is registered."
        )
        ctx.notify("unknown_facility", text, severity="warning", market="WEM", facility=name)
