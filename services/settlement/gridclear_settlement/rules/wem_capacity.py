"""One trading day's capacity amounts under the weekly rules (WEM Rules 4.28, 9.8)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.money import ZERO, rounded
from gridclear_settlement.rules.wem_energy import FINE


class PricedCredits(NamedTuple):
    owner: str
    facility: str | None
    credits: Fraction
    tradeable: Fraction
    price: Fraction  # for the day


class Handed(NamedTuple):
    """Allocated credits. Without a facility, they come from all the generator's, in proportion."""

    generator: str
    facility: str | None
    customer: str
    credits: Fraction


class CapacityDay(NamedTuple):
    """One participant's dollars, positive when owed to it, and the MW behind them."""

    credits: Decimal = ZERO
    excess: Decimal = ZERO
    targeted: Decimal = ZERO
    shared: Decimal = ZERO
    unallocated_mw: Decimal = ZERO
    received_mw: Decimal = ZERO
    ircr_mw: Decimal = ZERO


def _taken(lots: Sequence[PricedCredits], allocations: Sequence[Handed]) -> list[list[tuple[str, Fraction]]]:
    """What each customer gets of each lot. Any excess over its tradeable credits is scaled pro rata (4.30.11)."""
    asked: list[list[tuple[str, Fraction]]] = [[] for _ in lots]
    for each in allocations:
        own = [n for n, lot in enumerate(lots) if lot.owner == each.generator and each.facility in (None, lot.facility)]
        if tradeable := sum(lots[n].tradeable for n in own):
            for n in own:
                asked[n].append((each.customer, each.credits * lots[n].tradeable / tradeable))
    for lot, parts in zip(lots, asked, strict=True):
        if (total := sum(mw for _, mw in parts)) > lot.tradeable:
            parts[:] = [(name, mw * lot.tradeable / total) for name, mw in parts]
    return asked


def _costs(paid: Sequence[tuple[Fraction, Fraction]], needed: Fraction) -> tuple[Fraction, Fraction]:
    """Of paid credits, as (price, MW): the dearest `needed` MW are the targeted cost, and the rest are shared."""
    targeted = shared = Fraction()
    for price, mw in sorted(paid, reverse=True):
        part = max(min(mw, needed), Fraction())
        targeted, shared, needed = targeted + part * price, shared + (mw - part) * price, needed - part
    return targeted, shared


class SettledCapacity(NamedTuple):
    participants: dict[str, CapacityDay]
    rates: tuple[Decimal, Decimal]  # the targeted and shared costs, for each MW


def settled(
    lots: Sequence[PricedCredits],
    allocations: Sequence[Handed],
    ircr_mw: Mapping[str, Decimal],
    rates: tuple[Decimal, Decimal] | None = None,
    supplementary: Decimal = ZERO,
) -> SettledCapacity:
    """A whole market gives no `rates`. They are found from it, with its supplementary capacity in the shared cost."""
    kept, earned, received, worth = (defaultdict[str, Fraction](Fraction) for _ in range(4))
    ircr, paid = defaultdict(Fraction, {name: Fraction(mw) for name, mw in ircr_mw.items()}), []
    for lot, parts in zip(lots, _taken(lots, allocations), strict=True):
        left = lot.credits - sum(mw for _, mw in parts)
        kept[lot.owner] += left
        earned[lot.owner] += left * lot.price
        paid.append((lot.price, left))
        for name, mw in parts:
            received[name] += mw
            worth[name] += mw * lot.price
    names = sorted({*kept, *received, *ircr})
    short = {name: max(ircr[name] - received[name], Fraction()) for name in names}
    above = {
        name: (worth[name] / received[name], received[name] - ircr[name])
        for name in names
        if received[name] > ircr[name]
    }
    if rates is None:
        targeted, shared = _costs([*paid, *above.values()], uncovered := sum(short.values(), Fraction()))
        shared += Fraction(supplementary)
        rates = rounded(targeted / (uncovered or 1), FINE), rounded(shared / (sum(ircr.values()) or 1), FINE)
    found = {}
    for name in names:
        price, mw = above.get(name, (Fraction(), Fraction()))
        amounts = earned[name], price * mw, -Fraction(rates[0]) * short[name], -Fraction(rates[1]) * ircr[name]
        found[name] = CapacityDay(*(rounded(each, FINE) for each in (*amounts, kept[name], received[name], ircr[name])))
    return SettledCapacity(found, rates)
