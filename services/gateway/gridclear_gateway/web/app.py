"""Puts the API and the portal together."""

import asyncio
import logging
from urllib.parse import urlencode

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from gridclear.errors import InputError, Refusal
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.web import problems
from gridclear_gateway.web.access import Rule, is_api
from gridclear_gateway.web.api import accounts, aemo, commands, live, views
from gridclear_gateway.web.gateway import Gateway
from gridclear_gateway.web.limits import Front
from gridclear_gateway.web.portal import pages, routers
from gridclear_gateway.web.problems import Problem

log = logging.getLogger(__name__)

_EXPECTED = (
    Problem,
    Refusal,
    InputError,
    ValidationError,
    RequestValidationError,
    HTTPException,
    StoreUnavailableError,
)


def _problem(error: Exception) -> Problem:
    if isinstance(error, Problem | Refusal | InputError | ValidationError):
        return Problem.of(error)
    if isinstance(error, RequestValidationError):
        return problems.invalid(*(f"{detail['loc'][-1]}: {detail['msg']}" for detail in error.errors()))
    if isinstance(error, HTTPException):
        code = {404: "not_found", 405: "method_not_allowed"}.get(error.status_code, "bad_request")
        detail = "There is nothing at this address." if error.status_code == 404 else error.detail
        return Problem(error.status_code, code, detail, headers=error.headers)
    if isinstance(error, StoreUnavailableError):
        log.warning("A request could not be served: %s", error)
        return problems.busy("The market cannot be reached just now. Try again, with the same key if you gave one.")
    return Problem(500, "fault", "gridclear met a fault, which is in its log.")


async def _explain(request: Request, error: Exception) -> Response:
    problem = _problem(error)
    if is_api(request):
        return problem.response()
    if problem.status == 401:
        wanted = request.scope["path"] + (f"?{request.query_params}" if request.query_params else "")
        then = f"?{urlencode({'then': wanted})}" if request.method == "GET" and wanted != "/" else ""
        return RedirectResponse(f"/sign-in{then}", 303)
    return pages.problem_page(request, problem)


def require_access_rules(app: FastAPI) -> None:
    for route in app.routes:
        if not (isinstance(route, APIRoute) and any(isinstance(d.call, Rule) for d in route.dependant.dependencies)):
            raise TypeError(f"{route} has no access rule")


def create_app(market: Client, settings: GatewaySettings) -> FastAPI:
    gateway = Gateway(market, settings)
    parts = [live.router, *routers.ALL, accounts.router, aemo.router, commands.router, views.router]
    parts += [commands.generated(gateway), views.generated(gateway)]
    app = FastAPI(routes=[route for part in parts for route in part.routes], openapi_url=None, redirect_slashes=False)
    app.state.gateway, app.state.documents, app.state.describing = gateway, {}, asyncio.Lock()
    app.add_middleware(Front, settings=settings)
    for kind in (*_EXPECTED, Exception):
        app.add_exception_handler(kind, _explain)
    require_access_rules(app)
    return app
