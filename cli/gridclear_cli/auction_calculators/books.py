"""Reads the book for `gridclear auction clear`, and a trader's own additions to it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gridclear.errors import InputError
from gridclear.files import Row, cells, load
from gridclear.nem.units import MOST_UNITS
from gridclear_auction.book_files import BookReader, checked_price
from gridclear_auction.rules import products
from gridclear_auction.rules.book import BookBid, BookOffer, Product, merged
from gridclear_auction.rules.what_if import ME

_CATEGORIES = products.STANDARD_CATEGORIES
DIRECTIONS = products.by_direction(_CATEGORIES.values())


class Read(NamedTuple):
    bids: list[BookBid]
    offers: list[BookOffer]
    warnings: list[str]


def read_book(bid_files: Sequence[Path], offer_files: Sequence[Path], others: Sequence[BookOffer] = ()) -> Read:
    """Any product that is on offer will do. A bid for another must at least name a real one."""
    found, problems = Read([], [], []), list[str]()
    on_offer = {offer.product for offer in others}

    def check(row: Row, product: Product | None) -> None:
        if product and product not in on_offer and not problems:
            row.converted("contract", lambda text: products.parse_contract(text.upper()))
            if not category_of(product):
                direction = f"{product.interconnector} from {product.from_region}"
                raise InputError(f"{row.place}: {direction} is neither a unit category nor on offer")

    for path, has_bids in (*((path, False) for path in offer_files), *((path, True) for path in bid_files)):
        sold = {product.contract for product in on_offer}
        try:
            if has_bids:
                found.bids.extend((reader := BookReader(load(path), _CATEGORIES, check, contracts=sold)).bids())
            else:
                found.offers.extend((reader := BookReader(load(path), _CATEGORIES, contracts=sold)).offers())
                on_offer.update(offer.product for offer in found.offers)
            found.warnings.extend(reader.warnings)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


def read_extra(
    book: Read, bid_files: Sequence[Path], offer_files: Sequence[Path], bids: Sequence[str], offers: Sequence[str]
) -> Read | None:
    if not (bid_files or offer_files or bids or offers):
        return None
    found = read_book(bid_files, offer_files, book.offers)
    found.bids.extend(_typed("--bid", text) for text in bids)
    for typed in (_typed("--offer", text) for text in offers):
        if not typed.product:
            raise InputError("--offer: an offer is for one product, and cannot be linked")
        found.offers.append(BookOffer(typed.price, typed.product, typed.units))
    mine = [replace(bid, owner=ME) for bid in found.bids], [offer._replace(owner=ME) for offer in found.offers]
    return Read(*mine, found.warnings)


def _typed(option: str, text: str) -> BookBid:
    written, at, price = text.upper().partition("@")
    parts = [[part.strip() for part in leg.split(":")] for leg in written.split("+")]
    try:
        if not at or any(len(leg) != 3 for leg in parts):
            raise ValueError("CONTRACT:CATEGORY:UNITS@PRICE, such as C2025Q3T12:NSWQLD:10@5000")
        legs = []
        for contract, name, count in parts:
            products.parse_contract(contract)
            if (category := _CATEGORIES.get(name)) is None:
                raise ValueError(f"a category among {', '.join(_CATEGORIES)}")
            if not 1 <= (units := cells.whole_number(cells.number(count))) <= MOST_UNITS:
                raise ValueError(f"from 1 to {MOST_UNITS:,} units")
            legs.append((Product(contract, category.interconnector, category.from_region), units))
        return BookBid(checked_price(cells.number(price)), merged(legs))
    except ValueError as error:
        raise InputError(f"{option} {text[:100]!r}: expected {error}") from None


def category_of(product: Product) -> str | None:
    return found.id if (found := DIRECTIONS.get(product[1:])) else None
