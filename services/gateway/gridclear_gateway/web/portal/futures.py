"""Futures offset arrangements and their daily invoices."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.web.access import SignedIn
from gridclear_gateway.web.portal import pages

router = APIRouter(include_in_schema=False)


@router.get("/futures")
async def list_arrangements(visit: SignedIn) -> Response:
    return await pages.render(
        visit,
        "futures",
        arrangements=await pages.rows(visit, "futures_arrangements", paged=True),
        unpaid=await pages.rows(visit, "futures_invoices", status=("open", "overdue")),
    )


@router.get("/futures/{id}")
async def show_arrangement(visit: SignedIn, id: str) -> Response:
    arrangement = await visit.view("futures_arrangements", id)
    owner = [arrangement["participant"]]
    return await pages.render(
        visit,
        "arrangement",
        arrangement=arrangement,
        accounts=await pages.rows(visit, "futures_accounts", prefix=id, arrangement=id),
        invoices=await pages.rows(visit, "futures_invoices", paged=True, parties=owner, arrangement=id),
        prices=await pages.rows(visit, "futures_prices", limit=10, prefix=f"{arrangement['contract']}|"),
    )
