"""Positions, the event stream, and the API's own descriptions."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Path, Query, Request
from pydantic_core import to_json
from starlette.responses import JSONResponse, Response, StreamingResponse

from gridclear.calendars import Market
from gridclear.messages.prudentials import Position
from gridclear.model import OPERATOR, Model
from gridclear_gateway.asyncapi import asyncapi
from gridclear_gateway.records import View
from gridclear_gateway.web.access import API, Anyone, Overseer, SignedIn, Visit
from gridclear_gateway.web.api.contract import openapi, shaped
from gridclear_gateway.web.problems import not_found

router = APIRouter(prefix=API, tags=["live"])

_NUMBER = r"^[0-9]{1,12}$"
CompanyId = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.\-]{0,63}$")]


class LivePosition(Position, extra="allow"):
    """`stale` unless prudentials, feeds and the live cache are all known to be up to date."""

    stale: bool


class Ranking(Model):
    items: list[Position]
    total: int
    stale: bool


async def position_of(visit: Visit, company: str) -> View | None:
    return await visit.gateway.positions.of(company) if visit.who.sees((company, OPERATOR)) else None


@router.get("/positions/{company}")
@shaped(answer=LivePosition)
async def get_position(visit: SignedIn, company: CompanyId) -> Response:
    """A company's position now."""
    if (position := await position_of(visit, company)) is None:
        raise not_found("position")
    return JSONResponse(position)


@router.get("/positions")
@shaped(answer=Ranking)
async def rank_positions(
    visit: Overseer,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    offset: Annotated[int, Query(ge=0)] = 0,
    status: Literal["ok", "warning", "breached"] | None = None,
    market: Market | None = None,
) -> Response:
    """Every company, thinnest trading margin first. For the operator."""
    page = await visit.gateway.positions.page(offset, limit, status, market)
    ranking = {"items": page.rows, "total": page.found, "stale": page.stale}
    return Response(to_json(ranking), media_type="application/json")


@router.get("/events", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_events(
    visit: SignedIn,
    after: Annotated[str | None, Query(pattern=_NUMBER, description="Begin after this notice; else now.")] = None,
    last_event_id: Annotated[str | None, Header(pattern=_NUMBER)] = None,
) -> Response:
    """Server-sent events: `notice`, `position`, and `status`, which says whether positions are stale."""
    stream = visit.gateway.stream
    start = last_event_id or after or await stream.newest()

    async def still_allowed() -> bool:
        return await visit.identify() is not None

    events = stream.events(visit.who, start.zfill(12), still_allowed)
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _document(request: Request, name: str) -> Response:
    """Each takes a second or so to make, so it is made once, and by one request."""
    app = request.app
    async with app.state.describing:
        if name not in app.state.documents:
            catalogue = app.state.gateway.market.catalogue
            made = await asyncio.to_thread(lambda: openapi(app) if name == "openapi" else asyncapi(catalogue))
            app.state.documents[name] = JSONResponse(made).body
    return Response(app.state.documents[name], media_type="application/json")


@router.get("/openapi.json", include_in_schema=False)
async def get_openapi(visit: Anyone) -> Response:
    return await _document(visit.request, "openapi")


@router.get("/asyncapi.json", include_in_schema=False)
async def get_asyncapi(visit: Anyone) -> Response:
    return await _document(visit.request, "asyncapi")
