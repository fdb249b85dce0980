"""What a user should know about the inputs behind a residue figure."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from gridclear.nem.auction_reports import SettledDay
from gridclear.nem.flows import Link, LossShare
from gridclear.nem.units import Category
from gridclear.rulebook import Rulebook
from gridclear_auction.rules import loop, products, residue


def _year(day: date) -> str:
    first = day.year - (day.month < 7)
    return f"{first}-{(first + 1) % 100:02}"


def of_loss_share(link: str, day: date, loaded: Sequence[LossShare], rules: Rulebook) -> Iterator[str]:
    """A share that is assumed, or from another financial year. One that the operator has set is not doubted."""
    name, remedy = f"auction.loss_share.{link}", f"add INTERCONNECTORCONSTRAINT for {_year(day)}"
    if row := residue.loaded_share(link, day, loaded, rules):
        start = row.start
    elif name not in rules.parameters or rules.number(name, day) != Rulebook(rules.parameters).number(name, day):
        return
    elif rules.parameters[name].assumed:
        yield f"{link} uses an assumed loss share of {rules.number(name, day)}; {remedy}"
        return
    else:
        starts = rules.changes(name)
        start = max((start for start in starts if start <= day), default=min(starts))
    if _year(start) != _year(day):
        yield f"{link} uses its loss share of {start}, which is from another financial year; {remedy}"


def of_tally(found: residue.Tally, loaded: Sequence[LossShare], rules: Rulebook) -> Iterator[str]:
    for link in found.idle:
        yield f"{link} has no flows, so it counts as zero and the residue is valued without it"
    for day, link in sorted(found.estimated):
        yield from of_loss_share(link, day, loaded, rules)


def of_category(category: Category, quarter: str, rules: Rulebook) -> Iterator[str]:
    name = f"auction.units.{category.id}"
    if name in rules.parameters and rules.parameters[name].assumed and products.own_units(category, quarter) is None:
        units = products.maximum_units(category, quarter, rules)
        if units and units == Rulebook(rules.parameters).integer(name, products.first_day(quarter)):
            yield f"{category.id}'s {units} units and first auction are assumed; add AUCTION_IC_ALLOCATIONS"


def of_flow(name: str, day: date, links: Iterable[Link], used: Iterable[Category], pooled: bool) -> Iterator[str]:
    """Why a link's flow on a day adds to no residue. `used` are the categories that have units then."""
    if (link := next((link for link in links if link.id == name), None)) is None:
        yield unknown_link(name)
    elif not (pooled and loop.within(link)) and not any(residue.links_of(category, [link]) for category in used):
        yield f"{name} has no units in {products.quarter_of(day)}, so its flows are not used"


def of_settled(day: SettledDay, links: Iterable[Link]) -> Iterator[str]:
    regions = {region for row in day.periods.values() for region in row.amounts}
    for link in (link for link in links if link.id == day.interconnector):
        for region in sorted(regions - {link.from_region, link.to_region}):
            yield f"{link.id} does not join {region}, so the periods of settled residue that name it are not used"


def unknown_link(name: str) -> str:
    return f"{name} is not a known interconnector, so its flows are not used; auction.define_link adds one"
