"""The settlements residue auction: one's own sealed bids and offers, holdings, and everyone's results."""

import base64
from io import BytesIO
from itertools import accumulate
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.messages.auction import GetPortfolio, GetPublication, GetUnitHistory
from gridclear_gateway.records import View
from gridclear_gateway.web import exports, fields
from gridclear_gateway.web.access import SignedIn
from gridclear_gateway.web.portal import charts, pages
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

MOST_EDITED = 40  # entries; more are replaced by file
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
        categories=names,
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


def _history_chart(category: str, history: list[View]) -> charts.Chart | None:
    """Each quarter has a strip, with a step for each of its tranches, and its payout as a level across it."""
    if not history:
        return None
    series = []
    for place, row in enumerate(history):
        for one in row["prices"]:
            ends = (place + (one["tranche"] - back) / 12 for back in (1, 0))
            series.append(charts.ChartSeries("Tranche price", "main", [(at, float(one["price"])) for at in ends]))
        if paid := row["payout"]:
            name, style = ("Paid a unit", "region-1") if paid["complete"] else ("Paid so far", "limit")
            series.append(charts.ChartSeries(name, style, [(at, float(paid["per_unit"])) for at in (place, place + 1)]))
    chart = charts.curves(f"{category}: what a unit cost, and what it paid", series, len(history))
    paths: dict[tuple[str, str], str] = {}
    for line in chart.lines:  # one entry in the legend for each kind
        paths[line.name, line.style] = paths.get((line.name, line.style), "") + line.path
    chart.lines = [charts.ChartLine(name, style, path, "") for (name, style), path in paths.items()]
    width, every = chart.marks[0].place / len(history), 1 + len(history) // 13
    chart.x_ticks = [charts.Tick((n + 0.5) * width, row["quarter"]) for n, row in enumerate(history)][::every]
    chart.marks = []
    return chart


def _submission(lodged: list[View], side: str) -> View | None:
    """With each entry numbered, and as the values of a form if a form can hold them."""
    if not lodged:
        return None
    entries = lodged[0][side]
    editable = len(entries) <= MOST_EDITED and not any(entry.get("legs") for entry in entries)
    legs = [
        {"entry": number, "price": entry["price"]} | leg
        for number, entry in enumerate(entries[:MOST_SHOWN], 1)
        for leg in entry.get("legs") or [entry]
    ]
    return lodged[0] | {
        "count": len(entries),
        "legs": legs,
        "form": fields.flattened({side: entries}) if editable else {},
    }


@router.get("/auction/{id}")
async def show_auction(visit: SignedIn, id: str) -> Response:
    auction, own = await visit.view("auctions", id), f"{id}|"
    return await pages.render(
        visit,
        "auction",
        auction=auction,
        bids=_submission(await pages.rows(visit, "auction_bids", prefix=own, participant=visit.who.by), "bids"),
        offers=_submission(await pages.rows(visit, "auction_offers", prefix=own, participant=visit.who.by), "offers"),
        awards=[
            award | {"participant": row["participant"]}
            for row in await pages.rows(visit, "auction_awards", limit=200, auction=id, newest_first=False)
            for award in row["awards"]
        ][:MOST_SHOWN],
        results=await pages.rows(visit, "auction_results", limit=MOST_SHOWN, prefix=own, newest_first=False),
    )


def _curve(name: str, style: str, steps: list[View]) -> charts.ChartSeries:
    starts = list(accumulate((step["units"] for step in steps), initial=0))
    prices = [float(step["price"]) for step in (*steps, *steps[-1:])]
    return charts.ChartSeries(name, style, list(zip(starts, prices, strict=False)), stepped=True)


@router.get("/auction/results/{key}")
async def show_result(visit: SignedIn, key: str) -> Response:
    result = await visit.view("auction_results", key)
    series = [_curve("Bids", "main", result["bids"]), _curve("Offers", "region-1", result["offers"])]
    if supply := series[1].points:  # beyond the last offer there is nothing at any price
        top = max(price for one in series for _, price in one.points)
        series[1] = series[1]._replace(points=[*supply, (supply[-1][0], top)])
    series.append(
        charts.ChartSeries(
            "Clearing price", "limit", [(at, float(result["price"])) for at in (0, result["units_sold"])]
        )
    )
    chart = charts.curves("Price of a unit against units bid and offered", series, result["units_sold"])
    return await pages.render(visit, "result", result=result, chart=chart)


@router.get("/auction/{id}/publication")
async def download_publication(visit: SignedIn, id: str) -> Response:
    auction = await visit.view("auctions", id)
    published = await visit.gateway.ask(visit.who, GetPublication(auction=auction["id"]))
    with ZipFile(content := BytesIO(), "w", ZIP_DEFLATED) as archive:
        for file in published["files"]:
            archive.writestr(file["name"], base64.b64decode(file["content"]))
    return exports.attachment(content.getvalue(), f"{id}.zip", "application/zip")
