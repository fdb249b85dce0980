"""Signing in and out, and the portal's few static files."""

import asyncio
import secrets
from importlib.resources import files

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.errors import Refusal
from gridclear.runtime.workspace import LAST_KEY
from gridclear_gateway.accounts import digest
from gridclear_gateway.commands import EndSession
from gridclear_gateway.tables import USERS
from gridclear_gateway.web import self_service
from gridclear_gateway.web.access import SESSION_COOKIE, VISITOR_COOKIE, Anyone, SignedIn, Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import Problem, not_found

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {"portal.css": "text/css", "portal.js": "text/javascript", "icon.svg": "image/svg+xml"}
_STATIC = {name: files("gridclear_gateway.web").joinpath("static", name).read_bytes() for name in _MEDIA_TYPES}


@router.get("/static/{name}")
async def static(visit: Anyone, name: str) -> Response:
    if name not in _STATIC:
        raise not_found("file")
    return Response(_STATIC[name], media_type=_MEDIA_TYPES[name])


def _set_cookie(visit: Visit, response: Response, name: str, value: str) -> Response:
    secure = (visit.gateway.settings.http_public_url or visit.request.scope["scheme"]).startswith("https")
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=secure)
    return response


async def _form(visit: Visit, then: str, problem: Problem | None = None, name: str = "") -> Response:
    cookie = visit.request.cookies.get(VISITOR_COOKIE, "")
    if not (cookie.isascii() and cookie.isalnum()):
        cookie = secrets.token_hex(16)
    anyone = await asyncio.to_thread(visit.gateway.records.between, USERS, "", LAST_KEY, 1)
    page = await pages.render(visit, "sign_in", cookie=cookie, then=then, problem=problem, name=name, anyone=anyone)
    return _set_cookie(visit, page, VISITOR_COOKIE, cookie)


@router.get("/sign-in")
async def sign_in_form(visit: Anyone, then: str = "/") -> Response:
    return await _form(visit, then)


@router.post("/sign-in")
async def sign_in(visit: Anyone) -> Response:
    name, password, then = (visit.text(field) for field in ("name", "password", "then"))
    try:
        secret = await self_service.sign_in(visit, name.strip() if name.isprintable() else "", password)
    except Refusal as refusal:
        return await _form(visit, then, Problem.of(refusal), name)
    return _set_cookie(visit, pages.redirect(then), SESSION_COOKIE, secret)


@router.post("/sign-out")
async def sign_out(visit: SignedIn) -> Response:
    await visit.gateway.accounts.send(EndSession(digest=digest(visit.secret)), visit.who.name)
    response = pages.redirect("/sign-in")
    response.delete_cookie(SESSION_COOKIE)
    return response
