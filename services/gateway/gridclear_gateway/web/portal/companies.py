"""What each page about one company starts from."""

import json
from decimal import Decimal
from typing import Any

from gridclear.messages.base import Command
from gridclear.runtime.changes import StoreUnavailableError
from gridclear_gateway.records import View
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import Problem

KEPT_ANSWERS = 48


def with_use(position: View) -> View:
    """Adds the percentage of a positive limit that is used, and a standing that is `ok` only if it can be trusted."""
    doubt = "incomplete" if not position["complete"] else "stale" if position["stale"] else None
    position = position | {"standing": doubt if doubt and position["status"] == "ok" else position["status"]}
    limit = Decimal(position["trading_limit"])
    return position | {"used": max(int(100 * Decimal(position["outstandings"]) / limit), 0) if limit > 0 else None}


async def company_of(visit: Visit, name: str) -> View:
    """The company, with its position and the names that its rows are addressed to."""
    company = await visit.view("companies", name)
    late = [feed for feed in await pages.rows(visit, "price_feed") if feed["late"] and company["market"] == "NEM"]
    company = company | {"late": late}
    people = await pages.rows(visit, "participants", parties=[name], newest_first=False)
    position = await visit.gateway.positions.of(name)
    return company | {
        "name": next((row["name"] for row in people if row["name"]), ""),
        "bids_at_auction": any(one["kind"].startswith("auction") for row in people for one in row["agreements"]),
        "parties": list({name, *company["participants"]}),
        "acting": company["participants"][0] if visit.who.oversees else visit.who.by,
        "position": position and with_use(position),
    }


def refused_or_absent(problem: Problem | None, was_asked: bool) -> tuple[Problem | None, str]:
    """A page that has nothing to show yet says why in its place. Only what the user asked for can be refused."""
    return (None, problem.detail) if problem and problem.status == 409 and not was_asked else (problem, "")


async def panel(visit: Visit, question: Command, *depends_on: object) -> tuple[Any, str]:
    """An answer, or why there is none. It is kept while what it depends on stands, since open pages keep asking."""
    answers = visit.gateway.answers
    name = json.dumps([visit.who.by, question.tag, question.model_dump_json(), depends_on])
    if name not in answers:
        try:
            answers[name] = await visit.gateway.ask(visit.who, question)
        except pages.REFUSALS as error:
            return None, Problem.of(error).detail
        except StoreUnavailableError:  # the rest of the page can still be shown
            return None, "It cannot be worked out just now."
        if len(answers) > KEPT_ANSWERS:
            answers.popitem(last=False)
    return answers[name], ""
