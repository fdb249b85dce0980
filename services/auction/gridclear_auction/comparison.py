"""gridclear's clearing prices and residue beside AEMO's results, unit reports and settled residue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Literal, TypeVar

from gridclear.errors import Refusal
from gridclear.messages.auction import ReconcileAuction
from gridclear.model import Figure, Model
from gridclear.money import cents, dollars
from gridclear.nem.auction_reports import AemoRecord, AemoResult, AemoUnitReport, SettledDay
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import periods
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import categories, distributions, studies, tables
from gridclear_auction.rules import doubts, products, residue, timetable
from gridclear_auction.rules.book import Product
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.results import Published, published
from gridclear_auction.rules.verification import UnverifiedError

handlers = Handlers()

Record = TypeVar("Record", bound=AemoRecord)
FigureName = Literal["price", "units_offered", "units_sold", "distributable", "total", "settled"]
Pairs = dict[FigureName, tuple[Decimal | int | None, Decimal | int | None]]  # AEMO's, and gridclear's


class ComparedFigure(Model):
    """`difference` is AEMO's figure less gridclear's. Without one, the note says why."""

    period: str  # a contract, or the first day of a billing week
    quarter: str
    category: str
    figure: FigureName
    aemo: Figure
    gridclear: Figure | None
    difference: Figure | None
    note: str


class AuctionComparison(Model):
    figures: list[ComparedFigure]
    warnings: list[str]


def _latest(loaded: Iterable[Record], given: Iterable[Record]) -> list[Record]:
    by_name = {row.name: row for row in sorted((*loaded, *given), key=lambda row: row.version)}
    return [row for _, row in sorted(by_name.items())]


class _Comparer:
    def __init__(self, ctx: Context) -> None:
        self._ctx = ctx
        self._rules = directory.rules(ctx)
        self._inputs = distributions.inputs(ctx)
        self._directions = products.by_direction(categories.known(ctx).values())
        self._pools: dict[tuple[str, date], residue.LoopTally] = {}
        self.figures: list[ComparedFigure] = []
        self.warnings: list[str] = []
        self.left_out = 0

    def _add(self, place: tuple[object, str], direction: tuple[str, str], pairs: Pairs, note: str, asked: bool) -> None:
        """What was loaded for another purpose, and has nothing to stand beside, is only counted."""
        category = self._directions.get(direction)
        for figure, (aemo, own) in pairs.items():
            if aemo is not None and (asked or own is not None):
                row = ComparedFigure(
                    period=str(place[0]),
                    quarter=place[1],
                    category=category.id if category else " from ".join(direction),
                    figure=figure,
                    aemo=aemo,
                    gridclear=own,
                    difference=None if own is None else aemo - own,
                    note=note,
                )
                self.figures.append(row)
            elif aemo is not None:
                self.left_out += 1

    def _doubt(self, found: residue.Tally) -> str:
        if found.missing:
            ends = {end for lacking in found.missing.values() for end in lacking}
            return f"{len(ends):,} intervals from {min(ends):%Y-%m-%d %H:%M} lack {' or '.join(found.missing)}"
        self.warnings += doubts.of_tally(found, self._ctx.scan(tables.LOSS_SHARES), self._rules)
        return ""

    def result(self, aemo: AemoResult, cleared: Mapping[Product, Published], asked: bool) -> None:
        product = Product(aemo.contract, aemo.interconnector, aemo.from_region)
        own = found if (found := cleared.get(product)) and (found.bids or not aemo.units_sold) else None
        pairs: Pairs = {"price": (cents(aemo.price), own.price if own else None)}
        if own:
            pairs["units_offered"] = aemo.units_offered, own.units_offered
            pairs["units_sold"] = aemo.units_sold, own.units_sold
        note = "" if own else "there are no bids for it" if found else "it was not cleared here"
        self._add((aemo.contract, products.parse_contract(aemo.contract)[0]), product[1:], pairs, note, asked)

    def distribution(self, aemo: AemoUnitReport, asked: bool) -> None:
        """As the week would be billed now. Fees are not compared, since AEMO's are those of all holders."""
        week, quarter, direction = aemo.period_start, aemo.quarter, (aemo.interconnector, aemo.from_region)
        slots = [(day, range(periods(day))) for day in timetable.quarters_of(week).get(quarter, ())]
        own: Sequence[Decimal | None] = (None, None)
        if (category := self._directions.get(direction)) is None or not slots:
            note = "it is no unit category" if slots else "that week is not in that quarter"
        else:
            if (quarter, week) not in self._pools:
                self._pools[quarter, week] = residue.loop_tally(slots, self._inputs)
            found = residue.tally(category, slots, self._inputs, self._pools[quarter, week])
            if not (note := self._doubt(found)):
                own = cents(found.distributable), cents(found.total)
                billed = self._ctx.get(tables.RESIDUES, key(quarter, category.id, week))
                if billed and billed.distributable != own[0]:
                    note = f"{dollars(billed.distributable)} was distributable when it was last billed"
                elif found.settled:
                    note = f"{found.settled:,} of {found.intervals:,} intervals are from AEMO's settled residue"
        total = None if aemo.total is None else cents(aemo.total)
        pairs: Pairs = {"distributable": (cents(aemo.distributed), own[0]), "total": (total, own[1])}
        self._add((week, quarter), direction, pairs, note, asked)

    def settled(self, days: Mapping[str, SettledDay], asked: set[str]) -> None:
        """Each arm's estimate, before any pooling, over the intervals that AEMO has settled."""
        estimate = replace(self._inputs, pooled=lambda day: False, settled=lambda day, link: None)
        theirs = replace(estimate, settled=lambda day, link: days.get(key(day, link)))
        weeks = defaultdict[tuple[date, str, str], list[SettledDay]](list)
        for _, row in sorted(days.items()):
            weeks[week_start(row.day), products.quarter_of(row.day), row.interconnector].append(row)
            self.warnings += doubts.of_settled(row, estimate.links)
        for (week, quarter, link), rows in weeks.items():
            if link not in (known.id for known in estimate.links):
                self.warnings.append(doubts.unknown_link(link))
            for direction in (direction for direction in self._directions if direction[0] == link):
                category = self._directions[direction]
                ends = {category.from_region, category.to_region}
                slots = [
                    (r.day, [n - 1 for n, x in sorted(r.periods.items()) if x.amounts.keys() <= ends]) for r in rows
                ]
                aemo, own = (residue.tally(category, slots, inputs) for inputs in (theirs, estimate))
                pairs: Pairs = {"settled": (cents(aemo.total), None if own.missing else cents(own.total))}
                note = self._doubt(own) or f"{own.intervals:,} interval{'s' * (own.intervals != 1)}"
                if aemo.settled:
                    self._add((week, quarter), direction, pairs, note, any(row.name in asked for row in rows))


