"""Reallocations, with the effect on the user's own margin shown before it commits to one."""

from collections.abc import Sequence

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.messages.base import Command, Outcome
from gridclear.messages.outlook import PricePath, WhatIf
from gridclear.messages.reallocations import ReverseReallocation, SubmitReallocation, UploadReallocations
from gridclear.nem.terms import ReallocationTerms
from gridclear_gateway.records import View
from gridclear_gateway.web.access import SignedIn, Visit
from gridclear_gateway.web.portal import pages, plots, reviews
from gridclear_gateway.web.portal.plots import Plot
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

KIND = "reallocations"
MOST_EFFECTS = 10  # of one file; each takes two forecasts


def _terms(view: View) -> ReallocationTerms:
    return ReallocationTerms.model_validate({name: view[name] for name in ReallocationTerms.model_fields})


def _lodged(outcome: Outcome) -> list[ReallocationTerms]:
    return [_terms(request) for request in outcome.result.get("requests", [outcome.result])]


def _profile(terms: ReallocationTerms) -> Plot | None:
    if len(set(terms.values)) < 2:
        return None
    minutes = range(0, 1440, 1440 // len(terms.values))
    shape = plots.bars("Value", zip((f"{at // 60:02}:{at % 60:02}" for at in minutes), terms.values, strict=True))
    return Plot("Each period of a day", [shape], unit="$" if terms.agreement == "$" else "MWh", across="Period from")


async def proposed_by(visit: Visit, command: Command) -> list[ReallocationTerms]:
    """The requests that a command would lodge, if any, from its dry run. A refusal is raised."""
    if not isinstance(command, SubmitReallocation | UploadReallocations | ReverseReallocation):
        return []
    if (outcome := await visit.gateway.dry_run(visit.who, command)).refusal:
        raise outcome.refusal.error()
    return _lodged(outcome)


async def effects(visit: Visit, proposed: Sequence[ReallocationTerms]) -> list[View]:
    """Each request's effect by itself, or why it cannot be worked out."""
    found: list[View] = []
    for terms in proposed:
        effect, why = None, f"Effects are worked out for the first {MOST_EFFECTS} requests of a file."
        if len(found) < MOST_EFFECTS:
            try:
                effect = await visit.gateway.ask(visit.who, WhatIf(reallocation=terms, forecast=PricePath()))
            except pages.REFUSALS as error:
                why = Problem.of(error).detail
        shown = terms.model_dump(mode="json") | {"total": terms.total}
        found.append({"terms": shown, "effect": effect, "why": why, "profile": effect and _profile(terms)})
    return found


@reviews.adds_to(SubmitReallocation, UploadReallocations, ReverseReallocation, template="reallocation_review.html")
async def _review(visit: Visit, command: Command, outcome: Outcome) -> list[View]:
    return [] if visit.who.oversees else await effects(visit, _lodged(outcome))


def awaits(visit: Visit, request: View) -> bool:
    """Whether it is for this user's participant to authorise."""
    is_party = visit.who.by in (request["credit"], request["debit"])
    return is_party and request["status"] == "submitted" and request["submitted_by"] != visit.who.by


@router.get("/reallocations")
async def list_requests(visit: SignedIn, status: str = "") -> Response:
    waiting = await pages.rows(visit, KIND, test=lambda row: awaits(visit, row)) if not visit.who.oversees else []
    requests = await pages.rows(visit, KIND, paged=True, status=status, test=lambda row: not awaits(visit, row))
    return await pages.render(visit, "reallocations", waiting=waiting, requests=requests, status=status)


@router.get("/reallocations/{id}")
async def show_request(visit: SignedIn, id: str) -> Response:
    request = await visit.view(KIND, id)
    undecided = request["status"] == "submitted" and visit.who.by in (request["credit"], request["debit"])
    found = await effects(visit, [_terms(request)]) if undecided else []
    return await pages.render(
        visit, "reallocation", request=request, effects=found, to_authorise=awaits(visit, request)
    )
