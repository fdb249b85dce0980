"""`gridclear auction residue`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any

from rich.progress import track

from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.money import EXACT, cents
from gridclear.nem import numbering
from gridclear.nem.flows import DayFlows, Readings
from gridclear.nem.intervals import periods
from gridclear.nem.price_book import PriceBook
from gridclear.nem.units import Category
from gridclear.parameters import shipped
from gridclear.readers.price_files import add_prices
from gridclear_auction.rules import products, residue
from gridclear_cli.output import console, print_json, print_table, warn
from gridclear_feeds.flow_files import FlowBook

Slots = list[tuple[date, list[int]]]


class _Files:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.price_book, self.flow_book = PriceBook(), FlowBook()
        self.warnings: list[str] = []
        problems: list[str] = []
        screen = console(stderr=True)
        for path in track(paths, "Reading", console=screen, transient=True, disable=not screen.is_terminal):
            try:
                with Source(load(path)) as source:
                    add_prices(source, self.price_book)
                    self.flow_book.read(source)
                self.warnings += source.warnings
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self.shares = self.flow_book.loss_shares
        self.days: dict[tuple[date, str], DayFlows] = {}
        for (link, revenue_meter), series in self.flow_book.series.items():
            for run in self.flow_book.runs(link, revenue_meter, sorted(series)):
                self.days[run.day, link] = (self.days.get((run.day, link)) or DayFlows.unknown(run.day)).updated(run)

    def prices(self, day: date, region: Any) -> Readings:
        first = numbering.number(day, 0)
        return tuple(map(self.price_book.series[region].rrp.get, range(first, first + periods(day))))

    def flows(self, day: date, link: str) -> DayFlows | None:
        return self.days.get((day, link))

    def loss_share(self, day: date, link: str) -> Decimal | None:
        return residue.loss_share(link, day, self.shares, shipped())

    def slots(self, category: Category) -> Slots:
        """The intervals in which the main link has a flow, in quarters for which the category has units."""
        series = (self.flow_book.series.get((category.interconnector, metered), {}) for metered in (False, True))
        by_day = defaultdict(list)
        for day, slot in map(numbering.day_and_slot, sorted(set[int]().union(*series))):
            by_day[day].append(slot)
        return [
            row for row in by_day.items() if products.maximum_units(category, products.quarter_of(row[0]), shipped())
        ]

    def doubts(self, category: Category, slots: Slots) -> Iterator[str]:
        first, last = numbering.number(slots[0][0], slots[0][1][0]), numbering.number(slots[-1][0], slots[-1][1][-1])
        if absent := last - first + 1 - sum(len(chosen) for _, chosen in slots):
            yield f"{category.interconnector} has no flow in {absent:,} intervals between its first and last"
        for link in residue.links_of(category, residue.STANDARD_LINKS.values()):
            if not any(self.flows(day, link.id) for day, _ in slots):
                yield f"{link.id} has no flows, so {category.interconnector} is valued without it"
                continue
            day, known_from = slots[0][0], min(shipped().parameters[f"auction.loss_share.{link.id}"].values)
            if day < known_from and not any(row.interconnector == link.id and row.start <= day for row in self.shares):
                yield f"{link.id} uses its loss share of {known_from}; add INTERCONNECTORCONSTRAINT for {day}"


def run(paths: Sequence[Path], as_json: bool) -> None:
    files = _Files(paths)
    inputs = residue.Inputs(list(residue.STANDARD_LINKS.values()), files.prices, files.flows, files.loss_share)
    directions, left_out = [], []
    for _, category in sorted(products.by_direction(products.STANDARD_CATEGORIES.values()).items()):
        if not (slots := files.slots(category)):
            continue
        with localcontext(EXACT):
            found = residue.tally(category, slots, inputs)
        left_out += sorted(f"{category.interconnector} cannot be valued without {gap}" for gap in found.gaps())
        if found.intervals:
            files.warnings += files.doubts(category, slots)
            directions.append(
                {
                    "category": category.id,
                    "interconnector": category.interconnector,
                    "from_region": category.from_region,
                    "intervals": found.intervals,
                    "total": cents(found.total),
                    "distributable": cents(found.distributable),
                }
            )
    if not directions:
        nothing = "the files have no flows (INTERCONNECTORRES) on an interconnector whose residue is auctioned"
        raise InputError(*dict.fromkeys(left_out or [nothing]))
    warnings = list(dict.fromkeys([*files.warnings, *left_out]))
    for warning in warnings:
        warn(f"Warning: {warning}")
    if as_json:
        print_json({"directions": directions, "warnings": warnings})
        return
    print_table(
        "Residue ($; the positive intervals are distributable)",
        ["Category", "Interconnector", "From", "Intervals", "Total", "Distributable"],
        [tuple(direction.values()) for direction in directions],
    )
