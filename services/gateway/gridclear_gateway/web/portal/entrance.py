"""The first user's link, signing in and out, and the portal's few static files."""

import asyncio
import secrets
from importlib.resources import files
from typing import Any, cast
from urllib.parse import quote, unquote

from fastapi import APIRouter
from pydantic import ValidationError
from starlette.responses import RedirectResponse, Response

from gridclear.errors import Refusal
from gridclear.runtime.workspace import LAST_KEY
from gridclear_gateway.accounts import digest
from gridclear_gateway.commands import EndSession
from gridclear_gateway.single_sign_on import IdentityProvider, OidcSettings
from gridclear_gateway.tables import USERS
from gridclear_gateway.web import self_service
from gridclear_gateway.web.access import SESSION_COOKIE, VISITOR_COOKIE, Anyone, SignedIn, Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import Problem, invalid, not_found

router = APIRouter(include_in_schema=False)

RETURN_PATH = "/sign-in/return"
ATTEMPT_COOKIE, ATTEMPT_SECONDS = "gridclear_attempt", 600

_NAME_RULE = "A name has up to 64 letters, digits, dots, dashes, underscores and @ signs, and no spaces."
_MEDIA_TYPES = {"portal.css": "text/css", "portal.js": "text/javascript", "icon.svg": "image/svg+xml"}
_STATIC = {name: files("gridclear_gateway.web").joinpath("static", name).read_bytes() for name in _MEDIA_TYPES}


@router.get("/static/{name}")
async def static(visit: Anyone, name: str) -> Response:
    if name not in _STATIC:
        raise not_found("file")
    return Response(_STATIC[name], media_type=_MEDIA_TYPES[name])


def _set_cookie(visit: Visit, response: Response, name: str, value: str, seconds: int | None = None) -> Response:
    secure = (visit.gateway.settings.http_public_url or visit.request.scope["scheme"]).startswith("https")
    response.set_cookie(name, value, seconds, httponly=True, samesite="lax", secure=secure)
    return response


async def _visitors_page(visit: Visit, template: str, **values: Any) -> Response:
    cookie = visit.request.cookies.get(VISITOR_COOKIE, "")
    if not (cookie.isascii() and cookie.isalnum()):
        cookie = secrets.token_hex(16)
    return _set_cookie(visit, await pages.render(visit, template, cookie=cookie, **values), VISITOR_COOKIE, cookie)


def _provider(visit: Visit) -> IdentityProvider | None:
    state = visit.request.app.state
    if not hasattr(state, "provider"):
        state.provider = IdentityProvider(settings) if (settings := OidcSettings.from_environment()).issuer else None
    return cast("IdentityProvider | None", state.provider)


async def _form(visit: Visit, then: str, problem: Problem | None = None, name: str = "") -> Response:
    anyone = await asyncio.to_thread(visit.gateway.records.between, USERS, "", LAST_KEY, 1)
    values = {"then": then, "problem": problem, "name": name, "anyone": anyone, "provider": _provider(visit)}
    return await _visitors_page(visit, "sign_in", **values)


@router.get("/sign-in")
async def sign_in_form(visit: Anyone, then: str = "/") -> Response:
    return await _form(visit, then)


@router.post("/sign-in")
async def sign_in(visit: Anyone) -> Response:
    name, password, code, then = (visit.text(field) for field in ("name", "password", "code", "then"))
    try:
        secret = await self_service.sign_in(visit, name.strip() if name.isprintable() else "", password, code)
    except Refusal as refusal:
        return await _form(visit, then, Problem.of(refusal), name)
    return _set_cookie(visit, pages.redirect(then), SESSION_COOKIE, secret)


def _way_back(visit: Visit) -> tuple[IdentityProvider, str]:
    if (provider := _provider(visit)) is None:
        raise not_found("page")
    return (
        provider,
        f"{(visit.gateway.settings.http_public_url or str(visit.request.base_url)).rstrip('/')}{RETURN_PATH}",
    )


@router.get("/sign-in/provider")
async def go_to_provider(visit: Anyone, then: str = "/") -> Response:
    (provider, back_to), attempt = _way_back(visit), secrets.token_hex(32)
    try:
        response = RedirectResponse(await provider.entrance(attempt, back_to), 303)
    except Refusal as refusal:
        return await _form(visit, then, Problem.of(refusal))
    return _set_cookie(visit, response, ATTEMPT_COOKIE, f"{attempt}.{quote(then[:1000], '')}", ATTEMPT_SECONDS)


@router.get(RETURN_PATH)
async def return_from_provider(visit: Anyone, state: str = "", code: str = "") -> Response:
    provider, back_to = _way_back(visit)
    attempt, _, then = unquote(visit.request.cookies.get(ATTEMPT_COOKIE, "")).partition(".")
    try:
        name, identity = await provider.vouched_for(attempt, back_to, state, code)
        secret = await visit.gateway.accounts.admit(name, identity, *self_service.session_terms(visit))
        response = _set_cookie(visit, pages.redirect(then), SESSION_COOKIE, secret)
    except Refusal as refusal:
        response = await _form(visit, then, Problem.of(refusal))
    response.delete_cookie(ATTEMPT_COOKIE)
    return response


@router.get("/welcome")
async def welcome(visit: Anyone, key: str = "") -> Response:
    try:
        await visit.gateway.accounts.require_invitation(key)
    except Refusal as refusal:
        return await _form(visit, "/", Problem.of(refusal))
    return await _visitors_page(visit, "welcome", key=key, name="")


@router.post("/welcome")
async def make_first_user(visit: Anyone) -> Response:
    key, name, password = visit.text("_key"), visit.text("name").strip(), visit.text("password")
    await visit.gateway.accounts.require_invitation(key)
    try:
        await visit.gateway.accounts.add_first_user(key, name, password)
    except pages.REFUSALS as error:
        problem = invalid(_NAME_RULE) if isinstance(error, ValidationError) else Problem.of(error)
        return await _visitors_page(visit, "welcome", key=key, name=name, problem=problem)
    secret = await self_service.sign_in(visit, name, password)
    return _set_cookie(visit, pages.redirect("/start"), SESSION_COOKIE, secret)


@router.post("/sign-out")
async def sign_out(visit: SignedIn) -> Response:
    await visit.gateway.accounts.send(EndSession(digest=digest(visit.secret)), visit.who.name)
    response = pages.redirect("/sign-in")
    response.delete_cookie(SESSION_COOKIE)
    return response
