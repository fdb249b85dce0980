"""The five daily bands in which AEMO values energy for credit limits. The method is known only at second hand."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from gridclear.money import ZERO
from gridclear.nem.terms import ConnectionPoint
from gridclear.rulebook import Rulebook

_EDGES = tuple(12 * hour for hour in (0, 6, 10, 16, 20, 24))  # in five-minute slots of market time
_NAMES = ("price", "vf_osl", "vf_pm")


class DailyShape(NamedTuple):
    """For each five minutes of a day, the loss-adjusted MWh that one MWh of daily load or generation puts there."""

    load: Sequence[Decimal]
    generation: Sequence[Decimal]


class Bands(NamedTuple):
    """Each five minutes' band price times its volatility factor, for the limit and for the margin."""

    for_limit: Sequence[Decimal]
    for_margin: Sequence[Decimal]
    shape: DailyShape

    def worth(self, prices: Sequence[Decimal], load_mwh: Decimal, generation_mwh: Decimal) -> Decimal:
        """What the company owes for that energy, before GST."""
        each = zip(prices, *self.shape, strict=True)
        return sum((price * (load_mwh * used - generation_mwh * made) for price, used, made in each), ZERO)


def parameter_names(region: str, season: str) -> list[str]:
    return [f"credit.band_{name}.{region}.{season}" for name in _NAMES]


def shape_of(usual: Iterable[tuple[ConnectionPoint, Sequence[Decimal]]]) -> DailyShape:
    """From each point's usual MW: a profile of one day, or several days of 288. With none, the day is flat."""
    adjusted, totals = ([ZERO] * 288, [ZERO] * 288), [ZERO, ZERO]
    for point, samples in usual:
        width = max(288 // max(len(samples), 1), 1)
        for number, mw in enumerate(samples):
            side, settled = int(mw > 0), abs(point.after_losses(mw)) / (width * len(samples))
            totals[side] += abs(mw) / len(samples)
            for slot in range(first := number * width % 288, first + width):
                adjusted[side][slot] += settled
    flat = [Decimal(1) / 288] * 288
    return DailyShape(
        *([mw / total for mw in own] if total else flat for own, total in zip(adjusted, totals, strict=True))
    )


def given_prices(rules: Rulebook, region: str, season: str, day: date) -> tuple[list[Decimal], list[Decimal]] | None:
    """Those of `Bands`, if five prices and five of each factor have been given."""
    prices, *factors = figures = [rules.numbers(name, day) for name in parameter_names(region, season)]
    if any(len(given) != len(_EDGES) - 1 for given in figures):
        return None
    for_limit, for_margin = (
        [
            price * factor
            for price, factor, span in zip(prices, own, pairwise(_EDGES), strict=True)
            for _ in range(*span)
        ]
        for own in factors
    )
    return for_limit, for_margin
