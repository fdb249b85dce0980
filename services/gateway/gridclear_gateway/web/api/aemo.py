"""AEMO's Reallocations API at its own paths, over gridclear's commands, views and tokens, for rehearsals."""

import base64
import json
import re
import uuid
from collections.abc import Callable, Coroutine, Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.routing import APIRoute
from pydantic import BeforeValidator, Field, RootModel, ValidationError
from starlette.responses import Response

from gridclear.calendars import AEST, REGIONS, Region
from gridclear.errors import InputError, Refusal
from gridclear.files import cells
from gridclear.messages.base import Command
from gridclear.messages.reallocations import AuthoriseReallocation, CancelReallocation, SubmitReallocation
from gridclear.model import Id, Text
from gridclear.nem.intervals import market_day, stretched
from gridclear.nem.terms import ReallocationKey, ReallocationTerms
from gridclear.readers import aemo_reallocations as aemo
from gridclear.runtime.changes import StoreUnavailableError
from gridclear_gateway.records import Query, View
from gridclear_gateway.web import exports
from gridclear_gateway.web.access import Rule, Visit
from gridclear_gateway.web.problems import Problem, busy, invalid

_STEP_OF = {"submitted": "SUBMIT", "checking": "SUBMIT", "registered": "AUTHORISE"}  # any other is CANCEL
_REGION_NAMES = {
    "NSW1": "New South Wales",
    "QLD1": "Queensland",
    "SA1": "South Australia",
    "TAS1": "Tasmania",
    "VIC1": "Victoria",
}
_MARK = uuid.uuid4().hex  # stands beside a Decimal, so that it can be written as a JSON number with all its digits


def _answer(data: object, problem: Problem | None = None) -> Response:
    errors = [
        {"code": problem.code, "title": problem.title, "detail": detail, "source": problem.clause or None}
        for problem in ([problem] if problem else [])
        for detail in problem.errors or [problem.detail]
    ]
    body = {"transactionId": str(uuid.uuid4()), "data": data, "errors": errors}
    text = re.sub(f'"{_MARK}([^"]*)"', r"\1", json.dumps(body, default=lambda number: f"{_MARK}{number:f}"))
    if problem is None:
        return Response(text, media_type="application/json")
    status = 422 if problem.status in (404, 409) else problem.status  # AEMO gives every failed check that status
    return Response(text, status, problem.headers, "application/json")


class AemoRoute(APIRoute):
    """Errors come in AEMO's envelope."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def enveloped(request: Request) -> Response:
            try:
                return await handle(request)
            except (Problem, Refusal, InputError, ValidationError) as error:
                return _answer({}, Problem.of(error))
            except StoreUnavailableError:
                return _answer({}, busy("The market cannot be reached just now."))

        return enveloped


def _token(header: str) -> str:
    """AEMO's clients send a user and a password. Here the password is an API token."""
    scheme, _, given = header.partition(" ")
    if scheme.lower() != "basic":
        return given.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(given).decode().rpartition(":")[2]
    except ValueError:
        return ""


class AemoClient(Rule):
    """Open to a participant's token, and never to a session's cookie."""

    async def __call__(self, request: Request) -> Visit:
        visit = Visit(request, request.app.state.gateway, secret=_token(request.headers.get("authorization", "")))
        if not visit.secret or (user := await visit.identify()) is None:
            detail = "Send a current token, as `Authorization: Bearer ...` or as the password of `Basic`."
            raise Problem(401, "not_signed_in", detail, headers={"WWW-Authenticate": "Bearer"})
        visit.user = user
        visit.gateway.rate.spend(user.name)
        if not self.admits(visit):
            raise Problem(403, "not_permitted", "Your role does not allow this.")
        if request.headers.get("x-initiatingparticipantid", user.by) != user.by:
            raise Problem(403, "not_permitted", f"X-initiatingParticipantID: this token acts only for {user.by}.")
        if request.headers.get("x-market", "NEM").upper() != "NEM":
            raise Problem(400, "bad_input", "X-market: expected NEM.")
        return visit


