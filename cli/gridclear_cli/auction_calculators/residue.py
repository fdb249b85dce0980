"""`gridclear auction residue`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any

from rich.progress import track

from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.money import EXACT, cents, dollars
from gridclear.nem import numbering
from gridclear.nem.auction_reports import SettledDay
from gridclear.nem.flows import DayFlows, Readings
from gridclear.nem.intervals import periods
from gridclear.nem.price_book import PriceBook
from gridclear.nem.units import Category
from gridclear.parameters import shipped
from gridclear.readers.price_files import add_prices
from gridclear_auction.rules import doubts, loop, products, residue
from gridclear_cli.output import console, print_json, print_table, say, warn
from gridclear_feeds.auction_files import ReportBook
from gridclear_feeds.flow_files import FlowBook

Slots = list[tuple[date, list[int]]]


class _Files:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.price_book, self.flow_book, self.reports = PriceBook(), FlowBook(), ReportBook()
        self.warnings: list[str] = []
        problems: list[str] = []
        screen = console(stderr=True)
        for path in track(paths, "Reading", console=screen, transient=True, disable=not screen.is_terminal):
            try:
                with Source(load(path)) as source:
                    add_prices(source, self.price_book)
                    self.flow_book.read(source)
                    self.reports.read_settled(source)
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

    def settled(self, day: date, link: str) -> SettledDay | None:
        return self.reports.settled.get((day, link))

    def intervals(self) -> dict[str, set[int]]:
        """Those in which each link has a flow, or a residue that AEMO settled."""
        found: defaultdict[str, set[int]] = defaultdict(set)
        for (link, _), series in self.flow_book.series.items():
            found[link] |= series.keys()
        for (day, link), row in self.reports.settled.items():
            found[link] |= {numbering.number(day, period - 1) for period in row.periods}
        return found


def _slots(intervals: Iterable[set[int]]) -> Slots:
    by_day = defaultdict(list)
    for day, slot in map(numbering.day_and_slot, sorted(set[int]().union(*intervals))):
        by_day[day].append(slot)
    return list(by_day.items())


def _holes(link: str, intervals: set[int]) -> Iterator[str]:
    if absent := max(intervals) - min(intervals) + 1 - len(intervals):
        yield f"{link} has no flow in {absent:,} intervals between its first and last"


def run(paths: Sequence[Path], as_json: bool, back_cast: bool = False) -> None:
    files, rules, links = _Files(paths), shipped(), list(residue.STANDARD_LINKS.values())
    categories = [row for _, row in sorted(products.by_direction(products.STANDARD_CATEGORIES.values()).items())]

    def pooled(day: date) -> bool:
        return back_cast or rules.flag("auction.loop_netting", day)

    def has_units(category: Category, day: date) -> bool:
        return products.maximum_units(category, products.quarter_of(day), rules) > 0

    inputs = residue.Inputs(links, files.prices, files.flows, files.loss_share, pooled, files.settled)
    intervals = files.intervals()
    in_loop = [row for row in _slots(intervals.get(x.id, set()) for x in links if loop.within(x)) if pooled(row[0])]
    with localcontext(EXACT):
        pool = residue.loop_tally(in_loop, inputs)
    directions, left_out = [], [f"The loop cannot be valued without {gap}" for gap in pool.gaps()]
    for category in categories:
        slots = [
            (day, chosen)
            for day, chosen in _slots(intervals.get(link.id, set()) for link in residue.links_of(category, links))
            if has_units(category, day) and not (loop.within(category) and pooled(day))
        ]
        with localcontext(EXACT):
            found = residue.tally(category, slots + in_loop * loop.within(category), inputs, pool)
            alone = residue.tally(category, slots, inputs) if found.missing and in_loop else found
        left_out += sorted(f"{category.interconnector} cannot be valued without {gap}" for gap in alone.gaps())
        if found.intervals:
            files.warnings += doubts.of_tally(found, files.shares, rules)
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
    for link, known in sorted(intervals.items()):
        files.warnings += _holes(link, known)
        for day, _ in _slots([known]):
            left_out += doubts.of_flow(link, day, links, (c for c in categories if has_units(c, day)), pooled(day))
    left_out += (text for row in files.reports.settled.values() for text in doubts.of_settled(row, links))
    if not directions:
        nothing = "the files have no flows (INTERCONNECTORRES) on an interconnector whose residue is auctioned"
        raise InputError(*dict.fromkeys(left_out or [nothing]))
    warnings = list(dict.fromkeys([*files.warnings, *left_out]))
    for warning in warnings:
        warn(f"Warning: {warning}")
    networks = pool.to_networks(rules)
    if as_json:
        whole = {"loop": {"total": cents(pool.total), "to_networks": networks}} if pool.intervals else {}
        print_json({"directions": directions, "warnings": warnings} | whole)
        return
    print_table(
        "Residue ($; the positive intervals are distributable)",
        ["Category", "Interconnector", "From", "Intervals", "Total", "Distributable"],
        [tuple(direction.values()) for direction in directions],
    )
    if pool.intervals:
        rest = ", ".join(f"{region} {dollars(amount)}" for region, amount in networks.items())
        say(f"The loop's residue is {dollars(pool.total)}. Transmission businesses take what no category gets: {rest}.")
