"""`gridclear auction clear`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.money import ZERO, dollars
from gridclear.nem import curves as drawing
from gridclear.parameters import shipped
from gridclear_auction import public_files
from gridclear_auction.rules import doubts, products, what_if
from gridclear_auction.rules.book import BookOffer, Clearing, OrderBook, Product
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.results import Published, published
from gridclear_cli.auction_calculators.books import DIRECTIONS, Read, category_of
from gridclear_cli.auction_calculators.writing import write
from gridclear_cli.output import print_json, print_table, say, warn


def _title(product: Product) -> str:
    return f"{product.contract} {category_of(product) or f'{product.interconnector} from {product.from_region}'}"


def _primary(product: Product) -> BookOffer:
    try:
        (quarter, tranche), category = products.parse_contract(product.contract), DIRECTIONS[product[1:]]
    except (ValueError, KeyError):
        raise InputError(f"--add-primary: {_title(product)} is not a contract and category that is auctioned") from None
    before, after = (products.released(category, quarter, last, shipped()) for last in (tranche - 1, tranche))
    return BookOffer(0, product, after - before)


def _wanted(product: Product, only: Sequence[str]) -> bool:
    names = {*product, product.contract[1:7], category_of(product)}
    return not only or any(set(choice.upper().split(":")) <= names for choice in only)


def _doubts(rows: Sequence[Published], added: set[Product]) -> Iterator[str]:
    for row in rows:
        if (category := DIRECTIONS.get(row.product[1:])) and row.product in added:
            yield from doubts.of_category(category, row.product.contract[1:7], shipped())
    if bare := [_title(row.product) for row in rows if not row.offers]:
        more = f" and {len(bare) - 5} more" if len(bare) > 5 else ""
        yield f"nothing is on offer in {', '.join(bare[:5])}{more}, so no bid with a leg there can win"
    if rows and not any(row.offers and not row.offers[0].price for row in rows):
        yield "no offer is at 0, so there are no primary units; --add-primary adds each product's tranche"


def _what_if(book: OrderBook, before: Clearing, after: Clearing, rows: Sequence[Published]) -> Iterator[dict[str, Any]]:
    for product, change in what_if.changes(book, before, after, (row.product for row in rows)):
        yield _named(product) | change._asdict()


def _named(product: Product) -> dict[str, Any]:
    return product._asdict() | {"category": category_of(product)}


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
    lacking = shown - {offer.product for offer in read.offers if not offer.price} if add_primary else set()
    read.offers.extend(offer for offer in map(_primary, sorted(lacking)) if offer.units)
    book = OrderBook(read.bids + mine.bids, read.offers + mine.offers)
    result = clear(book)
    rows = [row for product, row in published(book, result).items() if product in shown and _wanted(product, only)]
    if only and not rows:
        raise InputError(f"--only: no product with a bid matches {', '.join(only)}")
    report: dict[str, Any] = {
        "products": [
            _named(row.product) | {"units_offered": row.units_offered, "units_sold": row.units_sold, "price": row.price}
            for row in rows
        ],
        "warnings": [*read.warnings, *mine.warnings, *dict.fromkeys(_doubts(rows, lacking))],
    }
    if extra:
        report["what_if"] = list(_what_if(book, clear(OrderBook(read.bids, read.offers)), result, rows))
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
