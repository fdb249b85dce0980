"""Sharing one interval's residue in the loop of New South Wales, Victoria and South Australia (AEMC rule ERC0386)."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import Region
from gridclear.money import ZERO, rounded
from gridclear.nem.flows import Link
from gridclear.nem.units import Category
from gridclear.rulebook import Rulebook

REGIONS: tuple[Region, ...] = ("NSW1", "SA1", "VIC1")
_FINEST = Decimal("1e-12")

Direction = tuple[str, str]  # from and to


def within(path: Link | Category) -> bool:
    return path.from_region in REGIONS and path.to_region in REGIONS


def net_trade(exports: Mapping[str, Decimal], flowing: Iterable[Direction]) -> dict[Direction, Decimal]:
    """What each exporter is taken to sell to each importer. `flowing` has the direction of each arm's net flow."""
    exporters = [region for region in REGIONS if exports.get(region, ZERO) >= 0]
    importers = [region for region in REGIONS if region not in exporters]
    if not importers:
        return {(source, sink): exports[source] for source, sink in flowing}
    return {
        (source, sink): exports.get(source, ZERO) if len(importers) == 1 else -exports[sink]
        for source in exporters
        for sink in importers
    }


def shared(
    residue: Decimal, trade: Mapping[Direction, Decimal], prices: Mapping[str, Decimal]
) -> dict[Direction, Decimal]:
    """Each direction's part of the residue. The parts add up to it, or there are none and the networks bear it."""
    values = {(source, sink): q * (prices[sink] - prices[source]) for (source, sink), q in trade.items() if q}
    gains = sorted((value, direction) for direction, value in values.items() if value > 0)
    if residue <= 0 or not gains:
        return {}
    rate = Fraction(residue) / Fraction(sum(value for value, _ in gains))
    parts = {direction: rounded(rate * Fraction(value), _FINEST) for value, direction in gains[:-1]}
    return parts | {gains[-1][1]: residue - sum(parts.values(), ZERO)}


def demand_shares(day: date, rules: Rulebook) -> dict[Region, Fraction]:
    """The part that each region's transmission business takes of what no category gets."""
    weights = {region: Fraction(rules.number(f"auction.loop_demand.{region}", day)) for region in REGIONS}
    return {region: weight / sum(weights.values()) for region, weight in weights.items()}
