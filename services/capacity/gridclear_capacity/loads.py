"""Each load's MW at the peak intervals, and the days on which it belonged to each participant."""

from collections.abc import Container, Sequence
from datetime import date
from decimal import Decimal
from functools import cache

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.money import ZERO
from gridclear.reference import wem
from gridclear.runtime import Context
from gridclear.wem.periods import (
    capacity_year,
    days_of,
    first_day,
    hot_season,
    interval_start,
    last_day,
    locate,
    shifted,
)
from gridclear.wem.terms import Facility, notional_schedule, on_day
from gridclear_capacity import peaks
from gridclear_capacity.rules.ircr import Basis, Load, peak_mw
from gridclear_capacity.tables import Peaks

_BASES: dict[tuple[bool, bool], Basis] = {
    (True, True): "temperature_dependent",
    (True, False): "non_temperature_dependent",
    (False, True): "new_temperature_dependent",
    (False, False): "new_non_temperature_dependent",
}


def owned(ctx: Context, month: str) -> list[tuple[Facility, int]]:
    """Each version of a load in the month, with its days."""
    versions = (version for history in ctx.scan(wem.FACILITIES) for version in history.versions)
    found = ((v, days_of(month, v.start, (v.end or last_day(month)) + DAY)) for v in versions if v.kind != "generator")
    return [(version, days) for version, days in found if days]


def _registered(ctx: Context, day: date) -> list[Facility]:
    return list(filter(None, (on_day(history.versions, day) for history in ctx.scan(wem.FACILITIES))))


def _metered(ctx: Context, versions: Sequence[Facility], at_peaks: list[tuple[date, int]]) -> list[Decimal | None]:
    """MWh in each peak interval; None in one for which the meter was not registered."""
    found: list[Decimal | None] = []
    for day, slot in at_peaks:
        version = on_day(versions, day)
        if version and version.kind == "notional_meter":
            others = [each for each in _registered(ctx, day) if each.id != version.id]
            for other in others:
                _require_readings(ctx, [other], [(day, slot)])
            readings = wem.readings(ctx, day)
            found.append(notional_schedule(each.metered_schedule(readings.get(each.id)) for each in others)[slot])
            continue
        schedule = version and version.metered_schedule(wem.readings(ctx, day).get(version.id))
        found.append(Decimal(schedule.split(",")[slot]) if schedule else None)
    return found


def _require_readings(ctx: Context, versions: Sequence[Facility], at_peaks: list[tuple[date, int]]) -> None:
    for day, slot in at_peaks:
        if (version := on_day(versions, day)) and version.mw is None and version.kind != "notional_meter":
            known = wem.readings(ctx, day).get(version.id)
            if not (known and known.split(",")[slot]):
                reason = (
                    f"{version.id} has no reading or estimate for the peak interval that starts at "
                    f"{interval_start(day, slot):%Y-%m-%d %H:%M}."
                )
                raise Refusal("readings_missing", reason, "WEM Rules Appendix 5")


def _published(ctx: Context, found: Peaks) -> list[tuple[date, int]]:
    return [locate(peak.start) for peak in peaks.publish(ctx, found).intervals]


def measured(ctx: Context, month: str, given: Container[str] = ()) -> list[Load]:
    """Raises `Refusal` if it lacks peak intervals, or a reading at one for a participant whose IRCR is not `given`."""

    @cache
    def twelve() -> list[tuple[date, int]]:
        return _published(ctx, peaks.of_hot_season(ctx, capacity_year(month)))

    @cache
    def four() -> list[tuple[date, int]]:
        return _published(ctx, peaks.of_month(ctx, shifted(month, -3)))

    loads = []
    for version, days in owned(ctx, month):
        if version.kind == "intermittent_load":
            loads.append(Load(version.id, version.participant, "intermittent", days, version.nominated_mw))
            continue
        versions = ctx.need(wem.FACILITIES, version.id).versions
        mwh = _metered(ctx, versions, twelve()) if versions[0].start <= hot_season(capacity_year(month))[1] else [None]
        if not (existing := None not in mwh):
            mwh = _metered(ctx, versions, four()) if versions[0].start < first_day(shifted(month, -2)) else [None]
        if version.participant not in given and any(value is not None for value in mwh):
            _require_readings(ctx, versions, twelve() if existing else four())
        basis = _BASES[existing, version.temperature_dependent]
        loads.append(Load(version.id, version.participant, basis, days, peak_mw([value or ZERO for value in mwh])))
    return loads
