"""Inter-regional settlements residue (NER 3.6.5), from prices, flows and losses."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, Region
from gridclear.money import ZERO, cents
from gridclear.nem.auction_reports import SettledDay
from gridclear.nem.flows import DayFlows, Link, LossShare, Readings
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT, interval_end, periods
from gridclear.nem.units import Category
from gridclear.rulebook import Rulebook
from gridclear_auction.rules import loop

STANDARD_LINKS = {
    link.id: link
    for link in (
        Link(id="NSW1-QLD1", from_region="NSW1", to_region="QLD1"),
        Link(id="N-Q-MNSP1", from_region="NSW1", to_region="QLD1"),
        Link(id="VIC1-NSW1", from_region="VIC1", to_region="NSW1"),
        Link(id="V-SA", from_region="VIC1", to_region="SA1"),
        Link(id="V-S-MNSP1", from_region="VIC1", to_region="SA1"),
        Link(id="T-V-MNSP1", from_region="TAS1", to_region="VIC1"),
        Link(id="NSW1-SA1", from_region="NSW1", to_region="SA1"),
    )
}

Flow = tuple[Decimal, Decimal]  # mean MW over an interval, and MW of losses
Slots = Sequence[tuple[date, Iterable[int]]]


@dataclass(frozen=True)
class Inputs:
    links: Sequence[Link]
    prices: Callable[[date, str], Readings]
    flows: Callable[[date, str], DayFlows | None]
    loss_share: Callable[[date, str], Decimal | None]
    pooled: Callable[[date], bool] = lambda day: False  # whether the loop rule applies
    settled: Callable[[date, str], SettledDay | None] = lambda day, link: None

    def has(self, day: date, link: str) -> bool:
        return bool(self.flows(day, link) or self.settled(day, link))


@dataclass
class Tally:
    """One direction's residue. Intervals that lack an input add nothing, and are listed under what they lack."""

    total: Fraction = Fraction()
    distributable: Fraction = Fraction()  # its positive intervals
    intervals: int = 0  # that were valued, whichever way they flowed
    missing: dict[str, list[datetime]] = field(default_factory=dict)
    settled: int = 0  # of those intervals, the ones with AEMO's own figure
    estimated: set[tuple[date, str]] = field(default_factory=set)  # each day and link whose loss share was used
    idle: list[str] = field(default_factory=list)  # links that have no flows at all, and count as zero

    def lacks(self, inputs: Iterable[str], day: date, slot: int) -> None:
        for what in inputs:
            self.missing.setdefault(what, []).append(interval_end(day, slot))

    def gaps(self) -> list[str]:
        return [
            f"{what} in {len(ends):,} interval{'s' * (len(ends) > 1)}, the first ending {ends[0]:%Y-%m-%d %H:%M}"
            for what, ends in self.missing.items()
        ]


@dataclass
class LoopTally(Tally):
    """The whole loop's residue: what each direction gets, and by day what is left to the transmission businesses."""

    directions: defaultdict[loop.Direction, Fraction] = field(default_factory=lambda: defaultdict(Fraction))
    unshared: dict[date, Fraction] = field(default_factory=dict)

    def to_networks(self, rules: Rulebook) -> dict[Region, Decimal]:
        """They take the odd cents too, so that with each direction's cents the whole adds up."""
        exact = dict.fromkeys(loop.REGIONS, Fraction())
        for day, amount in self.unshared.items():
            for region, share in loop.demand_shares(day, rules).items():
                exact[region] += share * amount
        amounts = {region: cents(amount) for region, amount in exact.items()}
        odd = cents(self.total) - sum(map(cents, self.directions.values())) - sum(amounts.values())
        amounts[max(exact, key=lambda region: abs(exact[region]))] += odd
        return amounts


def interval_residue(from_price: Decimal, to_price: Decimal, flow: Decimal, losses: Decimal, share: Decimal) -> Decimal:
    """What the to-region pays for what reaches it, less what the from-region is paid for what leaves it."""
    return to_price * (flow - (1 - share) * losses) - from_price * (flow + share * losses)


def loaded_share(link: str, day: date, loaded: Iterable[LossShare], rules: Rulebook) -> LossShare | None:
    """The latest that was loaded, unless a built-in one started after it."""
    latest = max((row for row in loaded if row.interconnector == link and row.start <= day), key=_start, default=None)
    built_in = rules.parameters.get(f"auction.loss_share.{link}")
    return None if latest and built_in and any(latest.start < start <= day for start in built_in.values) else latest


def loss_share(link: str, day: date, loaded: Iterable[LossShare], rules: Rulebook) -> Decimal | None:
    """The share that started last: one that was loaded, or the rule parameter."""
    if row := loaded_share(link, day, loaded, rules):
        return row.share
    return rules.number(name, day) if (name := f"auction.loss_share.{link}") in rules.parameters else None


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


@dataclass
class _Interval:
    """Some links in one interval, in MW and dollars an hour."""

    lacking: list[str]
    prices: dict[str, Decimal]
    residue: Decimal = ZERO
    exports: defaultdict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))  # at reference nodes
    net: defaultdict[loop.Direction, Decimal] = field(default_factory=lambda: defaultdict(Decimal))


