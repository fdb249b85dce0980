"""Routes for each view of each service, under the one visibility rule."""

import inspect
from typing import Annotated, Any, Literal

from fastapi import APIRouter
from fastapi import Query as Parameter
from pydantic import BaseModel
from starlette.responses import JSONResponse, Response

from gridclear import statement_table
from gridclear.messages.settlement import ExplainLine, Statement
from gridclear.nem.workings import Working
from gridclear_gateway.records import Query
from gridclear_gateway.web import exports
from gridclear_gateway.web.access import API, SignedIn, Visit
from gridclear_gateway.web.api.contract import shaped
from gridclear_gateway.web.gateway import Gateway
from gridclear_gateway.web.problems import Problem, invalid, not_found

EFFORT = 5_000  # rows looked at for one page

_PLAIN = {"max_length": 300, "pattern": r"^[^\x00-\x1f]*$"}
_PAGING = ("after", "limit", "prefix", "order", "party", "format")


def _text(description: str) -> Any:
    return Parameter(description=description, **_PLAIN)  # type: ignore[arg-type]


After = Annotated[str | None, _text("The `next` of the page before.")]
Prefix = Annotated[str, _text("Only the keys that begin with this.")]
Party = Annotated[str | None, _text("Only what is addressed to this participant or company.")]
Limit = Annotated[int, Parameter(ge=1, le=1000)]

router = APIRouter(prefix=API, tags=["exports"])


def _filters(visit: Visit, model: type[BaseModel]) -> dict[str, list[str]]:
    given = visit.request.query_params
    names = [name for name in given if name not in _PAGING]
    if unknown := [name for name in names if name not in model.model_fields]:
        raise invalid(f"{unknown[0][:60]}: there is no such field. The fields are {', '.join(model.model_fields)}.")
    return {name: given.getlist(name) for name in names}


@router.get("/exports/views/{kind}", response_class=Response, responses=exports.RESPONSES)
async def export_view(
    visit: SignedIn, kind: str, format: exports.Format = "csv", prefix: Prefix = "", party: Party = None
) -> Response:
    """A view's rows as a file. It takes the view's filters."""
    if (model := visit.gateway.views.get(kind)) is None:
        raise not_found("view")
    query = Query(kind, prefix=prefix, where=_filters(visit, model), parties=[party] if party else ())
    page = await visit.page(query, exports.MOST_ROWS)
    if page.next:
        raise Problem(422, "too_many_rows", f"An export holds {exports.MOST_ROWS:,} rows. Filter it, or page the view.")
    return await exports.download(exports.table(model, page.rows.values()), kind, format)


@router.get("/exports/statements/{id}", response_class=Response, responses=exports.RESPONSES)
async def export_statement(
    visit: SignedIn, id: str, format: exports.Format = "csv", line: Annotated[int | None, Parameter(ge=1)] = None
) -> Response:
    """A statement's lines as a file, or with `line`, that line's intervals."""
    statement = Statement.model_validate(await visit.view("statements", id))
    if line is None:
        return await exports.download(statement_table.rows(statement), statement.id, format)
    explained = await visit.gateway.ask(visit.who, ExplainLine(statement=statement.id, line=line))
    return await exports.download(exports.table(Working, explained["intervals"]), f"{statement.id}.{line}", format)


def _add(routes: APIRouter, kind: str, model: type[BaseModel]) -> None:
    @shaped(answer=model, envelope="page")
    async def list_rows(
        visit: SignedIn,
        after: After = None,
        limit: Limit = 100,
        order: Literal["asc", "desc"] = "asc",
        prefix: Prefix = "",
        party: Party = None,
    ) -> Response:
        query = Query(kind, after, prefix, order == "desc", _filters(visit, model), [party] if party else ())
        page = await visit.page(query, limit, EFFORT)
        return JSONResponse({"items": [{"key": key, "data": row} for key, row in page.rows.items()], "next": page.next})

    @shaped(answer=model)
    async def get_row(visit: SignedIn, key: str) -> Response:
        return JSONResponse(await visit.view(kind, key))

    filters = [{"name": n, "in": "query", "schema": {"type": "string"}} for n in model.model_fields if n not in _PAGING]
    about = inspect.cleandoc(vars(model).get("__doc__") or "")
    routes.add_api_route(
        f"/{kind}",
        list_rows,
        operation_id=f"{kind}.list",
        summary=f"List {kind}",
        description=f"{about}\n\nIn key order; go on until `next` is null. Any field is a filter.".strip(),
        openapi_extra={"parameters": filters},
    )
    routes.add_api_route(f"/{kind}/{{key:path}}", get_row, operation_id=f"{kind}.row", summary=f"One of {kind}")


def generated(gateway: Gateway) -> APIRouter:
    routes = APIRouter(prefix=f"{API}/views", tags=["views"])
    for kind, model in gateway.views.items():
        _add(routes, kind, model)
    return routes
