"""The step between a form and its command: what the command's own dry run says that it would do.

A page's module adds to the review of its own commands:

    @reviews.adds_to(SubmitBids, template="bids_review.html")
    async def figures(visit, command, outcome): ...  # what it returns is `found` in that template
"""

import asyncio
import base64
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, cast

from starlette.responses import Response

from gridclear.messages.base import Command, Outcome
from gridclear.messages.registry import Company
from gridclear.model import Attachment
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime.wire import Envelope
from gridclear_gateway.web import fields, rehearsals, subjects
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.portal import formats, pages
from gridclear_gateway.web.problems import Problem, invalid

Addition = Callable[[Visit, Any, Outcome], Awaitable[object]]
A = TypeVar("A", bound=Addition)

MOST_COMPANIES = 30  # whose positions are read for a command that names none
# These move no money, and can be undone.
UNREVIEWED = frozenset({"agreement.sign", "participant.register", "alerts.set", "reallocation.impose_condition"})
# The field whose value must be typed again.
NAMED = dict.fromkeys(
    (
        *("default.declare", "default.revoke_hedges", "participant.suspend", "wem.participant.suspend"),
        *("auction.default", "auction.close_out"),
    ),
    "participant",
) | {"auction.cancel": "auction"}

_ADDITIONS: dict[type[Command], tuple[Addition, str]] = {}


def adds_to(*kinds: type[Command], template: str) -> Callable[[A], A]:
    def register(addition: A) -> A:
        _ADDITIONS.update(dict.fromkeys(kinds, (addition, template)))
        return addition

    return register


def _name_to_type(command: Command) -> str:
    return str(getattr(command, NAMED[command.tag])) if command.tag in NAMED else ""


def is_due(visit: Visit, command: Command) -> bool:
    is_typed = visit.text("_name").strip() == _name_to_type(command)
    return command.tag not in UNREVIEWED and not (visit.text("_seen") and is_typed)


def _carried(form: fields.Form) -> dict[str, str]:
    """The form, to be posted again. A browser cannot be handed a file."""
    carried = {name: value for name, value in form.items() if isinstance(value, str)}
    if isinstance(file := form.get("file"), Attachment):
        carried |= {"_file_name": file.name, "_file": base64.b64encode(file.content).decode()}
    return {name: value for name, value in carried.items() if name not in ("_key", "_name", "_seen")}


def take_carried_file(visit: Visit) -> None:
    if content := visit.text("_file"):
        try:
            visit.form["file"] = Attachment(name=visit.text("_file_name"), content=base64.b64decode(content))
        except ValueError:
            raise invalid("The file did not arrive whole. Choose it again.") from None
        del visit.form["_file"]


async def _companies(visit: Visit, sent: Envelope) -> tuple[list[Company], int]:
    """Those whose positions to show, and how many more there are."""
    records = visit.gateway.records
    if company := await asyncio.to_thread(rehearsals.company_concerned, records, sent):
        return [company], 0
    names = [row["company"] for row in (await visit.gateway.positions.ranked())[0]] if visit.who.oversees else []
    found = await asyncio.to_thread(lambda: [records.get(directory.COMPANIES, name) for name in names[:MOST_COMPANIES]])
    return [company for company in found if company], len(names[MOST_COMPANIES:])


async def show(visit: Visit, command: Command) -> Response:
    """A refusal is raised."""
    gateway, dispatcher = visit.gateway, visit.gateway.dispatcher
    sent = gateway.market.envelope(command, visit.who.by, user=visit.who.name)
    acted = await asyncio.to_thread(dispatcher.approved_by, sent) or sent
    companies, unread = await _companies(visit, acted)
    rehearsal = await dispatcher.rehearse(sent, companies)
    if refusal := rehearsal.outcome.refusal:
        raise refusal.error()
    shown = cast("Command", acted.message)
    addition, template = _ADDITIONS.get(type(shown), (None, ""))
    name = _name_to_type(command)
    mistyped = Problem(422, "bad_input", f"Type {name} to go on. Nothing was changed.") if visit.text("_seen") else None
    return await pages.render(
        visit,
        "review",
        market=fields.market_of(type(shown), visit.who.market),
        problem=mistyped,
        tag=command.tag,
        about=formats.label(type(shown).__name__),
        entered=[(field, getattr(shown, field.name)) for field in fields.fields_of(type(shown))],
        replaced=await asyncio.to_thread(
            subjects.replaced, gateway.market, gateway.records, shown, market_day(sent.at)
        ),
        rehearsal=rehearsal,
        unread=unread,
        needs=await asyncio.to_thread(dispatcher.approvers, sent),
        addition=template,
        found=addition and await addition(visit, shown, rehearsal.outcome),
        name=name,
        carried=_carried(visit.form),
    )
