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
_NOTHING_PACKED = series.packed(_NOTHING)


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
        self.packed = _NOTHING_PACKED  # `contracted`, as a series
        self.absolute_mwh = self.stem_mwh = self.stem = ZERO
        self.estimated = self.unmetered = 0


class EnergySums(NamedTuple):
    """What a participant's intervals come to."""

    metered_mwh: Decimal
    contracted_mwh: Decimal
    facility_mwh: Decimal  # absolute, by facility and interval
    netted_mwh: Decimal  # absolute, by interval
    balancing: Decimal
    unpriced: int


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
            gaps = series.gaps(known) if (known := readings.get(facility.id, "")) else INTERVALS
            found.append((facility, facility.metered_schedule(known) if gaps else known, gaps))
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


def _before_metering(
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[TradeSide]
) -> tuple[dict[str, Quantities], dict[str, list[str]]]:
    """Each participant's trades and counts of missing readings; and its schedules, which have yet to be added up."""
    found: defaultdict[str, Quantities] = defaultdict(Quantities)
    metered, traded = defaultdict[str, list[str]](list), defaultdict[str, list[TradeSide]](list)
    for facility, schedule, gaps in schedules(facilities, readings):
        metered[facility.participant].append(schedule)
        if gaps and facility.mw:
            found[facility.participant].estimated += gaps
        elif gaps:
            found[facility.participant].unmetered += gaps
    for leg in legs:
        traded[leg.participant].append(leg)
    for name, sides in traded.items():
        own = found[name]
        own.contracted, own.stem_unpriced, own.stem_mwh, own.stem, own.packed = _contracted(tuple(sides))
    return {name: found[name] for name in (*metered, *traded)}, metered


def _added_up(found: dict[str, Quantities], metered: Mapping[str, Sequence[str]]) -> dict[str, Quantities]:
    for name, group in metered.items():
        rows = [series.numbers(schedule) for schedule in group]
        found[name].metered = [sum(column, ZERO) for column in zip(*rows, strict=True)]
        found[name].absolute_mwh = absolute_mwh(chain(*rows))
    return found


def quantities(
    facilities: Iterable[Facility], readings: Mapping[str, str], legs: Iterable[TradeSide]
) -> dict[str, Quantities]:
    return _added_up(*_before_metering(facilities, readings, legs))


@lru_cache(maxsize=1024)  # a participant's trades are often the same from day to day
def _contracted(legs: tuple[TradeSide, ...]) -> tuple[Sequence[Decimal], Sequence[Decimal], Decimal, Decimal, str]:
    """MWh sold less bought in each interval, those that lack a STEM price, the STEM's MWh and dollars, and `packed`."""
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
    return contracted, unpriced, stem_mwh, stem, series.packed(contracted)


def _day_value(day: Quantities, sums: EnergySums, net_facilities: bool) -> DayValue:
    return DayValue.trusted(
        metered_mwh=sums.metered_mwh,
        contracted_mwh=sums.contracted_mwh,
        absolute_mwh=sums.netted_mwh if net_facilities else sums.facility_mwh,
        facility_mwh=sums.facility_mwh if net_facilities else None,
        balancing=sums.balancing,
        stem_mwh=day.stem_mwh,
        stem=day.stem,
        estimated=day.estimated,
        unmetered=day.unmetered,
        unpriced=sums.unpriced,
        stem_unpriced=0 if day.stem_unpriced is _NOTHING else sum(map(bool, day.stem_unpriced)),
    )


def valued(day: Quantities, prices: Sequence[Decimal | None], net_facilities: bool = False) -> DayValue:
    """Balancing is (metered - contracted MWh) x price, added over the intervals."""
    net = list(zip(map(sub, day.metered, day.contracted), prices, strict=True))
    sums = EnergySums(
        sum(day.metered, ZERO),
        sum(day.contracted, ZERO),
        day.absolute_mwh,
        absolute_mwh(day.metered),
        sum([mwh * price for mwh, price in net if price], ZERO),
        len([mwh for mwh, price in net if price is None and mwh]),
    )
    return _day_value(day, sums, net_facilities)


def market_day(
    facilities: Iterable[Facility],
    readings: Mapping[str, str],
    legs: Iterable[TradeSide],
    prices: Sequence[Decimal | None],
    net_facilities: bool = False,
) -> dict[str, DayValue]:
    """Every participant's `quantities`, `valued`."""
    found, metered = _before_metering(facilities, readings, legs)
    if sum(map(len, metered.values())) >= _SCHEDULES_WORTH_NUMPY:
        from gridclear_settlement.rules.wem_arrays import summed

        groups = [metered.get(name, [_NOTHING_PACKED]) for name in found]
        if sums := summed(groups, [own.packed for own in found.values()], prices):
            return {name: _day_value(found[name], own, net_facilities) for name, own in zip(found, sums, strict=True)}
    return {name: valued(own, prices, net_facilities) for name, own in _added_up(found, metered).items()}
