"""The price model: runs of past days, scaled to the recent level.

A path takes every region's prices from the same past day, so daily shapes, runs of spikes and the regions' moving
together are all as they were. The settings were chosen on New South Wales from 2018 to 2021.
"""

from collections.abc import Callable, Mapping, Sequence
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
_ROWS_AT_ONCE = 48  # which stay in the processor's cache
_SPIKE_MEMORY, _LIKENESS, _UNLIKE = 0.15, 0.3, 0.03


class TooLittleHistory(Exception):
    """Says what there is, and what is needed."""


def in_five_minutes(values: Sequence[Decimal | None]) -> Floats:
    """A day's values, with NaN for one that is unknown."""
    return np.repeat([np.nan if value is None else float(value) for value in values], 288 // len(values))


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
    def __init__(self, past: Sequence[PastDay]) -> None:
        self._prices = np.array([day.prices for day in past])
        self._tops, body, spike = np.array([day[1:] for day in past]).T
        # Each of these is as it was known at the start of a day. The last is today's.
        self.levels = np.maximum(0.6 * _smoothed(body, 0.5) + 0.4 * _smoothed(body, 0.05), LOWEST_LEVEL)
        self.spikiness = _smoothed(np.log1p(5 * spike / self.levels[:-1]), _SPIKE_MEMORY)

    def scaled(self, sources: Indexes, steps: Indexes) -> Floats:
        """Spikes follow the level only by its square root, and negative prices not at all."""
        prices, scales = self._prices[sources], np.exp(SCALE_STEP * steps)[:, None]
        for first in range(0, len(prices), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            above, scale = np.maximum(prices[part], 0), scales[part]
            body = np.minimum(above, self._tops[sources[part], None])
            prices[part] += (np.sqrt(scale) - 1) * above + (scale - np.sqrt(scale)) * body
        return prices

    def spikes(self, sources: Indexes) -> Floats:
        """Only what was above the spike price."""
        return np.asarray(np.maximum(self._prices[sources] - self._tops[sources, None], 0))


class Draws(NamedTuple):
    """For each day ahead and each path: which past day it takes, and by how many steps each region's is scaled."""

    history: Mapping[str, RegionHistory]
    sources: Indexes
    steps: Mapping[str, Indexes]
    history_days: int


def _usable_days(past: Past, regions: Sequence[str], today: date) -> list[date]:
    year = days(today - HISTORY_DAYS * DAY, today - DAY)
    found, where = [day for day in year if all(past(day, region) for region in regions)], " and ".join(regions)
    if len(found) < LEAST_DAYS:
        raise TooLittleHistory(
            f"The last year has {len(found)} whole days of prices for {where}, and {LEAST_DAYS} are needed"
        )
    if found[-1] < today - 7 * DAY:
        raise TooLittleHistory(f"The last whole day of prices for {where} is {found[-1]}, over a week ago")
    return found


def draw(past: Past, regions: Sequence[str], today: date, count: int, paths: int, seed: int) -> Draws:
    """`count` days from `today`, from the prices before it.

    A run starts on the same day of the week, most often after days that were as spiky as the last few. The level
    drifts as it did during the run, and the next run is scaled to where it has got to.
    """
    usable = _usable_days(past, regions, today)
    history = {name: RegionHistory([each for day in usable if (each := past(day, name))]) for name in regions}
    ago = np.array([(today - day).days for day in usable])
    goes_on = np.append(np.diff(ago) == -1, False)
    unlike = np.mean([(each.spikiness[:-1] - each.spikiness[-1]) ** 2 for each in history.values()] or [0 * ago], 0)
    likeness = _UNLIKE + np.exp(-unlike / _LIKENESS**2)
    chance = np.random.default_rng(seed)
    doubt = LEVEL_DOUBT * chance.standard_normal(paths)
    logs = {name: np.log(each.levels) for name, each in history.items()}
    scale = dict.fromkeys(regions, doubt)
    sources, steps = np.empty((count, paths), np.intp), {name: np.empty((count, paths), np.intp) for name in regions}
    source = np.full(paths, len(usable) - 1)
    for ahead in range(count):
        same_weekday = (ago + ahead) % 7 == 0
        weights = np.cumsum(likeness * same_weekday if same_weekday.any() else likeness)
        stops, picks = chance.random((2, paths))
        starts = ~goes_on[source] | (stops < 1 / MEAN_RUN_DAYS)
        following = source + 1
        source = following.copy()
        source[starts] = np.searchsorted(weights, picks[starts] * weights[-1], side="right")
        sources[ahead] = source
        for name in regions:
            scale[name] = scale[name] + logs[name][following] - logs[name][source]
            steps[name][ahead] = np.clip(np.rint(scale[name] / SCALE_STEP), -_MOST_STEPS, _MOST_STEPS)
    return Draws(history, sources, steps, len(usable))
