"""A route for each command of each service."""

import inspect
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Path
from starlette.responses import JSONResponse, Response

from gridclear.messages.base import Command, Outcome, Question
from gridclear_gateway.web.access import API, CommandInPath, Rule, Sender, SignedIn, Visit
from gridclear_gateway.web.api.contract import shaped
from gridclear_gateway.web.gateway import Gateway

IdempotencyKey = Annotated[
    str | None, Header(max_length=200, description="The same key again gives the first answer, and does nothing.")
]

router = APIRouter(prefix=API, tags=["outcomes"])


def _place_to_ask(do: str, name: str) -> dict[str, str]:
    return {"Location": f"{API}/outcomes/{do}/{name}", "Retry-After": "1"}


def _answer(outcome: Outcome) -> Response:
    if outcome.refusal:
        raise outcome.refusal.error()
    if outcome.status == "pending":
        headers = _place_to_ask(outcome.do, outcome.id)
        return Response(outcome.model_dump_json(), 202, headers, "application/json")
    return Response(outcome.model_dump_json(), media_type="application/json")


@router.get("/outcomes/{do}/{id}", responses={202: {"description": "No answer yet."}})
@shaped(answer=Outcome)
async def get_outcome(
    visit: SignedIn, do: str, id: Annotated[str, Path(pattern=r"^[0-9a-f]{16}-[0-9a-f]{32}$")]
) -> Response:
    """What became of one of your own commands, answered as the command itself would have been."""
    if outcome := await visit.gateway.outcome(visit.who, do, id):
        return _answer(outcome)
    return JSONResponse({"id": id, "do": do, "status": "pending"}, 202, _place_to_ask(do, id))


@router.post("/dry-runs/{tag}", tags=["dry runs"])
@shaped(answer=Outcome)
async def try_command(visit: Sender, tag: str) -> Response:
    """Answer a command as `commands/{tag}` would, from the same body, and change nothing."""
    outcome = await visit.gateway.dry_run(visit.who, await visit.body(CommandInPath.kind(visit)))
    return _answer(outcome) if outcome.refusal else Response(outcome.model_dump_json(), media_type="application/json")


def _add(routes: APIRouter, gateway: Gateway, kind: type[Command]) -> None:
    rule = Rule(lambda who: who.may(kind))

    @shaped(kind, gateway.market.catalogue.result_type(kind), "outcome")
    async def send(visit: Annotated[Visit, Depends(rule)], idempotency_key: IdempotencyKey = None) -> Response:
        return _answer(await gateway.execute(visit.who, await visit.body(kind), idempotency_key))

    about = inspect.cleandoc(kind.__doc__ or "")
    reading = " It changes nothing, so read-only users may ask too." if issubclass(kind, Question) else ""
    routes.add_api_route(
        f"/commands/{kind.tag}",
        send,
        methods=["POST"],
        operation_id=kind.tag,
        summary=kind.tag,
        description=f"{about}\n\nRoles: {', '.join(sorted(kind.roles))}.{reading}",
        tags=[kind.tag.partition(".")[0]],
    )


def generated(gateway: Gateway) -> APIRouter:
    routes = APIRouter(prefix=API)
    for kind in gateway.commands.values():
        _add(routes, gateway, kind)
    return routes