def _cleared(ctx: Context, question: ReconcileAuction, warnings: list[str]) -> Iterator[tuple[Product, Published]]:
    """This market's results, and then those of the published book, which take their place."""
    for row in ctx.scan(tables.RESULTS):
        yield row.product, Published(row.product, row.units_sold, row.price, row.bids, row.offers)
    if question.bid_file and question.offer_file:
        book = studies.published_book(ctx, question.bid_file, question.offer_file, warnings)
        try:
            yield from published(book, clear(book)).items()
        except UnverifiedError as error:
            raise Refusal("unverified", f"These bids and offers give no verified result: {error}.") from None


@handlers.command(ReconcileAuction)
def reconcile(ctx: Context, question: ReconcileAuction) -> AuctionComparison:
    """Compares clearing prices (NER 3.18.1(b)(1)(ii)) and residue (NER 3.6.5) with AEMO's."""
    comparer, given = _Comparer(ctx), question.reports
    asked = {row.name for rows in (given.results, given.unit_reports, given.settled) for row in rows}
    results = _latest(ctx.scan(tables.AEMO_RESULTS), given.results)
    cleared = dict(_cleared(ctx, question, comparer.warnings)) if results else {}
    for result in results:
        comparer.result(result, cleared, result.name in asked)
    for report in _latest(ctx.scan(tables.AEMO_UNIT_REPORTS), given.unit_reports):
        comparer.distribution(report, report.name in asked)
    settled = dict(ctx.items(tables.SETTLED))
    for day in given.settled:
        settled[day.name] = settled[day.name].updated(day) if day.name in settled else day
    comparer.settled(settled, asked)
    if comparer.left_out:
        lacking = "for want of bids, prices or flows"
        comparer.warnings.append(
            f"{comparer.left_out:,} of the auction figures that are loaded are left out, {lacking}"
        )
    figures = sorted(comparer.figures, key=lambda row: (row.period, row.quarter, row.category))
    return AuctionComparison(figures=figures, warnings=list(dict.fromkeys(comparer.warnings)))
