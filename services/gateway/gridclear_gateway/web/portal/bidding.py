"""Keying bids and offers into a grid of quarter by category, their review, and a file to fill in."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from fastapi import APIRouter, Depends
from pydantic import TypeAdapter
from starlette.responses import Response

from gridclear.files import cells
from gridclear.messages.auction import (
    GetAuctionBoard,
    LodgeSecurity,
    SubmitBids,
    SubmitOffers,
    UploadBids,
    UploadOffers,
    WithdrawSecurity,
)
from gridclear.messages.base import Command, Outcome
from gridclear.messages.controls import VoidAuctionSecurity
from gridclear.nem.units import HIGHEST_PRICE, MOST_UNITS, UnitPrice, Units
from gridclear_gateway.records import View
from gridclear_gateway.web import exports
from gridclear_gateway.web.access import Rule, SignedIn, Visit
from gridclear_gateway.web.portal import pages, reviews
from gridclear_gateway.web.problems import Problem, invalid

router = APIRouter(include_in_schema=False)

Side = Literal["bids", "offers"]
Values = dict[str, str]

MOST_LISTED = 200  # entries that are keyed in beside the grid; more are replaced by file
COLUMNS = ("quarter", "category", "units", "price")
_COMMANDS: dict[Side, type[Command]] = {"bids": SubmitBids, "offers": SubmitOffers}
_UNITS, _PRICE = TypeAdapter(Units), TypeAdapter(UnitPrice)
_FIGURES: dict[str, tuple[Callable[[Decimal], object], str]] = {
    "units": (lambda n: _UNITS.validate_python(cells.whole_number(n)), f"Give whole units, from 1 to {MOST_UNITS:,}."),
    "price": (
        lambda n: str(_PRICE.validate_python(n)),
        f"Give a price from $0 to ${HIGHEST_PRICE:,}, to six decimals.",
    ),
}
_NUMBERED = re.compile(r"(?:Bid|Offer)s? ([0-9, ]+)(?: and more)?: (.*)")


class _MayBid(Rule):
    def takes_large_form(self, visit: Visit) -> bool:
        return True


Bidder = Annotated[Visit, Depends(_MayBid(lambda who: who.may(SubmitBids)))]


class EntryGrid(NamedTuple):
    """A cell's controls are named `2031Q1.VICSA.units`, and those of the list below it `bids.0.units`."""

    products: dict[tuple[str, str], View]
    values: Values
    errors: Values
    linked: int
    quarters: list[str]
    categories: list[str]
    rows: int


async def _products(visit: Visit, auction: str, side: Side) -> dict[tuple[str, str], View]:
    board = await visit.gateway.ask(visit.who, GetAuctionBoard(auction=auction))
    return {(row["quarter"], row["category"]): row for row in board["products"] if side == "bids" or row["units_held"]}


async def lodged(visit: Visit, auction: str, side: Side) -> View | None:
    return next(iter(await pages.rows(visit, f"auction_{side}", prefix=f"{auction}|", participant=visit.who.by)), None)


async def _entries(visit: Visit, auction: str, side: Side) -> list[View]:
    return list(found[side]) if (found := await lodged(visit, auction, side)) else []


def _values(side: Side, entries: Sequence[View], products: dict[tuple[str, str], View]) -> Values:
    """Each product's first entry is in its cell, and any others are in the list."""
    values, listed = Values(), 0
    for entry in (entry for entry in entries if not entry.get("legs")):
        head = f"{entry['quarter']}.{entry['category']}"
        if f"{head}.units" in values or (entry["quarter"], entry["category"]) not in products:
            head, listed = f"{side}.{listed}", listed + 1
        values |= {f"{head}.{column}": str(entry[column]) for column in COLUMNS}
    return values | {"_linked": "yes" if any(entry.get("legs") for entry in entries) else ""}


def _listed(side: Side, values: Values) -> int:
    return next(number for number in range(len(values) + 1) if f"{side}.{number}.units" not in values)


async def _show(
    visit: Visit, id: str, side: Side, values: Values | None, errors: Values, problem: Problem | None = None
) -> Response:
    auction = await visit.view("auctions", id)
    products, entries = await _products(visit, auction["id"], side), await _entries(visit, id, side)
    values = _values(side, entries, products) if values is None else values
    grid = EntryGrid(
        products,
        values,
        errors,
        linked=sum(bool(entry.get("legs")) for entry in entries),
        quarters=sorted({quarter for quarter, _ in products}),
        categories=sorted({category for _, category in products}),
        rows=_listed(side, values),
    )
    return await pages.render(
        visit, "bidding", auction=auction, side=side, grid=grid, most=MOST_LISTED, problem=problem
    )


