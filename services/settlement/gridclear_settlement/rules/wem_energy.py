"""One WEM trading day's energy: STEM trades (WEM Rules 9.6) and balancing (WEM Rules 9.8)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from operator import add, mul, sub
from typing import NamedTuple

from gridclear.model import Figure, Model
from gridclear.money import ZERO
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS
from gridclear.wem.terms import Facility
from gridclear_settlement.rules.default_levy import absolute_mwh

_NOTHING = [ZERO] * INTERVALS


class Leg(NamedTuple):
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
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[Leg]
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
    for leg in legs:
        own, traded, sign = found[leg.participant], series.profile(leg.mwh), 1 if leg.sold else -1
        own.contracted = list(map(add if leg.sold else sub, own.contracted, traded))
        if leg.price:
            own.stem_mwh += sign * sum(traded)
            own.stem += sign * sum(map(mul, traded, series.profile(leg.price)))
    return found


def valued(day: Quantities, prices: Sequence[Decimal | None], net_facilities: bool = False) -> DayValue:
    """Balancing is (metered - contracted MWh) x price, added over the intervals."""
    pairs = list(zip(map(sub, day.metered, day.contracted), prices, strict=True))
    return DayValue(
        metered_mwh=sum(day.metered, ZERO),
        contracted_mwh=sum(day.contracted, ZERO),
        absolute_mwh=absolute_mwh(day.metered) if net_facilities else day.absolute_mwh,
        balancing=sum([mwh * price for mwh, price in pairs if price is not None], ZERO),
        stem_mwh=day.stem_mwh,
        stem=day.stem,
        estimated=day.estimated,
        unmetered=day.unmetered,
        unpriced=sum(1 for mwh, price in pairs if price is None and mwh),
    )
