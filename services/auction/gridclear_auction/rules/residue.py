"""Inter-regional settlements residue (NER 3.6.5), from prices, flows and losses."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY
from gridclear.money import ZERO
from gridclear.nem.flows import DayFlows, Link, LossShare, Readings
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT, interval_end, periods
from gridclear.nem.units import Category
from gridclear.rulebook import Rulebook

STANDARD_LINKS = {
    link.id: link
    for link in (
        Link(id="NSW1-QLD1", from_region="NSW1", to_region="QLD1"),
        Link(id="N-Q-MNSP1", from_region="NSW1", to_region="QLD1"),
        Link(id="VIC1-NSW1", from_region="VIC1", to_region="NSW1"),
        Link(id="V-SA", from_region="VIC1", to_region="SA1"),
        Link(id="V-S-MNSP1", from_region="VIC1", to_region="SA1"),
        Link(id="T-V-MNSP1", from_region="TAS1", to_region="VIC1"),
    )
}

Flow = tuple[Decimal, Decimal]  # mean MW over an interval, and MW of losses


@dataclass(frozen=True)
class Inputs:
    links: Sequence[Link]
    prices: Callable[[date, str], Readings]
    flows: Callable[[date, str], DayFlows | None]
    loss_share: Callable[[date, str], Decimal | None]


@dataclass
class Tally:
    """One direction's residue. Intervals that lack an input add nothing, and are listed under what they lack."""

    total: Fraction = Fraction()
    distributable: Fraction = Fraction()  # its positive intervals
    intervals: int = 0  # that were valued, whichever way they flowed
    missing: dict[str, list[datetime]] = field(default_factory=dict)

    def gaps(self) -> list[str]:
        return [
            f"{what} in {len(ends):,} interval{'s' * (len(ends) > 1)}, the first ending {ends[0]:%Y-%m-%d %H:%M}"
            for what, ends in self.missing.items()
        ]


def interval_residue(from_price: Decimal, to_price: Decimal, flow: Decimal, losses: Decimal, share: Decimal) -> Decimal:
    """What the to-region pays for what reaches it, less what the from-region is paid for what leaves it."""
    return to_price * (flow - (1 - share) * losses) - from_price * (flow + share * losses)


def loss_share(link: str, day: date, loaded: Iterable[LossShare], rules: Rulebook) -> Decimal | None:
    """The share that started last: one that was loaded, or the rule parameter."""
    latest = max((row for row in loaded if row.interconnector == link and row.start <= day), key=_start, default=None)
    if (name := f"auction.loss_share.{link}") not in rules.parameters:
        return latest.share if latest else None
    if latest and not any(latest.start < start <= day for start in rules.parameters[name].values):
        return latest.share
    return rules.number(name, day)


def _start(row: LossShare) -> date:
    return row.start


def mean_flows(day: date, flows: DayFlows, next_day: DayFlows | None) -> list[Flow | None]:
    """A revenue meter's flow, or else the mean of the readings at the interval's start and its end.

    Without the next reading, the first stands alone. A half hour's reading is already a mean of six.
    """
    following = (*flows.mw[1:], next_day.mw[0] if next_day else None) if day >= FIVE_MINUTE_SETTLEMENT else flows.mw
    means: list[Flow | None] = []
    for start, end, losses, metered, metered_losses in zip(
        flows.mw, following, flows.losses_mw, flows.metered_mw, flows.metered_losses_mw, strict=True
    ):
        mw = metered if metered is not None else start if start is None or end is None else (start + end) / 2
        lost = losses if metered_losses is None else metered_losses
        means.append(None if mw is None or lost is None else (mw, lost))
    return means


def links_of(category: Category, links: Iterable[Link]) -> list[Link]:
    regions = {category.from_region, category.to_region}
    return [link for link in links if {link.from_region, link.to_region} == regions]


def tally(category: Category, slots: Sequence[tuple[date, Iterable[int]]], inputs: Inputs) -> Tally:
    """Parallel links are added, and their net flow picks the direction. One with no flows in these days is idle."""
    links = [
        link
        for link in links_of(category, inputs.links)
        if link.id == category.interconnector or any(inputs.flows(day, link.id) for day, _ in slots)
    ]
    # A net flow of exactly zero goes to the direction in which the main link is measured.
    takes_zero = any((link.id, link.from_region) == (category.interconnector, category.from_region) for link in links)
    result = Tally()
    for day, chosen in slots:
        prices = {region: inputs.prices(day, region) for region in (category.from_region, category.to_region)}
        carried = [(link, _day_of(link, day, inputs), inputs.loss_share(day, link.id)) for link in links]
        total = positive = ZERO
        for slot in chosen:
            net = amount = ZERO
            lacking = [f"{region}'s price" for region, rrp in prices.items() if rrp[slot] is None]
            for link, flows, share in carried:
                source, sink = prices[link.from_region][slot], prices[link.to_region][slot]
                if (flow := flows[slot]) is None or share is None:
                    lacking.append(f"{link.id}'s {'loss share' if flow else 'flow'}")
                elif source is not None and sink is not None:
                    net += flow[0] if link.from_region == category.from_region else -flow[0]
                    amount += interval_residue(source, sink, *flow, share)
            for what in lacking:
                result.missing.setdefault(what, []).append(interval_end(day, slot))
            if not lacking:
                result.intervals += 1
                if net > 0 or (not net and takes_zero):
                    total += amount
                    positive += max(amount, ZERO)
        hours = Fraction(24, periods(day))
        result.total += Fraction(total) * hours
        result.distributable += Fraction(positive) * hours
    return result


def _day_of(link: Link, day: date, inputs: Inputs) -> list[Flow | None]:
    return mean_flows(day, inputs.flows(day, link.id) or DayFlows.unknown(day), inputs.flows(day + DAY, link.id))
