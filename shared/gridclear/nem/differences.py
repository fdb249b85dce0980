"""Why AEMO's amount for one connection point and day differs from the book's, interval by interval."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from gridclear.money import ZERO
from gridclear.nem.aemo_figures import AemoEnergyDay, AemoInterval
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, periods, stretched
from gridclear.nem.terms import ConnectionPoint
from gridclear.nem.valuation import energy_terms, unmetered

CAUSES = ("price", "volume", "ufe", "loss_factor")
_TWELVE = Decimal(12)


class OwnInterval(NamedTuple):
    """The book's interval. A point that it does not have then has no volume, price or loss factor."""

    twelfths_mwh: Decimal  # after the DLF, as AEMO's volumes are
    rrp: Decimal | None
    point: ConnectionPoint | None

    @property
    def twelfths(self) -> Decimal:
        if self.point is None or self.rrp is None:
            return ZERO
        return self.twelfths_mwh * self.point.transmission_factor(self.twelfths_mwh) * self.rrp


_NOTHING = OwnInterval(ZERO, None, None)


class CauseSplit(NamedTuple):
    """In twelfths of a dollar. The first less the second is exactly the sum of the rest."""

    aemo: Decimal
    gridclear: Decimal
    price: Decimal
    volume: Decimal
    ufe: Decimal
    loss_factor: Decimal
    other: Decimal  # by which AEMO's amount is not its own MWh x TLF x RRP


def own_day(inputs: MarketInputs, versions: Sequence[ConnectionPoint], day: date) -> list[OwnInterval | None]:
    """None where the book cannot say: outside its start and end, or for want of a price or a volume."""
    count, begins, ends = periods(day), ended_by(day, inputs.opened), ended_by(day, inputs.elapsed)
    found: list[OwnInterval | None] = [_NOTHING] * count
    for point in versions:
        prices, reading = inputs.prices(day, point.region), inputs.reading(day, point.meter)
        for term in energy_terms(point.but(loss_factor=Decimal(1), generation_loss_factor=None), day, reading):
            weights, by_demand = stretched(term.weights, count), term.series.kind == "demand"
            for slot in range(*term.span):
                rrp, scale = prices.rrp[slot], prices.demand[slot] if by_demand else 1
                found[slot] = None if rrp is None or scale is None else OwnInterval(weights[slot] * scale, rrp, point)
        for first, after in unmetered(point, day, reading):
            found[first:after] = [None] * (after - first)
    return [each if begins <= slot < ends else None for slot, each in enumerate(found)]


def aemo_day(parts: Sequence[AemoEnergyDay], day: date) -> Iterator[list[AemoInterval]]:
    """Each interval's rows, one for each type of meter."""
    for period in range(1, periods(day) + 1):
        yield [part.periods[period] for part in parts if period in part.periods]


def split(ours: OwnInterval, theirs: Sequence[AemoInterval]) -> CauseSplit:
    """Change the book's price to AEMO's, then its volume, then its loss factor, and add UFE last.

    A change of loss factor that only follows from a change in the direction of flow is part of the volume.
    """
    own, rrp, point = ours.twelfths, theirs[0].rrp, ours.point
    aemo = metered = settled = ufe = ZERO
    for each in theirs:
        mwh, rate = each.mwh - each.ufe_mwh, each.tlf * each.rrp
        aemo += each.amount
        metered += mwh
        settled += mwh * rate
        ufe += each.ufe_mwh * rate
    aemo, settled, ufe = _TWELVE * aemo, _TWELVE * settled, _TWELVE * ufe
    if point is None:
        return CauseSplit(aemo, own, ZERO, settled, ufe, ZERO, aemo - settled - ufe)
    repriced = own if rrp == ours.rrp else ours._replace(rrp=rrp).twelfths
    remetered = _TWELVE * metered * point.transmission_factor(metered) * rrp
    return CauseSplit(aemo, own, repriced - own, remetered - repriced, ufe, settled - remetered, aemo - settled - ufe)


def is_opposite(one: Decimal, other: Decimal) -> bool:
    """Whether two figures are of much the same size, and of opposite signs."""
    return one * other < 0 and 4 * abs(one + other) < abs(one)
