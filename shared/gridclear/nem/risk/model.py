"""The price model: runs of past days, scaled to the recent level.

A path takes every region's prices from the same past day, so daily shapes, runs of spikes and the regions' moving
together are all as they were. The settings were chosen on New South Wales from 2018 to 2021.
"""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridclear.calendars import DAY, days

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indexes = NDArray[np.intp]

HISTORY_DAYS = 365
LEAST_DAYS = 28
MEAN_RUN_DAYS = 7
SPIKE_PRICE = 300  # a spike is what lies above this, and above twice its day's median
LOWEST_LEVEL = 10  # $/MWh, so that a week of free power does not make the next day's ratio huge
LEVEL_DOUBT = 0.1  # the standard deviation of the logarithm of today's true level
SCALE_STEP = 0.08  # in the logarithm. Paths then share their days, and each is valued once
_MOST_STEPS = 30
ROWS_AT_ONCE = 128  # which stay in the processor's cache
_SPIKE_MEMORY, _LIKENESS, _UNLIKE = 0.15, 0.3, 0.03


class TooLittleHistory(Exception):
    """Says what there is, and what is needed."""


def in_five_minutes(values: Sequence[Decimal | None]) -> Floats:
    """A day's values, with NaN for one that is unknown."""
    return np.array(values, float).repeat(288 // len(values))


class PastDay(NamedTuple):
    prices: Floats
    spike_price: float
    body: float  # the mean of the prices between zero and that
    spike: float  # and of what is above it

    @classmethod
    def of(cls, rrp: Sequence[Decimal | None]) -> Self | None:
        """Only a day with every price is used."""
        if rrp[-1] is None or np.isnan(prices := in_five_minutes(rrp)).any():
            return None
        top = max(SPIKE_PRICE, 2 * np.sort(prices)[144])
        body = np.minimum(np.maximum(prices, 0), top).sum()
        return cls(prices, top, body / 288, np.maximum(prices - top, 0).sum() / 288)


Past = Callable[[date, str], PastDay | None]  # by day and region


def _smoothed(values: Floats, weight: float) -> Floats:
    """The exponential mean before each value, and after the last."""
    found = [float(values[:7].mean())]
    for value in values.tolist():
        found.append(found[-1] + weight * (value - found[-1]))
    return np.array(found)


class RegionHistory:
    def __init__(self, past: Past, region: str, usable: Sequence[date]) -> None:
        self.days, whole = usable, [each for day in usable if (each := past(day, region))]
        self._prices = np.array([day.prices for day in whole])
        self._tops, body, spike = np.array([day[1:] for day in whole]).T
        # Each of these is as it was known at the start of a day. The last is today's.
        self.levels = np.maximum(0.6 * _smoothed(body, 0.5) + 0.4 * _smoothed(body, 0.05), LOWEST_LEVEL)
        self.spikiness = _smoothed(np.log1p(5 * spike / self.levels[:-1]), _SPIKE_MEMORY)

    def scaled(self, sources: Indexes, steps: Indexes) -> Floats:
        """Spikes follow the level only by its square root, and negative prices not at all."""
        prices, scales = self._prices[sources], np.exp(SCALE_STEP * steps)[:, None]
        for first in range(0, len(prices), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            above, scale = np.maximum(prices[part], 0), scales[part]
            body = np.minimum(above, self._tops[sources[part], None])
            prices[part] += (np.sqrt(scale) - 1) * above + (scale - np.sqrt(scale)) * body
        return prices

    def spikes(self, sources: Indexes) -> Floats:
        """Only what was above the spike price."""
        return np.asarray(np.maximum(self._prices[sources] - self._tops[sources, None], 0))


def usable_days(past: Past, regions: Sequence[str], today: date) -> tuple[date, ...]:
    """Those of the last year that are whole in every one of the regions."""
    year = days(today - HISTORY_DAYS * DAY, today - DAY)
    found, where = tuple(day for day in year if all(past(day, region) for region in regions)), " and ".join(regions)
    if len(found) < LEAST_DAYS:
        raise TooLittleHistory(
            f"The last year has {len(found)} whole days of prices for {where}, and {LEAST_DAYS} are needed"
        )
    if found[-1] < today - 7 * DAY:
        raise TooLittleHistory(f"The last whole day of prices for {where} is {found[-1]}, over a week ago")
    return found


class Draws:
    """Which of the usable days each path takes on each of `count` days from today.

    A run starts on the same day of the week, most often after days that were as spiky in the main region as the last
    few have been.
    """

    def __init__(self, main: RegionHistory, today: date, count: int, paths: int, seed: int) -> None:
        ago = np.array([(today - day).days for day in main.days])
        goes_on = np.append(np.diff(ago) == -1, False)
        likeness = _UNLIKE + np.exp(-((main.spikiness[:-1] - main.spikiness[-1]) ** 2) / _LIKENESS**2)
        chance = np.random.default_rng(seed)
        self._doubt = LEVEL_DOUBT * chance.standard_normal(paths)
        self.sources: Indexes = np.empty((count, paths), np.intp)
        before = np.full(paths, len(ago) - 1)
        for ahead, source in enumerate(self.sources):
            same_weekday = (ago + ahead) % 7 == 0
            weights = np.cumsum(likeness * same_weekday if same_weekday.any() else likeness)
            stops, picks = chance.random((2, paths))
            starts = ~goes_on[before] | (stops < 1 / MEAN_RUN_DAYS)
            source[:] = before + 1
            source[starts] = np.searchsorted(weights, picks[starts] * weights[-1], side="right")
            before = source

    def steps(self, region: RegionHistory) -> Indexes:
        """How far each day is scaled. The level drifts as it did during a run, and the next run starts from there."""
        logs, found = np.log(region.levels), np.empty_like(self.sources)
        scale, reached = self._doubt, logs[-1]
        for source, steps in zip(self.sources, found, strict=True):
            scale, reached = scale + reached - logs[source], logs[source + 1]
            steps[:] = np.clip(np.rint(scale / SCALE_STEP), -_MOST_STEPS, _MOST_STEPS)
        return found
