"""One WEM trading day's energy: STEM trades (WEM Rules 9.6) and balancing (WEM Rules 9.8)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from operator import add, mul, sub
from typing import NamedTuple

from gridclear.model import Figure, Model
from gridclear.money import ZERO
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS
from gridclear.wem.terms import Facility
from gridclear_settlement.rules.default_levy import absolute_mwh

_NOTHING: Sequence[Decimal] = (ZERO,) * INTERVALS


class TradeSide(NamedTuple):
    """One side of a bilateral contract, which has no price, or of a STEM trade."""

    participant: str
    sold: bool
    mwh: str
    price: str | None


class Quantities:
    """One participant's day, interval by interval."""

    def __init__(self) -> None:
        self.metered = self.contracted = _NOTHING
        self.absolute_mwh = self.stem_mwh = self.stem = ZERO
        self.estimated = self.unmetered = 0


class DayValue(Model):
    """One participant's day. Amounts are exact, without GST, and positive when owed to it."""

    metered_mwh: Figure = ZERO
    contracted_mwh: Figure = ZERO
    absolute_mwh: Figure = ZERO
    balancing: Figure = ZERO
    stem_mwh: Figure = ZERO  # sold less bought
    stem: Figure = ZERO
    estimated: int = 0  # intervals of its facilities that have no reading, and took the estimate
    unmetered: int = 0  # those that have neither, and count as nothing
    unpriced: int = 0  # intervals with a quantity and no price, which are not in `balancing`


def quantities(
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[TradeSide]
) -> dict[str, Quantities]:
    found: defaultdict[str, Quantities] = defaultdict(Quantities)
    for facility in facilities:
        own, known = found[facility.participant], readings.get(facility.id)
        schedule, gaps = facility.metered_schedule(known), series.gaps(known) if known else INTERVALS
        mwh, negatives = series.numbers(schedule), schedule.count("-")
        own.metered = mwh if own.metered is _NOTHING else list(map(add, own.metered, mwh))
        own.absolute_mwh += absolute_mwh(mwh) if 0 < negatives < INTERVALS else abs(sum(mwh, ZERO))
        own.estimated += gaps if facility.mw else 0
        own.unmetered += 0 if facility.mw else gaps
    by_participant = defaultdict(list)
    for leg in legs:
        by_participant[leg.participant].append(leg)
    for name, traded in by_participant.items():
        own = found[name]
        own.contracted, own.stem_mwh, own.stem = _contracted(tuple(traded))
    return found


@lru_cache(maxsize=1024)  # a participant's trades are often the same from day to day
def _contracted(legs: tuple[TradeSide, ...]) -> tuple[Sequence[Decimal], Decimal, Decimal]:
    """MWh sold less bought in each interval; and of STEM alone, the day's MWh and dollars."""
    contracted, stem_mwh, stem = _NOTHING, ZERO, ZERO
    for leg in legs:
        mwh, sign = series.numbers(leg.mwh), 1 if leg.sold else -1
        contracted = tuple(map(add if leg.sold else sub, contracted, mwh))
        if leg.price:
            stem_mwh += sign * sum(mwh)
            stem += sign * sum(map(mul, mwh, series.numbers(leg.price)))
    return contracted, stem_mwh, stem


def valued(day: Quantities, prices: Sequence[Decimal | None], net_facilities: bool = False) -> DayValue:
    """Balancing is (metered - contracted MWh) x price, added over the intervals."""
    net = list(map(sub, day.metered, day.contracted))
    unpriced = [slot for slot, price in enumerate(prices) if price is None]
    return DayValue(
        metered_mwh=sum(day.metered, ZERO),
        contracted_mwh=sum(day.contracted, ZERO),
        absolute_mwh=absolute_mwh(day.metered) if net_facilities else day.absolute_mwh,
        balancing=sum(map(mul, net, [price or ZERO for price in prices] if unpriced else prices), ZERO),
        stem_mwh=day.stem_mwh,
        stem=day.stem,
        estimated=day.estimated,
        unmetered=day.unmetered,
        unpriced=sum(1 for slot in unpriced if net[slot]),
    )
