"""Many price paths: what is known, then AEMO's forecasts, then the model's draws, all under administered pricing."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridclear.calendars import DAY, REGIONS, days
from gridclear.nem import price_forecasts
from gridclear.nem.administered import SUMMED_DAYS, administered_slots
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, midnight, periods
from gridclear.nem.risk.model import (
    ROWS_AT_ONCE,
    Draws,
    Flags,
    Floats,
    Indexes,
    Past,
    PastDay,
    RegionHistory,
    in_five_minutes,
    usable_days,
)
from gridclear.nem.terms import DayPrices, PriceRun
from gridclear.nem.valuation import Series

FOUR_O_CLOCK = 48


def slots_by(day: date, at: datetime) -> int:
    """`ended_by`, in five minutes whatever the length of the day's intervals."""
    return ended_by(day, at) * (288 // periods(day))


class RegionPaths:
    """Each distinct day of prices is one of `rows`. `chosen` has the row for each day ahead and each path."""

    def __init__(self, rows: Floats, chosen: Indexes) -> None:
        self.rows, self.chosen = rows, chosen
        self.earnings = lru_cache(8)(partial(_earnings, rows))

    def path(self, number: int) -> Floats:
        """Its prices, by day and five minutes."""
        return self.rows[self.chosen[:, number]]


def _earnings(rows: Floats, series: Series, width: int) -> Floats:
    """What a unit earns on each row, summed over each `width` five minutes."""
    if width == 1:
        return earned(series, rows)
    parts = (earned(series, rows[first : first + ROWS_AT_ONCE]) for first in range(0, len(rows), ROWS_AT_ONCE))
    return np.concatenate([part.reshape(-1, width) @ np.ones(width) for part in parts]).reshape(len(rows), -1)


def earned(series: Series, prices: Floats) -> Floats:
    """As `Tape.series`, but that demand is left to the weights."""
    if series.kind not in ("cap", "floor"):
        return prices
    strike = in_five_minutes(series.strike)
    return np.maximum(prices - strike if series.kind == "cap" else strike - prices, 0)


class _Overlay(NamedTuple):
    """What stands in place of a drawn day. NaN is where nothing does."""

    certain: Floats
    expected: Floats

    @property
    def covers(self) -> Flags:
        return ~(np.isnan(self.certain) & np.isnan(self.expected))


def _distinct(keys: Indexes) -> tuple[Indexes, Indexes]:
    """`np.unique` and its inverse, for small numbers, without a sort."""
    used = np.bincount(keys.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]


def _overlays(inputs: MarketInputs, region: str, day: date, runs: Sequence[PriceRun]) -> list[_Overlay]:
    """Without AEMO's seven-day forecast, and with it."""
    given, every = DayPrices.unknown(day), inputs.forecasts(region)
    if day > inputs.today + DAY and not runs and all(run.last_end <= midnight(day) for run in every):
        return []
    for run in runs:
        given = given.updated(run) if (run.region, run.day) == (region, day) else given
    known, past = in_five_minutes(inputs.prices(day, region).rrp), slots_by(day, inputs.now)
    certain = np.where(np.isnan(known), in_five_minutes(given.rrp), known)
    certain[:past] = np.nan_to_num(certain[:past])  # an overdue price adds nothing to the cumulative price
    near = [run for run in every if run.kind != "seven_day"]
    return [_Overlay(certain, in_five_minutes(price_forecasts.nearest(each, day))) for each in (near, every)]


def _drawn(
    inputs: MarketInputs, region: str, history: RegionHistory, draws: Draws, runs: Sequence[PriceRun]
) -> RegionPaths:
    steps, (count, paths) = draws.steps(history), draws.sources.shape
    followers = int(paths * inputs.rules.number("forecast.seven_day_share", inputs.today))
    overlays: dict[bytes, tuple[int, _Overlay]] = {}
    laid = np.zeros((count, paths), np.intp)
    for ahead in range(count):
        pair = _overlays(inputs, region, inputs.today + ahead * DAY, runs)
        for overlay, own in zip(pair, (slice(followers, None), slice(followers)), strict=False):
            if overlay.covers.any():
                laid[ahead, own] = overlays.setdefault(np.array(overlay).tobytes(), (len(overlays) + 1, overlay))[0]
                steps[ahead, own] *= not overlay.covers.all()
    lowest = steps.min()
    shape = len(overlays) + 1, len(history.days), steps.max() - lowest + 1
    keys, chosen = _distinct(np.ravel_multi_index((laid, draws.sources, steps - lowest), shape))
    row_overlay, row_source, row_step = np.unravel_index(keys, shape)
    rows = history.scaled(row_source, row_step + lowest)
    floor, cap = (float(inputs.rules.number(f"nem.price_{name}", inputs.today)) for name in ("floor", "cap"))
    np.clip(rows, floor, cap, out=rows)
    for number, (certain, expected) in overlays.values():
        own = slice(*np.searchsorted(row_overlay, [number, number + 1]))
        if not np.isnan(expected).all():  # a spike that AEMO did not foresee can still come
            surprised = np.maximum(expected, np.minimum(expected + history.spikes(row_source[own]), cap))
            np.copyto(rows[own], surprised, where=~np.isnan(expected))
        np.copyto(rows[own], certain, where=~np.isnan(certain))
    return RegionPaths(rows, chosen)


def _administered(inputs: MarketInputs, region: str, free: RegionPaths) -> RegionPaths:
    """`administered_slots` on every path at once. Only those whose sum could pass the threshold are looked into."""
    today, rules, rows, paths = inputs.today, inputs.rules, free.rows, free.chosen.shape[1]
    earlier = {day: inputs.prices(day, region).rrp for day in days(today - (SUMMED_DAYS + 1) * DAY, today - DAY)}
    week = np.nan_to_num([in_five_minutes(rrp) for rrp in earlier.values()][1:])
    sums, lowest, highest = rows.sum(1), np.minimum(rows.min(1), 0), rows.max(1)
    was_held = periods(today - DAY) - 1 in administered_slots(earlier.items(), rules)[today - DAY]
    total, held = np.full(paths, week.sum()), np.full(paths, was_held)
    chosen, added = free.chosen.copy(), [rows]
    for ahead, new in enumerate(free.chosen):
        day = today + ahead * DAY
        cap, width = float(rules.number("nem.administered_price_cap", day)), 288 // periods(day)
        threshold = width * float(rules.number("nem.cumulative_price_threshold", day)) or np.inf
        if ahead < SUMMED_DAYS:
            olds, old, old_sum, old_lowest = week, np.full(paths, ahead), week[ahead].sum(), min(week[ahead].min(), 0)
        else:
            old = free.chosen[ahead - SUMMED_DAYS]
            olds, old_sum, old_lowest = rows, sums[old], lowest[old]
        near = np.flatnonzero(held | (total + sums[new] - 288 * (lowest[new] + old_lowest) > threshold))
        change = rows[new[near]] - olds[old[near]]
        above = (np.cumsum(change, 1) - change > threshold - total[near, None])[:, ::width]
        above[:, 0] |= held[near]
        night, rest = (width * _first(part) for part in np.split(above, [FOUR_O_CLOCK // width], 1))
        rest += FOUR_O_CLOCK
        held[near], total = rest < 288, total + sums[new] - old_sum
        bites = ((night < FOUR_O_CLOCK) | (rest < 288)) & (np.maximum(highest, -lowest)[new[near]] > cap)
        if bites.any():
            cases, numbers = np.unique(np.array([new[near], night, rest]).T[bites], axis=0, return_inverse=True)
            chosen[ahead, near[bites]] = sum(map(len, added)) + numbers
            slots, prices = np.arange(288), rows[cases[:, 0]]
            within = ((slots >= cases[:, 1:2]) & (slots < FOUR_O_CLOCK)) | (slots >= cases[:, 2:])
            within &= np.isnan(in_five_minutes(inputs.prices(day, region).rrp))
            added.append(np.clip(prices, -cap, cap, out=prices, where=within))
    return RegionPaths(np.concatenate(added), chosen) if len(added) > 1 else free


def _first(flags: Flags) -> Indexes:
    """In each row, the first that is true; or one past its end."""
    return np.asarray(np.where(flags.any(1), flags.argmax(1), flags.shape[1]))


class DrawnPaths(NamedTuple):
    regions: dict[str, RegionPaths]
    paths: int
    history_days: int


def past_days(inputs: MarketInputs) -> Past:
    return cache(lambda day, region: PastDay.of(inputs.prices(day, region).rrp))


class PathMaker:
    """Draws `count` days from the start of today. Companies with the same main region and usable days share paths."""

    def __init__(
        self, inputs: MarketInputs, past: Past, count: int, paths: int, seed: int, runs: Sequence[PriceRun] = ()
    ) -> None:
        self._inputs, self._runs, self._paths = inputs, runs, paths
        self._usable = cache(partial(usable_days, past, today=inputs.today))
        self._history = lru_cache(len(REGIONS))(partial(RegionHistory, past))
        self._draws = lru_cache(1)(lambda *main: Draws(self._history(*main), inputs.today, count, paths, seed))
        self._region = lru_cache(len(REGIONS))(self._make)

    def _make(self, region: str, main: str, usable: tuple[date, ...]) -> RegionPaths:
        free = _drawn(self._inputs, region, self._history(region, usable), self._draws(main, usable), self._runs)
        return _administered(self._inputs, region, free)

    def of(self, regions: tuple[str, ...]) -> DrawnPaths:
        """The main region comes first. Raises `TooLittleHistory`."""
        usable = self._usable(regions) if regions else ()
        return DrawnPaths({name: self._region(name, regions[0], usable) for name in regions}, self._paths, len(usable))