@router.get("/auction/{id}/entries/{side}")
async def show_grid(visit: Bidder, id: str, side: Side) -> Response:
    return await _show(visit, id, side, None, {})


def _keyed(
    side: Side, values: Values, products: dict[tuple[str, str], View], errors: Values
) -> Iterator[tuple[str, View]]:
    """Each entry, with the start of its controls' names. What is wrong goes in `errors`."""
    heads = {f"{quarter}.{category}": {"quarter": quarter, "category": category} for quarter, category in products}
    for head in (f"{side}.{number}" for number in range(_listed(side, values))):
        heads[head] = {column: values.get(f"{head}.{column}", "") for column in COLUMNS[:2]}
    for head, product in heads.items():
        texts, entry = {column: values.get(f"{head}.{column}", "").strip() for column in _FIGURES}, View(product)
        if not any(texts.values()):
            continue
        errors |= {f"{head}.{column}": f"Choose a {column}." for column, text in product.items() if not text}
        for column, (checked, advice) in _FIGURES.items():
            try:
                entry[column] = checked(cells.number(texts[column]))
            except ValueError:
                errors[f"{head}.{column}"] = advice
        yield head, entry


@router.post("/auction/{id}/entries/{side}")
async def review_grid(visit: Bidder, id: str, side: Side) -> Response:
    """It only leads to the review, whose form sends the command. The review's "Change it" comes back here."""
    products = await _products(visit, (await visit.view("auctions", id))["id"], side)
    if visit.text("_edit"):
        return await _show(
            visit, id, side, _values(side, visit.posted(_COMMANDS[side]).model_dump()[side], products), {}
        )
    values, errors = {name: text for name, text in visit.form.items() if isinstance(text, str)}, Values()
    keyed = dict(_keyed(side, values, products, errors))
    if errors:
        marked = f"{len(errors)} fields need mending" if len(errors) > 1 else "One field needs mending"
        return await _show(visit, id, side, values, errors, invalid(f"{marked}. Nothing was changed."))
    linked = [entry for entry in await _entries(visit, id, side) if entry.get("legs") and values.get("_linked")]
    entries = json.dumps([*keyed.values(), *linked])
    visit.form = {"auction": id, side: entries, "_back": f"/auction/{id}", "_form": f"/auction/{id}/entries/{side}"}
    try:
        return await reviews.show(visit, visit.posted(_COMMANDS[side]))
    except pages.REFUSALS as error:
        if numbered := _NUMBERED.fullmatch((problem := Problem.of(error)).detail):
            places = {int(number) for number in numbered[1].split(",")}
            errors = {f"{head}.units": numbered[2] for place, head in enumerate(keyed, 1) if place in places}
        return await _show(visit, id, side, values, errors, problem)


def legs(entries: Sequence[View]) -> list[View]:
    """A row for each leg. Those of a linked bid share a `link`."""
    return [
        leg | {"entry": number, "price": entry["price"], "link": number if entry.get("legs") else None}
        for number, entry in enumerate(entries, 1)
        for leg in entry.get("legs") or [entry]
    ]


@router.get("/auction/{id}/template/{side}")
async def download_template(visit: SignedIn, id: str, side: Side) -> Response:
    """What is lodged, and a blank row for each other product. Uploaded as it is, it changes nothing."""
    auction = await visit.view("auctions", id)
    products, own = await _products(visit, auction["id"], side), legs(await _entries(visit, id, side))
    rows: list[tuple[Any, ...]] = [
        (leg["quarter"], leg["category"], leg["units"], Decimal(leg["price"]), leg["link"]) for leg in own
    ]
    rows += [(*name, None, None, None) for name in sorted(products.keys() - {row[:2] for row in rows})]
    table: list[Sequence[object]] = [
        ("Quarter", "Category", "Units", "Price", "Link", "On offer", "Last price", "Held")
    ]
    for row in rows:
        about = products.get(row[:2], {})
        last = about.get("last_price")
        table.append((*row, about.get("primary_units"), last and Decimal(last), about.get("units_held")))
    return await exports.download(table, f"{id}-{side}", "csv")


@reviews.adds_to(SubmitBids, SubmitOffers, UploadBids, UploadOffers, template="bidding_review.html")
async def stakes(visit: Visit, command: Command, outcome: Outcome) -> View:
    return View(outcome.result, side="bids" if isinstance(command, SubmitBids | UploadBids) else "offers")


@reviews.adds_to(LodgeSecurity, WithdrawSecurity, VoidAuctionSecurity, template="auction_security_review.html")
async def cover(visit: Visit, command: Command, outcome: Outcome) -> View:
    account = outcome.result
    return View(account, margin=Decimal(account["cash_security"]) - Decimal(account["exposure"]))
