"""Requests lodged by file (Reallocation Procedure 5.1(e)), under the field names of AEMO's upload."""

import hashlib
from bisect import bisect_right
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import ValidationError

from gridclear.calendars import REGIONS
from gridclear.errors import InputError, Refusal
from gridclear.files import Layout, Row, Source
from gridclear.messages.reallocations import SubmitReallocation, UploadReallocations
from gridclear.model import Attachment, Model
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations.requests import ENDED
from gridclear_reallocations.submission import submit
from gridclear_reallocations.tables import REQUESTS, UPLOADS, Ids, Request

MAX_REQUESTS = 500
MAX_ROWS = MAX_REQUESTS * 288

HEADS = Layout(
    "reallocation requests",
    required={
        "credit": ["CREDITPARTICIPANTID"],
        "debit": ["DEBITPARTICIPANTID"],
        "region": ["REGIONID"],
        "agreement": ["AGREEMENTTYPE"],
        "day_type": [],
        "start": ["STARTDATE"],
        "end": ["ENDDATE"],
    },
    optional={"credit_reference": [], "debit_reference": [], "calendar": ["CALENDARID"]},
)
PERIODS = Layout("reallocation periods", required={"period": ["PERIODID"], "value": []}, optional={"strike": ["NRP"]})

_ONE_REQUEST = "Its rows must agree in every column but PERIODID, VALUE and NRP."
_REFERENCES = ("credit_reference", "debit_reference")
_REGIONS: dict[str, str] = {name: name for name in REGIONS}
_AGREEMENTS = {name: name for name in ("$", "MWh", "SWAP", "CAP", "FLOOR")}
_DAY_TYPES = {name: name for name in ("FLAT", "BUSINESS", "NON_BUSINESS")}

handlers = Handlers()


class Uploaded(Model):
    requests: list[Request]


class _Head(NamedTuple):
    row: Row
    fields: tuple[tuple[str, Any], ...]
    references: tuple[str, ...]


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
        "day_type": row.choice("day_type", _DAY_TYPES),
        "start": row.date("start"),
        "end": row.date("end"),
        "calendar": row.choice("calendar", {"NEM": "NEM", **_REGIONS}) if row.has("calendar") else "NEM",
    }
    return _Head(row, tuple(fields.items()), tuple(row.get(name) for name in _REFERENCES))


def _filled_down(heads: list[_Head]) -> list[_Head]:
    """References that are typed on a request's first row alone stand for the rows below it."""
    filled = heads[:1]
    for head in heads[1:]:
        continues = head.fields == filled[-1].fields and not any(head.references)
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


def read_requests(file: Attachment) -> list[tuple[str, SubmitReallocation]]:
    """Each request with its place. Its fields are on every period's row, or on one row above them in a C/I/D file."""
    with Source(file, submission=True) as source:
        heads, periods = source.read(HEADS, _head, MAX_ROWS), source.read(PERIODS, _period, MAX_ROWS)
    if not heads or not periods:
        absent = HEADS if periods else PERIODS
        raise InputError(f"{file.name}: no rows with the columns {', '.join(absent.missing({}))}")
    if len(heads) == len(periods):
        owners = heads = _filled_down(heads)
    else:
        rows = [head.row.number for head in heads]
        if rows != sorted(rows):
            raise InputError(
                f"{file.name}: with requests and their periods in separate tables, give one file at a time"
            )
        owners = [heads[max(bisect_right(rows, period.row.number) - 1, 0)] for period in periods]
    grouped: dict[object, tuple[_Head, list[_Period]]] = {head[1:]: (head, []) for head in reversed(heads)}
    for head, period in zip(owners, periods, strict=True):
        grouped[head[1:]][1].append(period)
    if len(grouped) > MAX_REQUESTS:
        raise InputError(f"{file.name}: more than {MAX_REQUESTS} requests")
    requests, problems = [], list[str]()
    for head, own in sorted(grouped.values(), key=lambda group: group[0].row.number):
        try:
            requests.append((head.row.place, _request(head, own)))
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


@handlers.command(UploadReallocations)
def upload(ctx: Context, command: UploadReallocations) -> Uploaded:
    """A request that an earlier upload lodged, and that still stands, is not lodged again."""
    lodged = []
    for number, (place, request) in enumerate(read_requests(command.file), 1):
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