Reading = Annotated[Visit, Depends(AemoClient(lambda who: who.side == "participant"))]
Lodging = Annotated[Visit, Depends(AemoClient(lambda who: who.may(SubmitReallocation)))]

router = APIRouter(prefix="/ws/NEMWholesale/reallocations", route_class=AemoRoute, include_in_schema=False)


class _Named(aemo.AemoJson):
    reallocation_id: Id
    counterparty_reference: Text | None = None


def _each_of(choices: Mapping[str, object]) -> BeforeValidator:
    return BeforeValidator(lambda text: {aemo.spelt(choices, name.strip()) for name in text.split(",")})


def _moment(text: str) -> datetime:
    try:
        return cells.moment(re.sub(r"(?<=:\d\d)\.\d+", "", text), AEST)
    except ValueError:
        raise ValueError("expected a time such as 2026-12-01T00:00:00+10:00") from None


_Day = Annotated[date, BeforeValidator(lambda text: _moment(text).date())]


class _Filter(aemo.AemoJson):
    calendar_id: str | None = None
    region_id: Region | None = None
    steps: Annotated[frozenset[str], _each_of({name: name for name in aemo.STEPS})] = frozenset(aemo.STEPS)
    agreement_types: Annotated[set[str], _each_of(aemo.AGREEMENT_IDS | {"$": "$"})] | None = None
    start_date: _Day = date.min
    end_date: _Day = date.max
    ex_post_due_date_start: _Day = date.min
    ex_post_due_date_end: _Day = date.max
    expiring_within_days: Annotated[int, Field(ge=0, le=10_000)] | None = None
    last_changed_greater_than: Annotated[datetime, BeforeValidator(_moment)] | None = None

    def admits(self, row: View, today: date) -> bool:
        shown, due, days = _shown(row), date.fromisoformat(row["deadline"][:10]), self.expiring_within_days
        since = self.last_changed_greater_than
        return (
            self.calendar_id in (None, shown["calendarId"])
            and self.region_id in (None, row["region"])
            and shown["currentStepId"] in self.steps
            and row["agreement"] in (self.agreement_types or [row["agreement"]])
            and self.start_date <= date.fromisoformat(row["end"])
            and date.fromisoformat(row["start"]) <= self.end_date
            and self.ex_post_due_date_start <= due <= self.ex_post_due_date_end
            and (days is None or today <= due <= today + timedelta(days))
            and (since is None or since <= datetime.fromisoformat(shown["lastChanged"]))
        )


def _terms(row: View) -> ReallocationTerms:
    return ReallocationTerms.model_validate({name: row[name] for name in ReallocationTerms.model_fields})


