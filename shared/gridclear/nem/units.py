"""Settlements residue units: their categories, and bids and offers for them."""

from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from gridclear.calendars import Region
from gridclear.model import Id, Model, NonNegativeNumber

MOST_UNITS = 99_999
HIGHEST_PRICE = 100_000_000
MOST_LEGS = 200


def _unit_price(price: Decimal) -> Decimal:
    if price > HIGHEST_PRICE:
        raise ValueError(f"expected at most {HIGHEST_PRICE:,}")
    if price != round(price, 6):
        raise ValueError("expected at most six decimal places")
    return price


Quarter = Annotated[str, StringConstraints(pattern=r"^(199[89]|20[0-9]{2})Q[1-4]$"), Field(examples=["2025Q3"])]
AuctionId = Annotated[
    str, StringConstraints(pattern=r"^A(199[89]|20[0-8][0-9])(0[1-9]|1[0-2])$"), Field(examples=["A202506"])
]
Tranche = Annotated[int, Field(ge=1, le=12)]
Units = Annotated[int, Field(ge=1, le=MOST_UNITS)]
UnitPrice = Annotated[NonNegativeNumber, AfterValidator(_unit_price)]


class Category(Model):
    """One direction of flow between two regions."""

    id: Id
    interconnector: Id
    from_region: Region
    to_region: Region
    first_auction: AuctionId | None = Field(None, description="Earlier auctions sell none of its units.")
    maximum_units: dict[Quarter, Annotated[int, Field(ge=0, le=MOST_UNITS)]] = Field(
        {}, max_length=400, description="From each quarter on. Before the first, the rule parameters give it."
    )


class Leg(Model):
    quarter: Quarter
    category: Id
    units: Units


class Bid(Model):
    """Units of one product, or `legs` that fill in the same proportion. The price is for each unit of every leg."""

    price: UnitPrice
    quarter: Quarter | None = None
    category: Id | None = None
    units: Units | None = None
    legs: Annotated[tuple[Leg, ...], Field(max_length=MOST_LEGS)] = ()

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if [self.quarter, self.category, self.units].count(None) != (3 if self.legs else 0):
            raise ValueError("give either a quarter, category and units, or legs")
        return self

    @property
    def all_legs(self) -> tuple[Leg, ...]:
        if self.quarter and self.category and self.units:
            return (Leg.trusted(quarter=self.quarter, category=self.category, units=self.units),)
        return self.legs


class Offer(Leg):
    """Units that the seller holds, and the least that it will take for each."""

    price: UnitPrice


class Trade(Model):
    """Units allocated, cancelled or offered in one tranche, at a price each."""

    tranche: Tranche
    units: Units
    price: UnitPrice
