"""Each load's MW at the peak intervals, and the days on which it belonged to each participant."""

from collections.abc import Container, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import groupby
from operator import itemgetter

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.money import ZERO
from gridclear.reference import wem
from gridclear.runtime import Context
from gridclear.wem import series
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
from gridclear_capacity.rules.ircr import Basis, Load, notional_growth_mw, peak_mw
from gridclear_capacity.tables import METER_COUNTS, Peaks

_BASES: dict[tuple[bool, bool], Basis] = {
    (True, True): "temperature_dependent",
    (True, False): "non_temperature_dependent",
    (False, True): "new_temperature_dependent",
    (False, False): "new_non_temperature_dependent",
}


def owned(ctx: Context, month: str, generators: bool = False) -> list[tuple[Facility, int]]:
    """Each version of a load in the month, or else of a generator, with its days."""
    versions = (v for row in ctx.scan(wem.FACILITIES) for v in row.versions if (v.kind == "generator") == generators)
    found = ((v, days_of(month, v.start, (v.end or last_day(month)) + DAY)) for v in versions)
    return [(version, days) for version, days in found if days]


def possible_consumers(ctx: Context, month: str) -> list[tuple[Facility, int]]:
    """Under the weekly rules, what generators and batteries consume counts too (Appendix 5, items 10 and 12)."""
    return owned(ctx, month, generators=True) if first_day(month) >= wem.timetable(ctx).weekly_from() else []


def _schedule(ctx: Context, version: Facility, day: date, slots: list[int]) -> str:
    if version.kind != "notional_meter":
        return version.metered_schedule(wem.reading(ctx, day, version))
    others = [each for each in wem.facilities_on(ctx, day) if each.id != version.id]
    for other in others:
        _require_readings(ctx, [other], [(day, slot) for slot in slots])
    return series.packed(notional_schedule(_schedule(ctx, each, day, slots) for each in others))


def _metered(ctx: Context, versions: Sequence[Facility], at_peaks: list[tuple[date, int]]) -> list[Decimal | None]:
    """MWh in each peak interval; None in one for which the meter was not registered."""
    found: list[Decimal | None] = []
    for day, intervals in groupby(at_peaks, itemgetter(0)):
        slots, version = [slot for _, slot in intervals], on_day(versions, day)
        values = _schedule(ctx, version, day, slots).split(",") if version else None
        found += [Decimal(values[slot]) if values else None for slot in slots]
    return found


def _require_readings(ctx: Context, versions: Sequence[Facility], at_peaks: list[tuple[date, int]]) -> None:
    for day, slot in at_peaks:
        if (version := on_day(versions, day)) and version.mw is None and version.kind != "notional_meter":
            known = wem.reading(ctx, day, version)
            if not (known and known.split(",")[slot]):
                reason = (
                    f"{version.id} has no reading or estimate for the peak interval that starts at "
                    f"{interval_start(day, slot):%Y-%m-%d %H:%M}."
                )
                raise Refusal("readings_missing", reason, "WEM Rules Appendix 5")


def _published(ctx: Context, found: Peaks) -> list[tuple[date, int]]:
    return [locate(peak.start) for peak in peaks.publish(ctx, found).intervals]


def measured(ctx: Context, month: str, given: Container[str] = ()) -> list[Load]:
    """Raises `Refusal` if it lacks peak intervals, or a load's reading at one unless its owner's IRCR is `given`.

    A generator or battery counts only if it is known to have consumed at the peaks.
    """

    @cache
    def twelve() -> list[tuple[date, int]]:
        return _published(ctx, peaks.of_hot_season(ctx, capacity_year(month)))

    @cache
    def four() -> list[tuple[date, int]]:
        return _published(ctx, peaks.of_month(ctx, shifted(month, -3)))

    loads = []
    for version, days in [*owned(ctx, month), *possible_consumers(ctx, month)]:
        if version.kind == "intermittent_load":
            loads.append(Load(version.id, version.participant, "intermittent", days, version.nominated_mw))
            continue
        versions = ctx.need(wem.FACILITIES, version.id).versions
        mwh = _metered(ctx, versions, twelve()) if versions[0].start <= hot_season(capacity_year(month))[1] else [None]
        if not (existing := all(value is not None for value in mwh)):
            mwh = _metered(ctx, versions, four()) if versions[0].start < first_day(shifted(month, -2)) else [None]
        mw, notional = peak_mw([value or ZERO for value in mwh]), version.kind == "notional_meter"
        if version.kind == "generator":
            if not mw:
                continue
        elif version.participant not in given and any(value is not None for value in mwh):
            _require_readings(ctx, versions, twelve() if existing else four())
        basis, covered = _BASES[existing, version.temperature_dependent or notional], bool(version.from_notional_meter)
        loads.append(Load(version.id, version.participant, basis, days, mw, notional and existing, covered))
        if notional and existing and (counts := ctx.get(METER_COUNTS, month)):
            now = peak_mw([value or ZERO for value in _metered(ctx, versions, four())])
            growth = notional_growth_mw(now, counts.net_new, counts.total)
            loads.append(Load(version.id, version.participant, "new_temperature_dependent", days, growth))
    return loads