def _shown(row: View) -> dict[str, Any]:
    terms = _terms(row)
    own, other = ("credit", "debit") if row["submitted_by"] == terms.credit else ("debit", "credit")
    # One that was ended early is shown as far as it ran, since a client knows no such step.
    ran_to = market_day(datetime.fromisoformat(row["until"]) - timedelta(seconds=1)) if row["until"] else date.min
    ended_early = terms.start <= ran_to
    count = max(len(terms.values), 48)
    strikes: list[Decimal | None] = [*stretched(terms.strike, 288)] if terms.strike else [None] * 288
    values = stretched(terms.values, count)
    if len(terms.strike or ()) > count:  # half-hour volumes at five-minute strikes
        count, values = 288, stretched([round(value / 6, 12) for value in values], 288)
    return {
        "reallocationId": row["id"],
        "currentStepId": "AUTHORISE" if ended_early else _STEP_OF.get(row["status"], "CANCEL"),
        "startDate": f"{terms.start}T00:00:00+10:00",
        "endDate": f"{ran_to if ended_early else terms.end}T00:00:00+10:00",
        "submittingParticipantId": row[own],
        "counterPartyParticipantId": row[other],
        "agreementTypeId": "DOLLAR" if terms.agreement == "$" else terms.agreement,
        "profileTypeId": terms.day_type,
        "regionId": terms.region,
        "calendarId": aemo.REGIONAL if terms.calendar == terms.region else terms.calendar,
        "creditDebitIndicator": own[0].upper(),
        "submittingParticipantReference": row[f"{own}_reference"],
        "counterpartyReference": row[f"{other}_reference"],
        "exPostDueDate": row["deadline"],
        "lastChanged": row.get("changed_at") or row["registered_at"] or row["submitted_at"],
        "intervalLength": 1440 // count,
        "reallocationProfile": [
            {"periodId": number, "reallocationValue": value, "nrp": strike}
            for number, (value, strike) in enumerate(zip(values, strikes[:: 288 // count], strict=True), 1)
        ],
    }


async def _send(visit: Visit, command: Command) -> Any:
    outcome = await visit.gateway.execute(visit.who, command, visit.request.headers.get("idempotency-key"))
    if outcome.refusal:
        raise outcome.refusal.error()
    if outcome.status == "pending":
        raise busy("There is no answer yet, and the request may still take effect. Look before you send it again.")
    return outcome.result


class _AnyJson(RootModel[Any]):
    pass


@router.post("/submitReallocation")
async def submit(visit: Lodging) -> Response:
    """AEMO's body has no word on the contract behind a request, so sending it confirms that."""
    if len(given := list(aemo.listed((await visit.body(_AnyJson)).root))) != 1:
        raise invalid(f"Expected one reallocation, since the answer has one id, and found {len(given)}.")
    deal = aemo.AemoReallocation.model_validate(given[0])
    if deal.submitting_participant_id != visit.who.by:
        raise invalid(f"submittingParticipantId: expected {visit.who.by}, whose token this is.")
    lodged = await _send(visit, deal.request().but(contract_confirmed=True))
    return _answer({"reallocationId": lodged["id"], "reallocationSuccessful": True})


@router.put("/authoriseReallocation")
async def authorise(visit: Lodging) -> Response:
    """AEMO's body has only the id, so the terms are keyed again from the request."""
    named = await visit.body(_Named)
    terms = _terms(await visit.view("reallocations", named.reallocation_id))
    fields = terms.model_dump(include=set(ReallocationKey.model_fields)) | {
        "credit_reference" if visit.who.by == terms.credit else "debit_reference": named.counterparty_reference
    }
    await _send(
        visit, AuthoriseReallocation(**fields, ref=named.reallocation_id, total=terms.total, contract_confirmed=True)
    )
    return _answer({"responseAppStatus": "Success"})


@router.put("/cancelReallocation")
async def cancel(visit: Lodging) -> Response:
    await _send(visit, CancelReallocation(ref=(await visit.body(_Named)).reallocation_id))
    return _answer({"responseAppStatus": "Success"})


@router.get("/getReallocation")
async def get_one(visit: Reading) -> Response:
    named = _Named.model_validate(dict(visit.request.query_params))
    return _answer({"reallocation": _shown(await visit.view("reallocations", named.reallocation_id))})


@router.get("/getReallocations")
async def get_many(visit: Reading) -> Response:
    wanted = _Filter.model_validate({name: text for name, text in visit.request.query_params.items() if text})
    today = market_day(visit.gateway.market.now())
    page = await visit.page(Query("reallocations", test=lambda row: wanted.admits(row, today)), exports.MOST_ROWS // 10)
    if page.next:
        raise invalid(f"More than {len(page.rows):,} reallocations match. Narrow the dates.")
    return _answer({"reallocations": [_shown(row) for row in page.rows.values()]})


def _reference_list(path: str, key: str, name: str, entries: Mapping[str, str], label: str = "description") -> None:
    async def get(_: Reading) -> Response:
        return _answer({key: [{name: each, label: text} for each, text in entries.items()]})

    router.add_api_route(path, get)


_reference_list("/getAgreementTypes", "AgreementTypes", "agreementTypeId", aemo.AGREEMENT_IDS)
_reference_list("/getProfileTypes", "ProfileTypes", "profileTypeId", aemo.DAY_TYPES)
_reference_list("/getReallocationSteps", "regions", "stepId", aemo.STEPS)  # AEMO's key for them
_reference_list("/getRegions", "regions", "regionId", {name: _REGION_NAMES[name] for name in REGIONS}, "name")
_reference_list("/getCalendars", "Calendars", "calendarId", {aemo.REGIONAL: "The region's own", "NEM": "National"})
