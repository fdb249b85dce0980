"""One WEM trading day's energy: STEM trades (WEM Rules 9.6) and balancing (WEM Rules 9.8)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from operator import add, mul, sub
from typing import NamedTuple

from gridclear.model import Figure, Model, added
from gridclear.money import ZERO, rounded
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS
from gridclear.wem.terms import Facility, notional_schedule
from gridclear_settlement.rules.default_levy import absolute_mwh

FINE = Decimal("1e-12")  # to which a day's share of a cost is kept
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
    facility_mwh: Figure | None = added()  # absolute MWh by facility, where `absolute_mwh` nets the facilities


def schedules(facilities: Iterable[Facility], readings: Mapping[str, str]) -> list[tuple[Facility, str, int]]:
    """Each facility's MWh, packed, and how many of them are not readings."""
    listed, found = list(facilities), []
    for facility in listed:
        if facility.kind != "notional_meter":
            known = readings.get(facility.id)
            found.append((facility, facility.metered_schedule(known), series.gaps(known) if known else INTERVALS))
    for facility in listed:
        if facility.kind == "notional_meter":
            unknown = max((gaps for other, _, gaps in found if not other.mw), default=0)
            found.append((facility, series.packed(notional_schedule(mwh for _, mwh, _ in found)), unknown))
    return found


def uplift_recovered(
    metered: Iterable[tuple[Facility, str, int]], paid: Iterable[str], rate: str | None
) -> dict[str, Decimal]:
    """By share of each interval's consumption, or at the market's `rate` on it (WEM Rules 9.9.15, 9.5.6)."""
    used = [(facility.participant, [max(-mwh, ZERO) for mwh in series.numbers(text)]) for facility, text, _ in metered]
    if rate:
        rates = list(map(Fraction, series.numbers(rate)))
    else:
        costs, totals = (
            map(sum, zip(_NOTHING, *rows, strict=True)) for rows in (map(series.numbers, paid), (m for _, m in used))
        )
        rates = [
            Fraction(cost) / Fraction(total) if total else Fraction() for cost, total in zip(costs, totals, strict=True)
        ]
    found: defaultdict[str, Fraction] = defaultdict(Fraction)
    for name, mwh in used:
        found[name] += sum(each * Fraction(own) for each, own in zip(rates, mwh, strict=True) if each and own)
    return {name: rounded(amount, FINE) for name, amount in found.items()}


def quantities(
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[TradeSide]
) -> dict[str, Quantities]:
    found: defaultdict[str, Quantities] = defaultdict(Quantities)
    for facility, schedule, gaps in schedules(facilities, readings):
        own = found[facility.participant]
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
        facility_mwh=day.absolute_mwh if net_facilities else None,
        balancing=sum(map(mul, net, [price or ZERO for price in prices] if unpriced else prices), ZERO),
        stem_mwh=day.stem_mwh,
        stem=day.stem,
        estimated=day.estimated,
        unmetered=day.unmetered,
        unpriced=sum(1 for slot in unpriced if net[slot]),
    )
