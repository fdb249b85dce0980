"""The settlements residue auction: one's own sealed bids and offers, holdings, and everyone's results."""

import base64
from decimal import Decimal
from io import BytesIO
from itertools import accumulate
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.messages.auction import GetPortfolio, GetPublication, GetUnitHistory
from gridclear_gateway.records import View
from gridclear_gateway.web import exports
from gridclear_gateway.web.access import SignedIn, Visit
from gridclear_gateway.web.portal import bidding, formats, pages, plots
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)
router.routes.extend(bidding.router.routes)

MOST_SHOWN = 500


@router.get("/auction")
async def list_auctions(visit: SignedIn, category: str = "") -> Response:
    trades = visit.who.side == "participant" and visit.who.market == "NEM"
    history, portfolio, unanswered = [], None, False
    try:
        if trades or visit.who.oversees:
            history = (await visit.gateway.ask(visit.who, GetUnitHistory()))["products"]
        if trades:
            portfolio = await visit.gateway.ask(visit.who, GetPortfolio())
    except Problem:  # the rest of the page is read from views, and needs no service
        unanswered = True
    names = sorted({row["category"] for row in history})
    category = category if category in names else next(iter(names), "")
    history = [row for row in history if row["category"] == category]
    return await pages.render(
        visit,
        "auctions",
        portfolio=portfolio,
        unanswered=unanswered,
        categories={name: name for name in names},
        category=category,
        history=_tranches(history),
        chart=_history_chart(category, history),
        assignments=await pages.rows(visit, "auction_assignments", status="proposed"),
        auctions=await pages.rows(visit, "auctions"),
        margins=await pages.rows(visit, "auction_margins"),
        accounts=await pages.rows(visit, "auction_accounts", limit=200, newest_first=False),
        holdings=await pages.rows(visit, "auction_holdings", paged=True, newest_first=False),
        invoices=await pages.rows(visit, "auction_invoices", limit=20),
        residue=await pages.rows(visit, "auction_residue", limit=12),
    )


def _tranches(history: list[View]) -> list[View]:
    rows = []
    for row in history:
        payout = row["payout"] or {}
        covers = payout and ("The whole quarter" if payout["complete"] else f"Part, up to {payout['until']}")
        paid = {"quarter": row["quarter"], "paid": payout.get("per_unit"), "covers": covers or None}
        rows += [paid | tranche for tranche in row["prices"] or [{"contract": None, "price": None}]]
    return rows[:MOST_SHOWN]


def _history_chart(category: str, history: list[View]) -> plots.Plot | None:
    """Each quarter's payout is a bar, and each of its tranches a dot."""
    paid = [(row["quarter"], row["payout"] or {}) for row in history]
    traces = [
        plots.bars(
            name, [(quarter, one["per_unit"] if one.get("complete") is whole else None) for quarter, one in paid], style
        )
        for name, style, whole in (("Paid a unit", "region-1", True), ("Paid so far", "dim", False))
        if any(one.get("complete") is whole for _, one in paid)
    ]
    prices = [
        (row["quarter"], one["price"], f"Tranche {one['tranche']}: {formats.money(one['price'])}")
        for row in history
        for one in row["prices"]
    ]
    title, traces = f"{category}: what a unit cost, and what it paid", [*traces, plots.dots("Tranche price", prices)]
    return plots.Plot(title, traces, across="Quarter", stacked=True) if history else None


async def _submission(visit: Visit, auction: str, side: bidding.Side) -> View | None:
    if (lodged := await bidding.lodged(visit, auction, side)) is None:
        return None
    return lodged | {"count": len(lodged[side]), "legs": bidding.legs(lodged[side][:MOST_SHOWN])}


@router.get("/auction/{id}")
async def show_auction(visit: SignedIn, id: str) -> Response:
    auction, own = await visit.view("auctions", id), f"{id}|"
    categories, primary = sorted({lot["category"] for lot in auction["products"]}), dict[str, View]()
    for lot in auction["products"]:
        primary.setdefault(lot["contract"], dict.fromkeys(categories) | lot)[lot["category"]] = lot["primary_units"]
    return await pages.render(
        visit,
        "auction",
        auction=auction,
        primary=list(primary.values()),
        primary_columns=["quarter", "contract", *(f"{name}|{name}|number" for name in categories)],
        bids=await _submission(visit, id, "bids"),
        offers=await _submission(visit, id, "offers"),
        awards=[
            award | {"participant": row["participant"]}
            for row in await pages.rows(visit, "auction_awards", limit=200, auction=id, newest_first=False)
            for award in row["awards"]
        ][:MOST_SHOWN],
        results=await pages.rows(visit, "auction_results", limit=MOST_SHOWN, prefix=own, newest_first=False),
    )


def _curve(steps: list[View]) -> list[plots.Point]:
    starts = accumulate((step["units"] for step in steps), initial=0)
    return list(zip(starts, (step["price"] for step in (*steps, *steps[-1:])), strict=False))


@router.get("/auction/results/{key}")
async def show_result(visit: SignedIn, key: str) -> Response:
    result = await visit.view("auction_results", key)
    demand, supply, sold = _curve(result["bids"]), _curve(result["offers"]), result["units_sold"]
    if supply:  # beyond the last offer there is nothing at any price
        supply.append((supply[-1][0], max((price for _, price in demand + supply), key=Decimal)))
    traces = [
        plots.line("Bids", demand, stepped=True),
        plots.line("Offers", supply, "region-1", stepped=True),
        plots.line("Clearing price", [(at, result["price"]) for at in (0, sold)], "limit"),
    ]
    marks = [plots.Marker(sold, f"{sold:,} sold")]
    chart = plots.Plot("Price of a unit against units bid and offered", traces, across="Units", marks=marks)
    return await pages.render(visit, "result", result=result, chart=chart)


@router.get("/auction/{id}/publication")
async def download_publication(visit: SignedIn, id: str) -> Response:
    auction = await visit.view("auctions", id)
    published = await visit.gateway.ask(visit.who, GetPublication(auction=auction["id"]))
    with ZipFile(content := BytesIO(), "w", ZIP_DEFLATED) as archive:
        for file in published["files"]:
            archive.writestr(file["name"], base64.b64decode(file["content"]))
    return exports.attachment(content.getvalue(), f"{id}.zip", "application/zip")