class _Day:
    def __init__(self, day: date, links: Sequence[Link], inputs: Inputs) -> None:
        regions = dict.fromkeys(region for link in links for region in (link.from_region, link.to_region))
        self.an_hour = periods(day) // 24
        self._prices: dict[str, Readings] = {region: inputs.prices(day, region) for region in regions}
        self._carried = [(link, _day_of(link, day, inputs), inputs.loss_share(day, link.id)) for link in links]
        self._main = {frozenset((link.from_region, link.to_region)): link.id for link in reversed(inputs.links)}
        self._settled = [(link, found) for link in links if (found := inputs.settled(day, link.id))]

    def interval(self, slot: int) -> _Interval:
        prices = {region: price for region, rrp in self._prices.items() if (price := rrp[slot]) is not None}
        found = _Interval([f"{region}'s price" for region in self._prices if region not in prices], prices)
        for link, flows, share in self._carried:
            source, sink = link.from_region, link.to_region
            if (flow := flows[slot]) is None or share is None:
                found.lacking.append(f"{link.id}'s {'loss share' if flow else 'flow'}")
            elif source in prices and sink in prices:
                mw, losses = flow
                found.residue += interval_residue(prices[source], prices[sink], mw, losses, share)
                found.exports[source] += mw + share * losses
                found.exports[sink] -= mw - (1 - share) * losses
                found.net[source, sink] += mw
                found.net[sink, source] -= mw
        return found

    def settled(self, slot: int) -> dict[loop.Direction, Decimal]:
        """AEMO's residue in both directions of each arm for whose main link it gives any."""
        amounts: defaultdict[loop.Direction, Decimal] = defaultdict(Decimal)
        for link, day in self._settled:
            ends = link.from_region, link.to_region
            row = day.periods.get(slot + 1)
            if row and row.amounts.keys() <= {*ends} and (ends in amounts or self._main[frozenset(ends)] == link.id):
                for source, sink in (ends, (ends[1], ends[0])):
                    amounts[source, sink] += row.amounts.get(source, ZERO) * self.an_hour
        return amounts


def _busy(links: Iterable[Link], slots: Slots, inputs: Inputs) -> list[Link]:
    return [link for link in links if any(inputs.has(day, link.id) for day, _ in slots)]


def loop_tally(slots: Slots, inputs: Inputs) -> LoopTally:
    """Over the days on which residue is pooled. AEMO's figures give the pool when they cover every arm."""
    slots = [(day, chosen) for day, chosen in slots if inputs.pooled(day)]
    every = [link for link in inputs.links if loop.within(link)]
    links = _busy(every, slots, inputs) or every
    arms = {(link.from_region, link.to_region) for link in links}
    result = LoopTally(idle=[link.id for link in every if link not in links])
    for day, chosen in slots:
        values, unshared = _Day(day, links, inputs), ZERO
        gained: defaultdict[loop.Direction, Decimal] = defaultdict(Decimal)
        for slot in chosen:
            found, settled = values.interval(slot), values.settled(slot)
            if found.lacking:
                result.lacks(found.lacking, day, slot)
                continue
            is_settled = arms <= settled.keys()
            pool = sum(settled.values(), ZERO) if is_settled else found.residue
            trade = loop.net_trade(found.exports, (direction for direction, mw in found.net.items() if mw > 0))
            parts = loop.shared(pool, trade, found.prices)
            for direction, part in parts.items():
                gained[direction] += part
            unshared += ZERO if parts else pool
            result.intervals += 1
            result.settled += is_settled
        result.estimated |= {(day, link.id) for link in links}
        for direction, amount in gained.items():
            result.directions[direction] += Fraction(amount) / values.an_hour
        result.unshared[day] = Fraction(unshared) / values.an_hour
    result.distributable = sum(result.directions.values(), Fraction())
    result.total = result.distributable + sum(result.unshared.values())
    return result


def tally(category: Category, slots: Slots, inputs: Inputs, pool: LoopTally | None = None) -> Tally:
    """Parallel links are added, and their net flow picks the direction. One with no flows in these days is idle.

    On days when its residue is pooled it gets its part of the loop's. Give `pool` to work that out only once.
    """
    alone = [(day, chosen) for day, chosen in slots if not (loop.within(category) and inputs.pooled(day))]
    result = _arm_tally(category, alone, inputs) if alone else Tally()
    if len(alone) < len(slots):
        pool = pool or loop_tally(slots, inputs)
        part = pool.directions.get((category.from_region, category.to_region), Fraction())
        result.total += part
        result.distributable += part
        result.intervals += pool.intervals
        result.settled += pool.settled
        result.estimated |= pool.estimated
        result.idle += pool.idle
        for what, ends in pool.missing.items():
            result.missing.setdefault(what, []).extend(ends)
    return result


def _arm_tally(category: Category, slots: Slots, inputs: Inputs) -> Tally:
    every, direction = links_of(category, inputs.links), (category.from_region, category.to_region)
    links = [link for link in every if link.id == category.interconnector or _busy([link], slots, inputs)]
    # A net flow of exactly zero goes to the direction in which the main link is measured.
    takes_zero = any((link.id, link.from_region) == (category.interconnector, category.from_region) for link in links)
    result = Tally(idle=[link.id for link in every if link not in links])
    for day, chosen in slots:
        values, total, positive, estimated = _Day(day, links, inputs), ZERO, ZERO, False
        for slot in chosen:
            if settled := values.settled(slot):
                amount = settled[direction]
                result.settled += 1
            elif (found := values.interval(slot)).lacking:
                result.lacks(found.lacking, day, slot)
                continue
            else:
                net, estimated = found.net[direction], True
                amount = found.residue if net > 0 or (not net and takes_zero) else ZERO
            result.intervals += 1
            total += amount
            positive += max(amount, ZERO)
        result.estimated |= {(day, link.id) for link in links if estimated}
        result.total += Fraction(total) / values.an_hour
        result.distributable += Fraction(positive) / values.an_hour
    if not result.estimated:
        result.idle = []
    return result


def _day_of(link: Link, day: date, inputs: Inputs) -> list[Flow | None]:
    return mean_flows(day, inputs.flows(day, link.id) or DayFlows.unknown(day), inputs.flows(day + DAY, link.id))
