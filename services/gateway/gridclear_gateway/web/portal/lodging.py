"""The form for a new reallocation, in a trader's terms, and a file to start an upload from."""

import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import TypeAdapter, ValidationError
from starlette.responses import Response

from gridclear.messages.reallocations import ImportReallocation, SubmitReallocation
from gridclear.model import Id, Number
from gridclear.money import EXACT
from gridclear.nem.intervals import market_day
from gridclear_gateway.records import View
from gridclear_gateway.web import exports, fields
from gridclear_gateway.web.access import Rule, SignedIn, Visit
from gridclear_gateway.web.portal import pages, reviews
from gridclear_gateway.web.problems import Problem, invalid

router = APIRouter(include_in_schema=False)

PATH = "/reallocations/new"
PEAK = range(14, 44)  # the half hours from 07:00 to 22:00
COLUMNS = "CREDITPARTICIPANTID DEBITPARTICIPANTID REGIONID AGREEMENTTYPE DAYTYPE STARTDATE ENDDATE PERIODID VALUE NRP"

Lodger = Annotated[Visit, Depends(Rule(lambda who: who.may(SubmitReallocation) or who.may(ImportReallocation)))]

_NUMBER: TypeAdapter[Decimal] = TypeAdapter(Number)


def _number(text: str, control: str) -> Decimal:
    try:
        return _NUMBER.validate_python(fields.ungrouped(text.strip()))
    except ValidationError:
        raise invalid(f"{control}: expected a number (got {text[:40]!r})") from None


def pasted(text: str) -> list[Decimal]:
    """A spreadsheet's row or column. Of several columns the last is taken, and a heading is left out."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cells = [line.split("\t")[-1] for line in lines] if len(lines) > 2 else re.split(r"[\t; ]+|, ", "".join(lines[-1:]))
    cells = cells[1:] if len(cells) in (49, 289) and re.search("[A-Za-z]", cells[0]) else cells
    if len(cells) not in (48, 288):
        raise invalid(f"_pasted: expected 48 or 288 values, not {len(cells) if lines else 0}")
    return [_number(cell, "_pasted") for cell in cells]


def profile(shape: str, size: str, text: str, in_mw: bool) -> list[Decimal]:
    """What each period is worth. A MW is half a MWh in each half hour."""
    if shape == "pasted":
        values = pasted(text)
    elif text.strip():
        raise invalid("_shape: choose Pasted, or clear the pasted values")
    else:
        each = _number(size, "_size")
        values = [
            each if shape == "flat" or (period in PEAK) == (shape == "peak") else Decimal(0) for period in range(48)
        ]
    if in_mw and len(values) == 288:
        raise invalid("_unit: expected MWh for 288 values, since a twelfth of a MW is not exact")
    return [EXACT.divide(value, 2) for value in values] if in_mw else values


def form_of(step: View) -> dict[str, str]:
    """This form, filled in from a `reallocation.submit` in which the user is credited."""
    values = step["values"]
    shape = {"_size": values} if isinstance(values, str) else {"_shape": "pasted", "_pasted": " ".join(values)}
    own = {name: value for name, value in step.items() if name not in ("do", "by", "credit", "values")}
    return fields.flattened(own | shape | {"_side": "credit", "_unit": "MWh", "_own": step["credit"]})


async def counterparties(visit: Visit) -> list[str]:
    """Those that the user has dealt with, latest first. Who else is in the market is not a participant's to know."""
    deals = await pages.rows(visit, "reallocations", limit=500)
    return list(dict.fromkeys(name for row in deals for name in (row["credit"], row["debit"]) if name != visit.who.by))


async def _form(visit: Visit, given: fields.Form, problem: Problem | None = None) -> Response:
    kind = ImportReallocation if visit.who.oversees else SubmitReallocation
    return await pages.render(
        visit,
        "lodging",
        problem=problem,
        controls={field.name: field for field in fields.fields_of(kind)},
        values={name: value for name, value in given.items() if isinstance(value, str)},
        others=await counterparties(visit),
        parties=await pages.parties(visit),
    )


@router.get(PATH)
async def show_form(visit: Lodger) -> Response:
    return await _form(visit, dict(visit.request.query_params))


@router.post(PATH)
async def review(visit: Lodger) -> Response:
    """The controls whose names begin with _ are the form's own, and travel with the review so that it can come back."""
    if visit.text("_edit"):
        return await _form(visit, visit.form)
    text, kind = visit.text, ImportReallocation if visit.who.oversees else SubmitReallocation
    try:
        if text("_side") not in ("credit", "debit"):
            raise invalid("_side: Field required")
        sides = ("credit", "debit") if text("_side") == "credit" else ("debit", "credit")
        visit.form |= dict(
            zip(sides, (text("_own") if visit.who.oversees else visit.who.by, text("_other")), strict=True)
        )
        in_mw = text("_unit") == "MW" and text("agreement") != "$"
        values = profile(text("_shape") or "flat", text("_size"), text("_pasted"), in_mw)
        visit.form["values"] = " ".join(
            f"{value:f}" for value in (values if len(set(values)) > 1 or values[48:] else values[:1])
        )
        visit.form |= {"_form": PATH, "_back": text("_back") or "/reallocations"}
        return await reviews.show(visit, visit.posted(kind))
    except pages.REFUSALS as error:
        return await _form(visit, visit.form, Problem.of(error))


@router.get("/reallocations/template.csv")
async def download_template(visit: SignedIn, counterparty: Annotated[Id | None, Query()] = None) -> Response:
    """A dollar in each half hour of yesterday, which uploads as it is."""
    other = counterparty or next(iter(await counterparties(visit)), "COUNTERPARTY")
    day = market_day(visit.gateway.market.now()) - timedelta(days=1)
    rows = [[visit.who.by, other, "NSW1", "$", "FLAT", day, day, period, 1, ""] for period in range(1, 49)]
    return await exports.download([COLUMNS.split(), *rows], "reallocations", "csv")
