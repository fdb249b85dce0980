"""Quarters, tranches and unit categories."""

import re
from collections.abc import Iterable
from datetime import date

from gridclear.calendars import Region
from gridclear.nem.units import Category
from gridclear.rulebook import Rulebook

TRANCHES = 12

_CONTRACT = re.compile(r"C((?:199[89]|20[0-9]{2})Q[1-4])T(0[1-9]|1[0-2])")


class AllocatedCategory(Category):
    """With the maximum units that AEMO has published, each for its own quarter alone."""

    published_units: dict[str, int]


def _both_ways(interconnector: str, one: Region, other: Region, first_auction: str | None = None) -> list[Category]:
    return [
        Category(
            id=source[:-1] + sink[:-1],
            interconnector=interconnector,
            from_region=source,
            to_region=sink,
            first_auction=first_auction,
        )
        for source, sink in ((one, other), (other, one))
    ]


STANDARD_CATEGORIES = {
    category.id: category
    for category in (
        *_both_ways("NSW1-QLD1", "NSW1", "QLD1"),
        *_both_ways("VIC1-NSW1", "VIC1", "NSW1"),
        *_both_ways("V-SA", "VIC1", "SA1"),
        *_both_ways("T-V-MNSP1", "VIC1", "TAS1", first_auction="A202606"),
        *_both_ways("NSW1-SA1", "NSW1", "SA1", first_auction="A202609"),
    )
}


def quarter_of(day: date) -> str:
    return f"{day.year}Q{(day.month + 2) // 3}"


def first_day(quarter: str) -> date:
    return date(int(quarter[:4]), 3 * int(quarter[5]) - 2, 1)


def shifted(quarter: str, count: int) -> str:
    year, index = divmod(_ordinal(quarter) + count, 4)
    return f"{year}Q{index + 1}"


def _ordinal(quarter: str) -> int:
    return 4 * int(quarter[:4]) + int(quarter[5]) - 1


def auction_month(auction: str) -> date:
    return date(int(auction[1:5]), int(auction[5:]), 1)


def held_in(auction: str) -> str:
    return quarter_of(auction_month(auction))


def auction_after(auction: str, quarters: int) -> str:
    month = auction_month(auction)
    year, index = divmod(12 * month.year + month.month - 1 + 3 * quarters, 12)
    return f"A{year}{index + 1:02}"


def tranche_in(auction: str, quarter: str) -> int:
    """An auction sells tranche 12 of the next quarter, and so on to tranche 1 of the twelfth."""
    return TRANCHES + 1 - (_ordinal(quarter) - _ordinal(held_in(auction)))


def quarters_sold(auction: str) -> list[str]:
    return [shifted(held_in(auction), count) for count in range(1, TRANCHES + 1)]


def sold_in(quarter: str, tranche: int) -> str:
    """The quarter in which a tranche is auctioned."""
    return shifted(quarter, tranche - TRANCHES - 1)


def contract(quarter: str, tranche: int) -> str:
    return f"C{quarter}T{tranche:02}"


def parse_contract(text: str) -> tuple[str, int]:
    if not (match := _CONTRACT.fullmatch(text)):
        raise ValueError("a contract such as C2025Q3T12")
    return match[1], int(match[2])


def by_direction(categories: Iterable[Category]) -> dict[tuple[str, str], Category]:
    return {(category.interconnector, category.from_region): category for category in categories}


def own_units(category: Category, quarter: str) -> int | None:
    """The maximum that the operator has defined, or else the one that AEMO has published."""
    if since := [start for start in category.maximum_units if start <= quarter]:
        return category.maximum_units[max(since)]
    return category.published_units.get(quarter) if isinstance(category, AllocatedCategory) else None


def maximum_units(category: Category, quarter: str, rules: Rulebook) -> int:
    if (units := own_units(category, quarter)) is not None:
        return units
    name = f"auction.units.{category.id}"
    return rules.integer(name, first_day(quarter)) if name in rules.parameters else 0


def _first_tranche(category: Category, quarter: str) -> int:
    return max(1, tranche_in(category.first_auction, quarter)) if category.first_auction else 1


def on_sale(category: Category, quarter: str, tranche: int, rules: Rulebook) -> bool:
    return tranche >= _first_tranche(category, quarter) and maximum_units(category, quarter, rules) > 0


def released(category: Category, quarter: str, tranche: int, rules: Rulebook) -> int:
    """The units of all tranches up to this one.

    Each is a twelfth, rounded down, and the last takes the rest. A late category divides by the tranches left.
    """
    maximum, first = maximum_units(category, quarter, rules), _first_tranche(category, quarter)
    if tranche < first:
        return 0
    return maximum if tranche == TRANCHES else maximum // (TRANCHES + 1 - first) * (tranche + 1 - first)
