"""One WEM trading day's energy: STEM trades (WEM Rules 9.6) and balancing (WEM Rules 9.8)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from operator import add, mul, sub
from typing import NamedTuple

from gridclear.model import Figure, Model, added
from gridclear.money import ZERO, rounded
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS
from gridclear.wem.terms import Facility, notional_schedule
from gridclear_settlement.rules.default_levy import absolute_mwh

_SCHEDULES_WORTH_NUMPY = 100
FINE = Decimal("1e-12")  # to which a day's share of a cost is kept
_NOTHING: Sequence[Decimal] = (ZERO,) * INTERVALS


class TradeSide(NamedTuple):
    """One side of a bilateral contract, which has no price, or of a STEM trade."""

    participant: str
    sold: bool
    mwh: str
    price: str | None  # with gaps, where the STEM's clearing price is not known


class Quantities:
    """One participant's day, interval by interval."""

    def __init__(self) -> None:
        self.metered = self.contracted = self.stem_unpriced = _NOTHING  # the last is in MWh sold less bought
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
    stem_unpriced: int = added(0)  # likewise, of `stem`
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


def _consumed(schedule: str) -> list[Decimal]:
    return [max(-mwh, ZERO) for mwh in series.numbers(schedule)]


def uplift_rates(metered: Iterable[tuple[Facility, str, int]], paid: Iterable[str]) -> list[Decimal]:
    """Each interval's uplift over the market's consumption in it (WEM Rules 9.9.15, 9.5.6)."""
    tables = map(series.numbers, paid), (_consumed(schedule) for _, schedule, _ in metered)
    costs, totals = ([sum(column, ZERO) for column in zip(_NOTHING, *rows, strict=True)] for rows in tables)
    return [mwh and rounded(Fraction(cost) / Fraction(mwh), FINE) for cost, mwh in zip(costs, totals, strict=True)]


def uplift_recovered(metered: Iterable[tuple[Facility, str, int]], rates: Sequence[Decimal]) -> dict[str, Decimal]:
    found: defaultdict[str, Decimal] = defaultdict(Decimal)
    for facility, schedule, _ in metered:
        found[facility.participant] += sum(map(mul, rates, _consumed(schedule)))
    return found


@lru_cache(maxsize=2)  # days without readings are often the same
def _added_up(groups: tuple[tuple[str, ...], ...]) -> list[tuple[Sequence[Decimal], Decimal]]:
    """Each group of schedules: its MWh in each interval, and its absolute MWh."""
    if sum(map(len, groups)) >= _SCHEDULES_WORTH_NUMPY:
        from gridclear_settlement.rules.wem_arrays import added_up

        if found := added_up(groups):
            return found
    tables = ([series.numbers(schedule) for schedule in group] for group in groups)
    return [([sum(column, ZERO) for column in zip(*rows, strict=True)], absolute_mwh(chain(*rows))) for rows in tables]


def quantities(
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[TradeSide]
) -> dict[str, Quantities]:
    found: defaultdict[str, Quantities] = defaultdict(Quantities)
    metered, traded = defaultdict[str, list[str]](list), defaultdict[str, list[TradeSide]](list)
    for facility, schedule, gaps in schedules(facilities, readings):
        metered[facility.participant].append(schedule)
        if gaps and facility.mw:
            found[facility.participant].estimated += gaps
        elif gaps:
            found[facility.participant].unmetered += gaps
    for name, totals in zip(metered, _added_up(tuple(map(tuple, metered.values()))), strict=True):
        found[name].metered, found[name].absolute_mwh = totals
    for leg in legs:
        traded[leg.participant].append(leg)
    for name, sides in traded.items():
        own = found[name]
        own.contracted, own.stem_unpriced, own.stem_mwh, own.stem = _contracted(tuple(sides))
    return found


@lru_cache(maxsize=1024)  # a participant's trades are often the same from day to day
def _contracted(legs: tuple[TradeSide, ...]) -> tuple[Sequence[Decimal], Sequence[Decimal], Decimal, Decimal]:
    """MWh sold less bought in each interval, and those that lack a STEM price; then the STEM's MWh and dollars."""
    contracted, unpriced, stem_mwh, stem = _NOTHING, _NOTHING, ZERO, ZERO
    for leg in legs:
        mwh = [each if leg.sold else -each for each in series.numbers(leg.mwh)]
        contracted = tuple(map(add, contracted, mwh))
        if leg.price:
            priced = list(zip(mwh, series.unpacked(leg.price), strict=True))
            stem_mwh += sum(mwh)
            stem += sum(each * price for each, price in priced if price)
            if series.gaps(leg.price):
                unpriced = tuple(map(add, unpriced, (each if price is None else ZERO for each, price in priced)))
    return contracted, unpriced, stem_mwh, stem


def valued(day: Quantities, prices: Sequence[Decimal | None], net_facilities: bool = False) -> DayValue:
    """Balancing is (metered - contracted MWh) x price, added over the intervals."""
    net = list(map(sub, day.metered, day.contracted))
    unpriced = [] if all(prices) else [slot for slot, price in enumerate(prices) if price is None]
    return DayValue.trusted(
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
        stem_unpriced=0 if day.stem_unpriced is _NOTHING else sum(map(bool, day.stem_unpriced)),
    )
