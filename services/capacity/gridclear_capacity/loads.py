"""Each load's MW at the peak intervals, and the days on which it belonged to each participant."""

from collections.abc import Container, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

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


class _Measured(NamedTuple):
    mw: Decimal
    at_all: bool  # whether the meter was registered at all of the peaks
    at_any: bool


_UNREGISTERED = _Measured(ZERO, at_all=False, at_any=False)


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


def _metered(ctx: Context, versions: Sequence[Facility], at_peaks: Sequence[tuple[date, int]]) -> list[Decimal | None]:
    """MWh in each peak interval; None in one for which the meter was not registered."""
    found: list[Decimal | None] = []
    for day, intervals in groupby(at_peaks, itemgetter(0)):
        slots, version = [slot for _, slot in intervals], on_day(versions, day)
        values = _schedule(ctx, version, day, slots).split(",") if version else None
        found += [Decimal(values[slot]) if values else None for slot in slots]
    return found


_AtPeaks = tuple[tuple[date, int], ...]


def _nothing_measured(_: Context) -> dict[_AtPeaks, dict[str, _Measured]]:
    return {}


def forget(ctx: Context, day: date | None = None) -> None:
    """The readings of this day have changed, or else the facilities."""
    known = ctx.memo(_nothing_measured)
    for at_peaks in [each for each in known if day is None or day in dict(each)]:
        del known[at_peaks]


def _at_peaks(ctx: Context, versions: Sequence[Facility], at_peaks: _AtPeaks) -> _Measured:
    """Kept, since every determination of a capacity year asks for the same."""
    known = ctx.memo(_nothing_measured).setdefault(at_peaks, {})
    if (name := versions[0].id) not in known:
        mwh = _metered(ctx, versions, at_peaks)
        registered = sum(value is not None for value in mwh)
        known[name] = _Measured(peak_mw([value or ZERO for value in mwh]), registered == len(mwh), bool(registered))
    return known[name]


def _require_readings(ctx: Context, versions: Sequence[Facility], at_peaks: Sequence[tuple[date, int]]) -> None:
    for day, slot in at_peaks:
        if (version := on_day(versions, day)) and version.mw is None and version.kind != "notional_meter":
            known = wem.reading(ctx, day, version)
            if not (known and known.split(",")[slot]):
                reason = (
                    f"{version.id} has no reading or estimate for the peak interval that starts at "
                    f"{interval_start(day, slot):%Y-%m-%d %H:%M}."
                )
                raise Refusal("readings_missing", reason, "WEM Rules Appendix 5")


def _published(ctx: Context, found: Peaks) -> _AtPeaks:
    return tuple(locate(peak.start) for peak in peaks.publish(ctx, found).intervals)


def measured(ctx: Context, month: str, given: Container[str] = ()) -> list[Load]:
    """Raises `Refusal` if it lacks peak intervals, or a load's reading at one unless its owner's IRCR is `given`.

    A generator or battery counts only if it is known to have consumed at the peaks.
    """

    @cache
    def twelve() -> _AtPeaks:
        return _published(ctx, peaks.of_hot_season(ctx, capacity_year(month)))

    @cache
    def four() -> _AtPeaks:
        return _published(ctx, peaks.of_month(ctx, shifted(month, -3)))

    loads, season_ended, new_before = [], hot_season(capacity_year(month))[1], first_day(shifted(month, -2))
    for version, days in [*owned(ctx, month), *possible_consumers(ctx, month)]:
        if version.kind == "intermittent_load":
            loads.append(Load(version.id, version.participant, "intermittent", days, version.nominated_mw))
            continue
        versions = ctx.need(wem.FACILITIES, version.id).versions
        found = _at_peaks(ctx, versions, twelve()) if versions[0].start <= season_ended else _UNREGISTERED
        if not (existing := found.at_all):
            found = _at_peaks(ctx, versions, four()) if versions[0].start < new_before else _UNREGISTERED
        mw, notional = found.mw, version.kind == "notional_meter"
        if version.kind == "generator":
            if not mw:
                continue
        elif version.participant not in given and found.at_any:
            _require_readings(ctx, versions, twelve() if existing else four())
        basis, covered = _BASES[existing, version.temperature_dependent or notional], bool(version.from_notional_meter)
        loads.append(Load(version.id, version.participant, basis, days, mw, notional and existing, covered))
        if notional and existing and (counts := ctx.get(METER_COUNTS, month)):
            growth = notional_growth_mw(_at_peaks(ctx, versions, four()).mw, counts.net_new, counts.total)
            loads.append(Load(version.id, version.participant, "new_temperature_dependent", days, growth))
    return loads
