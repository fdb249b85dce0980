"""Requests lodged by file (Reallocation Procedure 5.1(e)), under the field names of AEMO's upload."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import ValidationError

from gridclear.calendars import REGIONS
from gridclear.errors import InputError, Refusal
from gridclear.files import Layout, Row, Source
from gridclear.messages.reallocations import SubmitReallocation, UploadReallocations
from gridclear.model import Attachment, Model
from gridclear.nem.terms import RegisteredElsewhere
from gridclear.readers.aemo_reallocations import AGREEMENT_IDS, DAY_TYPES, REGIONAL, STATES, State, read_saved
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations.importing import bring_in
from gridclear_reallocations.requests import ENDED
from gridclear_reallocations.submission import submit
from gridclear_reallocations.tables import REQUESTS, UPLOADS, Ids, Request

MAX_REQUESTS = 500
MAX_ROWS = MAX_REQUESTS * 288

# Columns that may be on a request's row or on its periods' rows.
_IN_EITHER = {
    "id": ["REALLOCATIONID"],
    "day_type": ["DAYTYPE"],
    "start": ["STARTDATE"],
    "end": ["ENDDATE"],
    "calendar": ["CALENDARID"],
}
HEADS = Layout(
    "reallocation requests",
    required={
        "credit": ["CREDITPARTICIPANTID"],
        "debit": ["DEBITPARTICIPANTID"],
        "region": ["REGIONID"],
        "agreement": ["AGREEMENTTYPE"],
    },
    optional={**_IN_EITHER, "credit_reference": [], "debit_reference": [], "state": ["CURRENT_STEPID"]},
)
PERIODS = Layout(
    "reallocation periods", required={"period": ["PERIODID"], "value": []}, optional={**_IN_EITHER, "strike": ["NRP"]}
)

_ONE_REQUEST = "Its rows must agree in every column but PERIODID, VALUE and NRP."
_REFERENCES = ("credit_reference", "debit_reference")
_REGIONS: dict[str, str] = {name: name for name in REGIONS}
_AGREEMENTS = {"$": "$"} | AGREEMENT_IDS

handlers = Handlers()


class Uploaded(Model):
    requests: list[Request]


class _Head(NamedTuple):
    row: Row
    fields: tuple[tuple[str, Any], ...]
    references: tuple[str, ...]
    id: str = ""
    state: State | None = None  # at AEMO


class FiledRequest(NamedTuple):
    place: str
    request: SubmitReallocation
    id: str
    state: State | None


class _Period(NamedTuple):
    row: Row
    number: int
    value: Decimal
    strike: Decimal | None


def _head(row: Row) -> _Head:
    fields = {
        "credit": row.text("credit"),
        "debit": row.text("debit"),
        "region": row.choice("region", _REGIONS),
        "agreement": row.choice("agreement", _AGREEMENTS),
    }
    state = row.choice("state", STATES) if row.has("state") else None
    if state and not row.has("id"):
        raise row.error("id", "AEMO's id in the column REALLOCATIONID, since the request has a state")
    return _Head(row, tuple(fields.items()), tuple(row.get(name) for name in _REFERENCES), row.get("id"), state)


def _dated(head: _Head, period: Row) -> _Head:
    """The request that a period belongs to, with the fields that either row may give."""

    def either(name: str, read: Callable[[Row], Any]) -> Any:
        if not (rows := [row for row in (head.row, period) if row.has(name)]):
            if name == "calendar":
                return "NEM"
            if not (rows := [row for row in (head.row, period) if name in row.table.columns]):
                raise InputError(f"{head.row.place}: a request or its periods need a column for {_IN_EITHER[name][0]}")
        found = read(rows[0])
        if rows[-1].get(name) != rows[0].get(name) and read(rows[-1]) != found:
            raise period.error(name, f"the same as in row {head.row.number}")
        return found

    calendars = {"NEM": "NEM", **_REGIONS, REGIONAL: dict(head.fields)["region"]}
    fields = {
        "day_type": either("day_type", lambda row: row.choice("day_type", DAY_TYPES)),
        "start": either("start", lambda row: row.date("start")),
        "end": either("end", lambda row: row.date("end")),
        "calendar": either("calendar", lambda row: row.choice("calendar", calendars)),
    }
    return head._replace(fields=(*head.fields, *fields.items()))


def _filled_down(heads: list[_Head]) -> list[_Head]:
    """References that are typed on a request's first row alone stand for the rows below it."""
    filled = heads[:1]
    for head in heads[1:]:
        continues = (head.fields, head.id) == (filled[-1].fields, filled[-1].id) and not any(head.references)
        filled.append(head._replace(references=filled[-1].references) if continues else head)
    return filled


def _period(row: Row) -> _Period:
    if not 1 <= (number := row.integer("period")) <= 288:
        raise row.error("period", "a period from 1 to 48, or to 288")
    return _Period(row, number, row.decimal("value"), row.decimal("strike") if row.has("strike") else None)


