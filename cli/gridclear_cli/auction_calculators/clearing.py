"""`gridclear auction clear`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import cells, load
from gridclear.money import ZERO, dollars
from gridclear.nem import curves as drawing
from gridclear.nem.units import MOST_UNITS
from gridclear.parameters import shipped
from gridclear_auction import public_files
from gridclear_auction.book_files import BookReader, checked_price
from gridclear_auction.rules import products
from gridclear_auction.rules.book import Book, BookBid, BookOffer, Clearing, Product, merged
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.results import Published, published
from gridclear_cli.auction_calculators.writing import write
from gridclear_cli.output import print_json, print_table, say, warn

_CATEGORIES = products.STANDARD_CATEGORIES
_DIRECTIONS = products.by_direction(_CATEGORIES.values())
_ME = "~"  # sorts after every other owner, so a what-if never counts on winning the last unit of a tie


class Read(NamedTuple):
    bids: list[BookBid]
    offers: list[BookOffer]
    warnings: list[str]


def read_book(bid_files: Sequence[Path], offer_files: Sequence[Path]) -> Read:
    found, problems = Read([], [], []), list[str]()
    for path, has_bids in (*((path, True) for path in bid_files), *((path, False) for path in offer_files)):
        try:
            reader = BookReader(load(path), _CATEGORIES)
            if has_bids:
                found.bids.extend(reader.bids())
            else:
                found.offers.extend(reader.offers())
            found.warnings.extend(reader.warnings)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


def read_extra(
    bid_files: Sequence[Path], offer_files: Sequence[Path], bids: Sequence[str], offers: Sequence[str]
) -> Read | None:
    if not (bid_files or offer_files or bids or offers):
        return None
    found = read_book(bid_files, offer_files)
    found.bids.extend(_typed("--bid", text) for text in bids)
    for typed in (_typed("--offer", text) for text in offers):
        if not typed.product:
            raise InputError("--offer: an offer is for one product, and cannot be linked")
        found.offers.append(BookOffer(typed.price, typed.product, typed.units))
    mine = [replace(bid, owner=_ME) for bid in found.bids], [offer._replace(owner=_ME) for offer in found.offers]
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


def _category(product: Product) -> str | None:
    return found.id if (found := _DIRECTIONS.get(product[1:])) else None


def _title(product: Product) -> str:
    return f"{product.contract} {_category(product) or f'{product.interconnector} from {product.from_region}'}"


def _primary(product: Product) -> BookOffer:
    try:
        (quarter, tranche), category = products.parse_contract(product.contract), _DIRECTIONS[product[1:]]
    except (ValueError, KeyError):
        raise InputError(f"--add-primary: {_title(product)} is not a contract and category that is auctioned") from None
    before, after = (products.released(category, quarter, last, shipped()) for last in (tranche - 1, tranche))
    return BookOffer(0, product, after - before)


def _wanted(product: Product, only: Sequence[str]) -> bool:
    names = {*product, product.contract[1:7], _category(product)}
    return not only or any(set(choice.upper().split(":")) <= names for choice in only)


def _doubts(rows: Sequence[Published]) -> Iterator[str]:
    if bare := [_title(row.product) for row in rows if not row.offers]:
        more = f" and {len(bare) - 5} more" if len(bare) > 5 else ""
        yield f"nothing is on offer in {', '.join(bare[:5])}{more}, so no bid with a leg there can win"
    if rows and not any(row.offers and not row.offers[0].price for row in rows):
        yield "no offer is at 0, so there are no primary units; --add-primary adds each product's tranche"


def _what_if(book: Book, before: Clearing, after: Clearing, rows: Sequence[Published]) -> Iterator[dict[str, Any]]:
    bought: Counter[Product] = Counter()
    sold: Counter[Product] = Counter()
    for place, bid in enumerate(book.bids):
        if bid.owner == _ME:
            for (product, _), units in zip(bid.legs, after.awards.get(place, [0] * len(bid.legs)), strict=True):
                bought[product] += units
    for place, offer in enumerate(book.offers):
        if offer.owner == _ME:
            sold[offer.product] += after.sales.get(place, 0)
    for product, units_sold, price, *_ in rows:
        was = before.price(product), before.units_sold.get(product, 0)
        if product in bought or product in sold or was != (price, units_sold):
            yield _named(product) | {
                "price_before": was[0],
                "price": price,
                "units_sold_before": was[1],
                "units_sold": units_sold,
                "my_units_bought": bought[product],
                "my_units_sold": sold[product],
                "my_cost": price * (bought[product] - sold[product]) + 0,
            }


def _named(product: Product) -> dict[str, Any]:
    return product._asdict() | {"category": _category(product)}


def run(
    read: Read,
    extra: Read | None,
    add_primary: bool,
    only: Sequence[str],
    curves: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    if curves and curves.suffix.lower() != ".svg":
        raise InputError(f"--curves {curves}: the curves are drawn as SVG, so give a name that ends in .svg")
    mine = extra or Read([], [], [])
    shown = {product for bid in (*read.bids, *mine.bids) for product, _ in bid.legs}
    shown |= {offer.product for offer in mine.offers}
    if add_primary:
        lacking = shown - {offer.product for offer in read.offers if not offer.price}
        read.offers.extend(offer for offer in map(_primary, sorted(lacking)) if offer.units)
    book = Book(read.bids + mine.bids, read.offers + mine.offers)
    result = clear(book)
    rows = [row for product, row in published(book, result).items() if product in shown and _wanted(product, only)]
    if only and not rows:
        raise InputError(f"--only: no product with a bid matches {', '.join(only)}")
    report: dict[str, Any] = {
        "products": [
            _named(row.product) | {"units_offered": row.units_offered, "units_sold": row.units_sold, "price": row.price}
            for row in rows
        ],
        "warnings": [*read.warnings, *mine.warnings, *_doubts(rows)],
    }
    if extra:
        report["what_if"] = list(_what_if(book, clear(Book(read.bids, read.offers)), result, rows))
    if curves:
        write(curves, drawing.svg([_panel(row) for row in rows]).encode())
    for file in public_files.result_files(rows, datetime.now(AEST)) if out else ():
        write((out or Path()) / file.name, file.content)
    for warning in report["warnings"]:
        warn(f"Warning: {warning}")
    (print_json if as_json else _show)(report)


def _panel(row: Published) -> drawing.Panel:
    bids, offers = ([(step.price, step.units) for step in steps] for steps in (row.bids, row.offers))
    return drawing.Panel(_title(row.product), bids, offers, row.price, row.units_sold)


def _show(report: dict[str, Any]) -> None:
    if not report["products"]:
        say("There are no bids.")
    print_table(
        "Results with your bids and offers ($ a unit)" if "what_if" in report else "Results ($ a unit)",
        ["Contract", "Interconnector", "From", "Category", "Offered", "Sold", "Price"],
        [tuple(row.values()) for row in report["products"]],
    )
    if changes := report.get("what_if"):
        print_table(
            "What they change",
            ["Product", "Price before", "Price", "Sold before", "Sold", "You buy", "You sell", "You pay"],
            [(_title(Product(*[*row.values()][:3])), *[*row.values()][4:]) for row in changes],
        )
        cost = sum((row["my_cost"] for row in changes), ZERO)
        say(f"You would {'receive' if cost < 0 else 'pay'} {dollars(abs(cost))}, before fees.")
