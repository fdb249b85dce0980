"""Renders a page, and gives its template what every page needs."""

import asyncio
import inspect
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from pydantic import ValidationError
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from gridclear.calendars import MARKET_TIME, SYDNEY, Market
from gridclear.errors import InputError, Refusal
from gridclear.messages.base import Outcome, Question
from gridclear.reference import directory
from gridclear.runtime.workspace import LAST_KEY
from gridclear_gateway.deliveries import FAILING, Failing
from gridclear_gateway.records import Query, View
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import Visit, csrf_token
from gridclear_gateway.web.portal import assets, cells, formats, mistakes, navigation, receipts
from gridclear_gateway.web.portal.navigation import Menu, menu
from gridclear_gateway.web.problems import Problem

PAGE_ROWS = 50
REFUSALS = (Problem, Refusal, InputError, ValidationError)


@pass_context
def _when(context: Context, value: str | datetime) -> str:
    return formats.when(value, context["page"].zone)


TEMPLATES = Environment(
    loader=PackageLoader("gridclear_gateway.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters |= {
    name: getattr(formats, name)
    for name in ("label", "field_label", "naming_fields", "tone", "money", "number", "day", "until", "by_look")
}
TEMPLATES.filters |= {"when": _when, "sydney": lambda value: formats.when(value, SYDNEY)}
TEMPLATES.filters |= {"column": formats.PageColumn.parse, "columns_by_look": formats.columns_by_look}
TEMPLATES.filters |= {"change_from": formats.change_from, "row_of": lambda cell: cell.rpartition(".")[0]}
TEMPLATES.filters |= {"badge": cells.badge, "shown": cells.shown, "cells": cells.cells}
TEMPLATES.filters |= {"plot_table": cells.plot_table, "entered": cells.entered, "own_path": formats.own_path}
TEMPLATES.globals |= {"plotly_path": assets.PLOTLY_PATH}
TEMPLATES.tests |= {"begins": str.startswith, "awaiting_a_person": receipts.awaits_a_person}


@dataclass(frozen=True)
class Action:
    """A command as a form."""

    tag: str
    title: str
    about: str
    fields: list[fields.Field]
    asks: bool


@dataclass
class PageContext:
    """What a template knows of the request, as `page`."""

    request: Request
    visit: Visit | None
    zone: tzinfo
    csrf: str = ""
    newest_notice: str = ""
    done: Outcome | None = None  # of the command that led here
    markets: Collection[str] = ()  # that the user has to do with
    failing: Sequence[Failing] = ()
    mistakes: Mapping[str, str] = field(default_factory=dict)  # by the name of a control

    @property
    def who(self) -> Principal | None:
        return self.visit.user if self.visit else None

    @property
    def now(self) -> datetime:
        now: datetime = self.request.app.state.gateway.market.now()
        return now

    @property
    def path(self) -> str:
        return str(self.request.scope["path"])

    @property
    def menu(self) -> Menu:
        return menu(self.who, self.markets or [self.who.market]) if self.who else {}

    @property
    def section(self) -> str:
        paths = (path for links in self.menu.values() for path in links if self.path.startswith(path))
        return max(
            (path for path in paths if path != "/" or self.path.split("/")[1] in ("", "companies")), key=len, default=""
        )

    def mistake(self, *controls: str) -> str:
        return next((self.mistakes[name] for name in controls if name in self.mistakes), "")

    def receipt(self, outcome: Outcome) -> str:
        action = self.action(outcome.do)
        return receipts.sentence(action.title if action else outcome.do, outcome)

    def with_query(self, **changes: object) -> str:
        query = {name: value for name, value in self.request.query_params.items() if name not in ("done", "after")}
        return f"{self.path}?{urlencode({name: value for name, value in (query | changes).items() if value})}"

    def nonce(self) -> str:
        """A form's idempotency key, so that a double click or a reload does nothing twice."""
        return secrets.token_hex(12)

    def action(self, tag: str) -> Action | None:
        """None if the user may not send it."""
        kind = self.visit.gateway.commands.get(tag) if self.visit else None
        if not (kind and self.who and self.who.may(kind)):
            return None
        shown = [
            one for one in fields.fields_of(kind) if self.who.oversees or one.name != "participant" or one.required
        ]
        shown.sort(key=lambda one: (bool(one.columns), not one.required and one.name != "participant"))
        about = formats.naming_fields(" ".join(inspect.cleandoc(kind.__doc__ or "").split()))
        return Action(tag, formats.label(kind.__name__), about, shown, issubclass(kind, Question))


def _respond(page: PageContext, template: str, status: int, values: dict[str, Any]) -> Response:
    if problem := values.get("problem"):
        page.mistakes, values["problem"] = mistakes.by_control(problem), mistakes.in_words(problem)
    return HTMLResponse(
        TEMPLATES.get_template(f"{template}.html").render({"page": page, "problem": None} | values), status
    )


def _surroundings(visit: Visit) -> tuple[set[str], list[Failing]]:
    """The operator hears of everyone's failed deliveries. It blocks."""
    records, who = visit.gateway.records, visit.who
    failing = (Failing.model_validate_json(body) for _, body in records.between(FAILING, "", LAST_KEY, 1_000))
    return navigation.markets_used(records, who), [row for row in failing if who.oversees or row.user == who.name]


async def parties(visit: Visit) -> list[str]:
    """Every participant, for an overseer to choose from."""
    if not visit.who.oversees:
        return []
    found = await asyncio.to_thread(visit.gateway.records.between, directory.PARTICIPANTS, "", LAST_KEY, 5_000)
    return [name for name, _ in found]


async def render(
    visit: Visit, template: str, *, market: Market | None = None, cookie: str = "", **values: Any
) -> Response:
    """With a `problem` among the values, the page carries its status."""
    zone = MARKET_TIME[market or (visit.who.market if visit.user else "NEM")]
    page = PageContext(visit.request, visit, zone, csrf_token(cookie or visit.secret))
    if visit.user:
        page.newest_notice = await visit.gateway.stream.newest()
        page.markets, page.failing = await asyncio.to_thread(_surroundings, visit)
        tag, _, name = visit.request.query_params.get("done", "").partition(":")
        if page.action(tag) and name.isprintable():
            with suppress(Problem):
                page.done = await visit.gateway.outcome(visit.who, tag, name)
    problem = values.get("problem")
    return _respond(page, template, problem.status if problem else 200, values)


def problem_page(request: Request, problem: Problem) -> Response:
    visit: Visit | None = getattr(request.state, "visit", None)
    page = PageContext(request, visit, MARKET_TIME["NEM"], csrf_token(visit.secret) if visit else "")
    response = _respond(page, "problem", problem.status, {"problem": problem})
    response.headers.update(problem.headers)
    return response


def redirect(path: str, **query: str) -> Response:
    """To a path of the portal's own, whatever was asked for."""
    target = formats.own_path(path)
    return RedirectResponse(target + (("&" if "?" in target else "?") + urlencode(query) if query else ""), 303)


class Rows(list[View]):
    """Views for a table, each with its `_key`, and the key that the next page begins after."""

    next: str | None = None


async def rows(
    visit: Visit,
    kind: str,
    *,
    limit: int = PAGE_ROWS,
    effort: int | None = None,
    paged: bool = False,
    newest_first: bool = True,
    prefix: str = "",
    parties: Collection[str] = (),
    test: Callable[[View], object] | None = None,
    **where: str | Collection[str] | None,
) -> Rows:
    """A `paged` table follows the request's `after`. A filter that is empty is no filter."""
    after = visit.request.query_params.get("after", "") if paged else ""
    wanted = {name: [value] if isinstance(value, str) else value for name, value in where.items() if value}
    query = Query(kind, after if after and after.isprintable() else None, prefix, newest_first, wanted, parties, test)
    page = await visit.page(query, limit, effort)
    found = Rows(view | {"_key": key} for key, view in page.rows.items())
    found.next = page.next
    return found
