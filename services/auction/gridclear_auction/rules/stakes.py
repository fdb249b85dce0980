"""What a set of bids could cost, or a set of offers raise, beside the set that it replaces."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from pydantic import Field

from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO, cents, rounded
from gridclear.nem.units import Bid, Leg, Offer

Name = tuple[str, str]  # a quarter and category


class Stake(Model):
    units: int
    units_before: int
    amount: Money = Field(
        description="Before fees: the most that bids cost, or the least that offers raise if all sell."
    )
    amount_before: Money


class ProductStake(Stake):
    """A linked bid counts at its one price on each leg."""

    quarter: str
    category: str
    price: Figure | None = Field(description="That of the highest bid, or the lowest offer.")
    last_price: Figure | None = Field(description="The product's latest clearing price.")
    percent_from_last: Figure | None
    far_from_last: bool = Field(description="It is a bid above twice that price, or an offer below half of it.")


class Stakes(Stake):
    products: list[ProductStake]


def by_product(entries: Iterable[Bid | Offer]) -> dict[Name, list[tuple[Leg, Decimal]]]:
    found = defaultdict(list)
    for entry in entries:
        for leg in entry.all_legs if isinstance(entry, Bid) else (entry,):
            found[leg.quarter, leg.category].append((leg, entry.price))
    return found


def _stake(now: Sequence[tuple[Leg, Decimal]], before: Sequence[tuple[Leg, Decimal]]) -> Stake:
    units = [sum(leg.units for leg, _ in legs) for legs in (now, before)]
    amounts = [cents(sum((leg.units * price for leg, price in legs), ZERO)) for legs in (now, before)]
    return Stake(units=units[0], units_before=units[1], amount=amounts[0], amount_before=amounts[1])


def stakes(
    entries: Sequence[Bid | Offer], replaced: Sequence[Bid | Offer], last_prices: Mapping[Name, Decimal], offering: bool
) -> Stakes:
    now, before, rows = by_product(entries), by_product(replaced), []
    for name in sorted(now.keys() | before.keys()):
        legs, last = now.get(name, []), last_prices.get(name)
        price = (min if offering else max)((price for _, price in legs), default=None)
        row = ProductStake(
            **dict(_stake(legs, before.get(name, []))),
            quarter=name[0],
            category=name[1],
            price=price,
            last_price=last,
            percent_from_last=rounded(100 * Fraction(price - last) / Fraction(last), Decimal("0.1"))
            if price is not None and last
            else None,
            far_from_last=price is not None
            and last is not None
            and (2 * price < last if offering else price > 2 * last),
        )
        rows.append(row)
    whole = ([leg for legs in side.values() for leg in legs] for side in (now, before))
    return Stakes(**dict(_stake(*whole)), products=rows)
