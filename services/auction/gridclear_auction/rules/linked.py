"""Clears the products that linked bids join, as a linear programme."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gridclear_auction.rules.book import Exact, Legs, Product
from gridclear_auction.rules.equations import whole
from gridclear_auction.rules.merit_order import Stack
from gridclear_auction.rules.programme import Entries, Programme, Variable


class LinkedBids(NamedTuple):
    """Linked bids at one price whose legs are multiples of one `bundle`. They tie."""

    price: int
    bundle: Legs

    @property
    def value(self) -> int:
        return self.price * sum([units for _, units in self.bundle])


class Optimum(NamedTuple):
    bundles: dict[LinkedBids, Exact]
    bought: dict[Product, Exact]  # by unlinked bids
    sold: dict[Product, Exact]
    prices: dict[Product, Exact]


def joined(links: Mapping[LinkedBids, int]) -> Iterator[dict[LinkedBids, int]]:
    """The links in groups that have no product in common."""
    group: dict[Product, set[Product]] = {}
    for link in links:
        first = group.setdefault(link.bundle[0][0], {link.bundle[0][0]})
        for product, _ in link.bundle:
            if product not in first:
                first |= group.get(product, {product})
                group.update(dict.fromkeys(first, first))
    grouped: defaultdict[int, dict[LinkedBids, int]] = defaultdict(dict)
    for link, bundles in links.items():
        grouped[id(group[link.bundle[0][0]])][link] = bundles
    return iter(grouped.values())


def optimum(links: Mapping[LinkedBids, int], stacks: Mapping[Product, Stack], floors: Mapping[Product, int]) -> Optimum:
    """Maximise accepted bid value less accepted offer value. `links` gives the number of bundles bid for.

    Among equal optima the most units trade, and tied bids and offers fill as evenly as they can. That leaves one
    answer, whatever the order of the book. A link only adds demand, so no price is below its product's own floor.
    """
    products = sorted({product for link in links for product, _ in link.bundle})
    rows = {product: row for row, product in enumerate(products)}
    columns = [
        Variable(tuple([(rows[product], units) for product, units in link.bundle]), 0, bundles)
        for link, bundles in links.items()
    ]
    gains = [link.value for link in links]
    for product, row in rows.items():
        demand, supply = stacks[product]
        for entries, levels in ((((row, 1),), demand.levels(-floors[product])), (((row, -1),), supply.levels())):
            for rank, units in levels:
                columns.append(Variable(entries, 0, units))
                gains.append(-rank)

    programme = Programme(columns)
    programme.maximise(dict(enumerate(gains)))
    if not programme.unique:
        programme.maximise({index: 1 for index, column in enumerate(columns) if column.entries[0][1] < 0})
        programme.fill_evenly()

    bought: list[Exact] = [0] * len(products)
    sold: list[Exact] = [0] * len(products)
    for column, value in zip(columns[len(links) :], programme.values[len(links) :], strict=True):
        if value:
            row, sign = column.entries[0]
            (bought if sign > 0 else sold)[row] += value
    prices = _prices(columns, gains, programme.values, sold, [floors[product] for product in products])
    return Optimum(
        dict(zip(links, programme.values, strict=False)),
        *(dict(zip(products, found, strict=True)) for found in (bought, sold, prices)),
    )


class _Condition(NamedTuple):
    """What the prices of a bundle must add up to."""

    entries: Entries
    at_least: int | None
    at_most: int | None

    def cost(self, prices: list[int]) -> int:
        return sum([prices[product] * units for product, units in self.entries])

    def can_bind(self, lows: list[int], highs: list[int]) -> bool:
        too_cheap = self.at_least is not None and self.cost(lows) < self.at_least
        return too_cheap or (self.at_most is not None and self.cost(highs) > self.at_most)


def _prices(
    columns: list[Variable], gains: list[int], values: list[Exact], sold: list[Exact], floors: list[int]
) -> list[Exact]:
    """Of the prices at which these awards are what everyone wants, those that raise most; then the most even."""
    lows, highs, conditions = _ranges(columns, gains, values, floors)
    if not conditions:
        return list(highs)
    variables = [
        Variable(tuple(entries), low, high)
        for entries, low, high in zip(_by_product(conditions, len(lows)), lows, highs, strict=True)
    ]
    for row, condition in enumerate(conditions):
        at_most = condition.cost(highs) if condition.at_most is None else condition.at_most
        variables.append(Variable(((row, -1),), condition.at_least or 0, at_most))
    programme = Programme(variables)
    programme.maximise(whole(dict(enumerate(sold)))[0])
    programme.even_out(len(lows))
    return programme.values[: len(lows)]


def _ranges(
    columns: list[Variable], gains: list[int], values: list[Exact], floors: list[int]
) -> tuple[list[int], list[int], list[_Condition]]:
    """Each price's own bounds, and the conditions from links that those bounds do not already meet."""
    lows, tops = list(floors), [list[int]() for _ in floors]
    conditions = []
    for (entries, _, high), gain, value in zip(columns, gains, values, strict=True):
        if len(entries) > 1:
            conditions.append(_Condition(entries, gain if value < high else None, gain if value else None))
            if value:
                for row, units in entries:
                    tops[row].append(-(-gain // units))
            continue
        row, sign = entries[0]
        caps, supports = (value > 0, value < high) if sign > 0 else (value < high, value > 0)
        if caps:
            tops[row].append(gain * sign)
        if supports:
            lows[row] = max(lows[row], gain * sign)
    highs = [min(found) for found in tops]
    return lows, highs, [condition for condition in conditions if condition.can_bind(lows, highs)]


def _by_product(conditions: list[_Condition], products: int) -> list[list[tuple[int, int]]]:
    entries: list[list[tuple[int, int]]] = [[] for _ in range(products)]
    for row, condition in enumerate(conditions):
        for product, units in condition.entries:
            entries[product].append((row, units))
    return entries