def _request(head: _Head, periods: list[_Period]) -> SubmitReallocation:
    by_number: dict[int, _Period] = {}
    for period in periods:
        if by_number.setdefault(period.number, period) is not period:
            raise period.row.error("period", "each period once in a request")
    count = 48 if max(by_number, default=0) <= 48 else 288
    if missing := [str(number) for number in range(1, count + 1) if number not in by_number]:
        listed = ", ".join(missing[:12]) + (" and more" if len(missing) > 12 else "")
        raise InputError(f"{head.row.place}: the request needs all {count} periods, and lacks {listed}. {_ONE_REQUEST}")
    fields = dict(head.fields) | dict(zip(_REFERENCES, head.references, strict=True))
    ordered = [by_number[number] for number in sorted(by_number)]
    needs_strike = fields["agreement"] not in ("$", "MWh")
    for period in ordered:
        if needs_strike and period.strike is None:
            raise InputError(f"{period.row.place}: a {fields['agreement']} needs its strike in the column NRP")
        if period.strike and not needs_strike:
            raise period.row.error("strike", f"no strike, since the agreement type is {fields['agreement']}")
    strike = [period.strike for period in ordered] if needs_strike else None
    try:
        return SubmitReallocation.model_validate(fields | {"values": [p.value for p in ordered], "strike": strike})
    except ValidationError as error:
        raise InputError.invalid(head.row.place, error) from None


def _owners(name: str, heads: list[_Head], periods: list[_Period]) -> list[_Head]:
    """Each period's request: the one on its own row, the one with its REALLOCATIONID, or else the one above it."""
    places = [head.row.place for head in heads]
    if places == [period.row.place for period in periods]:
        return heads
    by_id, rows, found = {head.id: head for head in heads if head.id}, [head.row.number for head in heads], []
    if twice := next((head for head in heads if head.id and head[1:] != by_id[head.id][1:]), None):
        raise twice.row.error("id", "each reallocation once")
    in_order = rows == sorted(rows)
    for period in periods:
        if by_id and (given := period.row.get("id")):
            if given not in by_id:
                raise period.row.error("id", "the id of a request in this file")
            found.append(by_id[given])
        elif in_order:
            found.append(heads[max(bisect_right(rows, period.row.number) - 1, 0)])
        else:
            raise InputError(f"{name}: with requests and their periods in separate tables, give one file at a time")
    used = {head[1:] for head in found}
    if bare := next((head for head in heads if head[1:] not in used), None):
        raise InputError(
            f"{bare.row.place}: the request has no periods. Put them below it, or give its REALLOCATIONID."
        )
    return found


def read_requests(file: Attachment) -> list[tuple[str, SubmitReallocation]]:
    """Each request with its place."""
    return [(filed.place, filed.request) for filed in read_filed(file)]


def read_filed(file: Attachment) -> list[FiledRequest]:
    """A request's fields are on every period's row, or shared between those and one row of another table."""
    with Source(file, submission=True) as source:
        saved = [
            FiledRequest(place, deal.request(), deal.reallocation_id or "", deal.step)
            for place, deal in read_saved(source)
        ]
        heads, periods = source.read(HEADS, _head, MAX_ROWS), source.read(PERIODS, _period, MAX_ROWS)
        owners, paired = (
            list[_Head](),
            _owners(file.name, heads, periods) if heads and periods and not source.problems.found else [],
        )
        for head, period in zip(paired, periods, strict=False):
            with source.problems.noted():
                owners.append(_dated(head, period.row))
    if bool(heads) != bool(periods) or not (heads or saved):
        absent = HEADS if periods else PERIODS
        raise InputError(f"{file.name}: no rows with the columns {', '.join(absent.missing({}))}")
    grouped: dict[object, tuple[_Head, list[_Period]]] = {}
    for head, period in zip(_filled_down(owners) if paired is heads else owners, periods, strict=True):
        grouped.setdefault(head[1:], (head, []))[1].append(period)
    if len(grouped) + len(saved) > MAX_REQUESTS:
        raise InputError(f"{file.name}: more than {MAX_REQUESTS} requests")
    requests, problems = saved, list[str]()
    for head, own in sorted(grouped.values(), key=lambda group: group[0].row.number):
        try:
            requests.append(FiledRequest(head.row.place, _request(head, own), head.id, head.state))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return requests


def _fingerprint(request: SubmitReallocation) -> str:
    """The same for the same request, however its numbers were written."""
    plain = {
        "values": tuple(v.normalize() for v in request.values),
        "strike": tuple(s.normalize() for s in request.strike or ()),
    }
    return hashlib.sha256(request.but(**plain).model_dump_json().encode()).hexdigest()


def _import(ctx: Context, filed: FiledRequest, state: State) -> Request:
    try:
        return bring_in(ctx, RegisteredElsewhere.model_validate(filed.request.terms() | {"id": filed.id}), state)
    except ValidationError as error:
        raise InputError.invalid(filed.place, error) from None
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{filed.place}: {refusal.reason}", refusal.clause) from None


@handlers.command(UploadReallocations)
def upload(ctx: Context, command: UploadReallocations) -> Uploaded:
    """A request that an earlier upload lodged, and that still stands, is not lodged again."""
    lodged = []
    for number, filed in enumerate(read_filed(command.file), 1):
        place, request = filed[:2]
        if filed.state:
            lodged.append(_import(ctx, filed, filed.state))
            continue
        earlier = ctx.get(UPLOADS, name := key(ctx.by, _fingerprint(request)))
        if earlier and (standing := ctx.need(REQUESTS, earlier.ids[0])).status not in ENDED:
            lodged.append(standing)
            continue
        ref = command.ref and (command.ref if number == 1 else f"{command.ref[:60]}-{number}")
        try:
            lodged.append(submit(ctx, request.but(ref=ref, contract_confirmed=command.contract_confirmed)))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{place}: {refusal.reason}", refusal.clause) from None
        ctx.put(UPLOADS, name, Ids(ids=(lodged[-1].id,)))
    return Uploaded(requests=lodged)
