"""Access rules. Every route takes its `Visit` from one of these, and the app will not start with one that does not.

A token opens the API. A session's cookie opens the portal, where each form carries a CSRF token, and the API for GET.
"""

import asyncio
import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException
from starlette.types import Message

from gridclear.calendars import MARKET_TIME
from gridclear.messages.base import Command
from gridclear.model import Attachment
from gridclear_gateway.records import Page, Query, View
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.web import fields, limits
from gridclear_gateway.web.gateway import Gateway
from gridclear_gateway.web.problems import Problem, not_found

M = TypeVar("M", bound=BaseModel)

API = "/api/v1"
SESSION_COOKIE, VISITOR_COOKIE = "gridclear_session", "gridclear_visitor"
FORM_FIELDS = 2_000
SIGN_IN_BYTES = 8 * 1024


def is_api(request: Request) -> bool:
    return bool(request.scope["path"].startswith("/api/"))


def csrf_token(cookie: str) -> str:
    return hmac.new(cookie.encode(), b"csrf", "sha256").hexdigest()


@dataclass
class Visit:
    """One request, and who made it."""

    request: Request
    gateway: Gateway
    user: Principal | None = None
    secret: str = field(default="", repr=False)
    by_session: bool = False
    form: fields.Form = field(default_factory=dict, repr=False)

    @property
    def who(self) -> Principal:
        assert self.user is not None
        return self.user

    async def identify(self) -> Principal | None:
        return await asyncio.to_thread(self.gateway.accounts.identify, self.secret, self.by_session)

    async def page(self, query: Query, limit: int, effort: int | None = None) -> Page:
        return await asyncio.to_thread(self.gateway.records.page, self.who, query, limit, effort)

    async def view(self, kind: str, key: str) -> View:
        view = await asyncio.to_thread(self.gateway.records.view, self.who, kind, key) if key.isprintable() else None
        if view is None:
            raise not_found("record")
        return view

    async def _body(self, large: bool) -> bytes:
        gateway, holder = self.gateway, self.user.name if self.user else ""
        if large:
            room_for_base64 = gateway.largest_file // 3 + limits.SMALL_BODY
            return await limits.read_body(
                self.request, gateway.largest_file, gateway.large_bodies, holder, room_for_base64
            )
        limit = limits.SMALL_BODY if self.user else SIGN_IN_BYTES
        return await limits.read_body(self.request, limit, gateway.large_bodies, holder)

    async def read_form(self, large: bool = False) -> None:
        body = await self._body(large)

        async def again() -> Message:
            return {"type": "http.request", "body": body}

        try:
            replayed = Request(self.request.scope, again)
            async with replayed.form(max_files=4, max_fields=FORM_FIELDS, max_part_size=len(body) + 1) as form:
                for name, value in form.multi_items():
                    if not isinstance(value, UploadFile):
                        self.form[name] = value
                    elif value.filename:
                        self.form[name] = Attachment(name=value.filename[-200:], content=await value.read())
        except (MultiPartException, ValueError, LookupError):
            raise Problem(400, "bad_form", "The form cannot be read.") from None

    def parsed(self, model: type[M], document: Any) -> M:
        """A time without an offset is in the time of the market that the command is for."""
        parsed = model.model_validate(document, context={"zone": MARKET_TIME[fields.market_of(model, self.who.market)]})
        largest = self.gateway.largest_file
        if any(isinstance(value, Attachment) and len(value.content) > largest for _, value in parsed):
            raise limits.too_large(largest)
        return parsed

    def text(self, control: str) -> str:
        return value if isinstance(value := self.form.get(control), str) else ""

    def posted(self, model: type[M]) -> M:
        return self.parsed(model, fields.document(model, self.form))

    async def body(self, model: type[M]) -> M:
        """What an API client sent: JSON, or for a file, a multipart form."""
        large = fields.may_be_large(model)
        if self.request.headers.get("content-type", "").lower().startswith("multipart/"):
            await self.read_form(large)
            return self.posted(model)
        raw = await self._body(large)
        return self.parsed(model, limits.parse_json(raw) if raw.strip() else {})


class Rule:
    """A route's access rule, as a dependency. With `allows` None the route is open to all."""

    def __init__(self, allows: Callable[[Principal], bool] | None) -> None:
        self._allows = allows

    def admits(self, visit: Visit) -> bool:
        return self._allows is None or self._allows(visit.who)

    def takes_large_form(self, visit: Visit) -> bool:
        return False

    async def __call__(self, request: Request) -> Visit:
        visit = request.state.visit = Visit(request, request.app.state.gateway)
        changes = request.method not in ("GET", "HEAD")
        if self._allows is not None:
            await _sign(visit, changes)
            if not self.admits(visit):
                raise Problem(403, "not_permitted", "Your role does not allow this.")
        if changes and not is_api(request):
            await visit.read_form(self.takes_large_form(visit))
            _check_csrf(visit, visit.secret if visit.user else request.cookies.get(VISITOR_COOKIE, ""))
        return visit


class CommandInPath(Rule):
    """Open to those who may send the command that the path's `tag` names."""

    def __init__(self) -> None:
        super().__init__(lambda _: True)

    @staticmethod
    def kind(visit: Visit) -> type[Command]:
        if (kind := visit.gateway.commands.get(visit.request.path_params["tag"])) is None:
            raise not_found("command")
        return kind

    def admits(self, visit: Visit) -> bool:
        return visit.who.may(self.kind(visit))

    def takes_large_form(self, visit: Visit) -> bool:
        return fields.may_be_large(self.kind(visit))


async def _sign(visit: Visit, changes: bool) -> None:
    request = visit.request
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if is_api(request) and scheme.lower() == "bearer":
        visit.secret = token.strip()
    elif not (is_api(request) and changes):
        visit.secret, visit.by_session = request.cookies.get(SESSION_COOKIE, ""), True
    if not visit.secret or (user := await visit.identify()) is None:
        detail = "Send a current token as `Authorization: Bearer ...`."
        raise Problem(401, "not_signed_in", detail, headers={"WWW-Authenticate": "Bearer"})
    visit.user = user
    visit.gateway.rate.spend(user.name)


def _check_csrf(visit: Visit, cookie: str) -> None:
    given = visit.form.pop("_csrf", "")
    genuine = cookie and isinstance(given, str) and given.isascii() and hmac.compare_digest(given, csrf_token(cookie))
    if not genuine or visit.request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise Problem(403, "csrf", "This form did not come from the portal, or is out of date. Load the page again.")


Anyone = Annotated[Visit, Depends(Rule(None))]
SignedIn = Annotated[Visit, Depends(Rule(lambda _: True))]
# A token that is read-only cannot be used to make one that is not, or to send notices somewhere.
AccountHolder = Annotated[Visit, Depends(Rule(lambda who: not who.limited))]
Overseer = Annotated[Visit, Depends(Rule(lambda who: who.oversees))]
Operator = Annotated[Visit, Depends(Rule(lambda who: who.role == "operator"))]
Sender = Annotated[Visit, Depends(CommandInPath())]
