"""Unit categories and the interconnectors behind them."""

from collections import defaultdict
from collections.abc import Iterator

from gridclear.errors import Refusal
from gridclear.messages.auction import DefineCategory, DefineLink
from gridclear.messages.registry import ParameterSet
from gridclear.nem.flows import Link
from gridclear.nem.units import Category
from gridclear.reference import directory
from gridclear.rulebook import ALWAYS
from gridclear.runtime import Context, Handlers
from gridclear_auction.rules.products import STANDARD_CATEGORIES, AllocatedCategory, by_direction, maximum_units
from gridclear_auction.rules.residue import STANDARD_LINKS, links_of
from gridclear_auction.signals import UnitsChanged
from gridclear_auction.tables import AEMO_ALLOCATIONS, CATEGORIES, HOLDINGS, LINKS, POOLS

handlers = Handlers()

_ENERGY_CONNECT = STANDARD_LINKS["NSW1-SA1"]


def _joins_nsw_and_sa(path: Link | Category) -> bool:
    return {path.from_region, path.to_region} == {_ENERGY_CONNECT.from_region, _ENERGY_CONNECT.to_region}


def _own_link(ctx: Context) -> Link | None:
    """The operator's own link between New South Wales and South Australia, which replaces the built-in one."""
    return next(filter(_joins_nsw_and_sa, ctx.scan(LINKS)), None)


def _standard(ctx: Context) -> Iterator[Category]:
    own, link = [row for row in ctx.scan(CATEGORIES) if _joins_nsw_and_sa(row)], _own_link(ctx)
    main = own[0].interconnector if own else link.id if link else _ENERGY_CONNECT.id
    for category in STANDARD_CATEGORIES.values():
        if not _joins_nsw_and_sa(category):
            yield category
        elif not any(row.from_region == category.from_region for row in own):
            yield category.but(interconnector=main)


def known(ctx: Context) -> dict[str, Category]:
    found = {category.id: category for category in (*_standard(ctx), *ctx.scan(CATEGORIES))}
    published: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for row in ctx.scan(AEMO_ALLOCATIONS):
        published[row.interconnector, row.from_region][row.quarter] = row.maximum_units
    for direction, category in by_direction(found.values()).items():
        if units := published.get(direction):
            found[category.id] = AllocatedCategory(**dict(category), published_units=units)
    return dict(sorted(found.items()))


def links(ctx: Context) -> list[Link]:
    replaced = _own_link(ctx) and not any(row.interconnector == _ENERGY_CONNECT.id for row in ctx.scan(CATEGORIES))
    standard = {name: link for name, link in STANDARD_LINKS.items() if not (replaced and link == _ENERGY_CONNECT)}
    return list((standard | ctx.items(LINKS)).values())


def named(ctx: Context, name: str) -> Category:
    if (category := known(ctx).get(name)) is None:
        raise Refusal("unknown_category", f"There is no unit category {name}; there are {', '.join(known(ctx))}.")
    return category


@handlers.command(DefineLink)
def define_link(ctx: Context, command: DefineLink) -> Link:
    if command.from_region == command.to_region:
        raise Refusal("one_region", "An interconnector joins two different regions.")
    replaces = command.id == _ENERGY_CONNECT.id and _joins_nsw_and_sa(command)
    if ctx.get(LINKS, command.id) or (command.id in STANDARD_LINKS and not replaces):
        raise Refusal("already_defined", f"{command.id} is already an interconnector.")
    link = ctx.put(LINKS, command.id, Link(**dict(command)))
    ctx.call(UnitsChanged(since=ALWAYS))
    return link


def _in_place_of(ctx: Context, category: Category, built_in: Category) -> Category:
    """The operator's own category between New South Wales and South Australia replaces the one in its direction."""
    same_way = built_in.from_region == category.from_region
    if (built_in.id == category.id) != same_way and any(row.category == built_in.id for row in ctx.scan(HOLDINGS)):
        raise Refusal("units_held", f"Units of {built_in.id} are held already, so it keeps its name and direction.")
    if same_way and not _own_link(ctx):
        return category.but(first_auction=category.first_auction or built_in.first_auction)
    return category


@handlers.command(DefineCategory)
def define_category(ctx: Context, command: DefineCategory) -> Category:
    category, direction = Category(**dict(command)), (command.from_region, command.to_region)
    if not any(link.id == category.interconnector for link in links_of(category, links(ctx))):
        reason = f"No interconnector {category.interconnector} joins {' and '.join(direction)}."
        raise Refusal("unknown_interconnector", reason)
    for other in known(ctx).values():
        if _joins_nsw_and_sa(other) and _joins_nsw_and_sa(category) and not ctx.get(CATEGORIES, other.id):
            category = _in_place_of(ctx, category, other)
        elif other.id == category.id:
            if (other.interconnector, other.from_region) != (category.interconnector, category.from_region):
                raise Refusal("direction_fixed", f"{other.id} is {other.interconnector} from {other.from_region}.")
            category = category.but(
                first_auction=category.first_auction or other.first_auction,
                maximum_units=other.maximum_units | category.maximum_units,
            )
        elif (other.from_region, other.to_region) == direction:
            raise Refusal("already_defined", f"{other.id} already has the residue from {' to '.join(direction)}.")
        elif (other.to_region, other.from_region) == direction and other.interconnector != category.interconnector:
            raise Refusal("direction_fixed", f"Give the interconnector of its opposite, {other.interconnector}.")
    for pool in ctx.scan(POOLS):
        if pool.category == category.id and pool.held > maximum_units(category, pool.quarter, directory.rules(ctx)):
            raise Refusal("units_held", f"{pool.held:,} units of {pool.quarter} {pool.category} are held already.")
    ctx.put(CATEGORIES, category.id, category)
    ctx.call(UnitsChanged(since=ALWAYS))
    return category


@handlers.on(ParameterSet)
def follow_parameters(ctx: Context, event: ParameterSet) -> None:
    if event.name.startswith("auction."):
        ctx.call(UnitsChanged(since=event.start))
