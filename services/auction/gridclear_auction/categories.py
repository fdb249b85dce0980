"""Unit categories and the interconnectors behind them."""

from gridclear.errors import Refusal
from gridclear.messages.auction import DefineCategory, DefineLink
from gridclear.messages.registry import ParameterSet
from gridclear.nem.flows import Link
from gridclear.nem.units import Category
from gridclear.reference import directory
from gridclear.rulebook import ALWAYS
from gridclear.runtime import Context, Handlers
from gridclear_auction.rules.products import STANDARD_CATEGORIES, maximum_units
from gridclear_auction.rules.residue import STANDARD_LINKS, links_of
from gridclear_auction.signals import UnitsChanged
from gridclear_auction.tables import CATEGORIES, LINKS, POOLS

handlers = Handlers()


def known(ctx: Context) -> dict[str, Category]:
    return dict(sorted((STANDARD_CATEGORIES | ctx.items(CATEGORIES)).items()))


def links(ctx: Context) -> list[Link]:
    return list((STANDARD_LINKS | ctx.items(LINKS)).values())


def named(ctx: Context, name: str) -> Category:
    if (category := known(ctx).get(name)) is None:
        raise Refusal("unknown_category", f"There is no unit category {name}; there are {', '.join(known(ctx))}.")
    return category


@handlers.command(DefineLink)
def define_link(ctx: Context, command: DefineLink) -> Link:
    if command.from_region == command.to_region:
        raise Refusal("one_region", "An interconnector joins two different regions.")
    if any(link.id == command.id for link in links(ctx)):
        raise Refusal("already_defined", f"{command.id} is already an interconnector.")
    link = ctx.put(LINKS, command.id, Link(**dict(command)))
    ctx.call(UnitsChanged(since=ALWAYS))
    return link


@handlers.command(DefineCategory)
def define_category(ctx: Context, command: DefineCategory) -> Category:
    category, direction = Category(**dict(command)), (command.from_region, command.to_region)
    if not any(link.id == category.interconnector for link in links_of(category, links(ctx))):
        reason = f"No interconnector {category.interconnector} joins {' and '.join(direction)}."
        raise Refusal("unknown_interconnector", reason)
    for other in known(ctx).values():
        if other.id == category.id:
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
