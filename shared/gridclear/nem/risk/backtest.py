"""The price model against what then happened."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gridclear.calendars import DAY, days
from gridclear.messages.risk import EXCEEDED
from gridclear.money import cents
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.risk.model import Past, TooLittleHistory
from gridclear.nem.risk.paths import PathMaker, past_days
from gridclear.nem.terms import DayPrices

_SCORED = ("poe90", "poe50", "poe10")


class BacktestDay(NamedTuple):
    """Mean prices. One that lacks any of its intervals is None."""

    day: date
    levels: dict[str, Decimal]
    actual: Decimal | None
    last_week: Decimal | None


class Score(NamedTuple):
    days: int
    pinball_loss: Decimal  # at POE90, POE50 and POE10, in $/MWh
    last_weeks_loss: Decimal
    ratio: Decimal | None
    exceeded: dict[str, Decimal]  # the share of days on which the actual was above each level


def _mean(past: Past, region: str, first: date, count: int) -> Decimal | None:
    whole = [each.prices for day in days(first, first + (count - 1) * DAY) if (each := past(day, region))]
    return cents(Decimal(float(np.mean(whole)))) if len(whole) == count else None


def backtest(
    inputs: MarketInputs, region: str, among: Iterable[date], ahead: int, paths: int, seed: int
) -> Iterator[BacktestDay | TooLittleHistory]:
    """For each day, the mean price of `ahead` days from its start, as the market would have seen it then."""
    past = past_days(inputs)
    for today in among:

        def earlier(day: date, region: str, today: date = today) -> DayPrices:
            return inputs.prices(day, region) if day < today else DayPrices.unknown(day)

        try:
            then = replace(inputs, now=midnight(today), prices=earlier)
            drawn = PathMaker(then, past, ahead, paths, seed).of((region,)).regions[region]
        except TooLittleHistory as reason:
            yield reason
            continue
        means = np.quantile(drawn.rows.mean(1)[drawn.chosen].mean(0), [1 - share for share in EXCEEDED.values()])
        levels = {name: cents(Decimal(mean)) for name, mean in zip(EXCEEDED, means, strict=True)}
        yield BacktestDay(today, levels, _mean(past, region, today, ahead), _mean(past, region, today - 7 * DAY, 7))


def score(tried: Sequence[BacktestDay]) -> Score | None:
    """Over the days whose outcome and previous week are both known."""
    if not (known := [day for day in tried if None not in (day.actual, day.last_week)]):
        return None
    actual, last_week = np.array([[day.actual, day.last_week] for day in known], float).T
    levels = {name: np.array([day.levels[name] for day in known], float) for name in EXCEEDED}
    share = np.array([EXCEEDED[name] for name in _SCORED])[:, None]
    ours, theirs = (
        np.maximum((1 - share) * miss, -share * miss).mean()
        for miss in (actual - [levels[name] for name in _SCORED], actual - last_week)
    )
    return Score(
        len(known),
        cents(Decimal(ours)),
        cents(Decimal(theirs)),
        Decimal(f"{ours / theirs:.3f}") if theirs else None,
        {name: Decimal(f"{(actual > level).mean():.3f}") for name, level in levels.items()},
    )
