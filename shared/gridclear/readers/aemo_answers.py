"""Saved answers of AEMO's APIs, and the figures in those of its Prudentials API."""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Source, cells
from gridclear.money import cents
from gridclear.nem.aemo_figures import AemoFigure, ProvidedDeposit, PrudentialRun, UnpaidWeek
from gridclear.nem.billing_calendar import numbered_week

T = TypeVar("T")

_FIELDS = {
    "outstandings": "outstandings",
    "credit_support": "creditSupport",
    "prudential_margin": "prudentialMargin",
    "trading_limit": "tradingLimit",
    "trading_margin": "tradingMargin",
    "deposits": "securityDepositBalance",
    "maximum_credit_limit": "maximumCreditLimit",
    "typical_accrual": "typicalAccrual",
}
_STEPS = {
    "reallocation": "reallocation.upload",
    "reallocations": "reallocation.upload",
    "effectiveDates": "position.import",
}


def documents(source: Source, word: str) -> Iterator[tuple[str, Any]]:
    """Each unread JSON document that has a key beginning with `word`, with its name. Its numbers are exact."""
    for sheet in source.unread:
        if sheet.head[0][1].lstrip().startswith(("{", "[")) and f'"{word}' in sheet.text:
            source.claim(sheet)
            try:
                yield sheet.name, json.loads(sheet.text, parse_float=Decimal, parse_constant=str)
            except (ValueError, ArithmeticError, RecursionError) as error:
                source.problems.add(f"{sheet.name}: expected JSON, as AEMO's API answers ({str(error)[:100]})")


def whole_cents(amount: Decimal) -> Decimal:
    if amount <= 0 or amount != cents(amount):
        raise ValueError("dollars and cents, above zero")
    return amount


def _whole(text: str) -> int:
    return cells.whole_number(cells.number(text))


def _day(text: str) -> date:
    return cells.moment(text, AEST).date()


def _field(name: str, within: Mapping[str, Any], key: str, read: Callable[[str], T]) -> T:
    try:
        if type(given := within.get(key)) not in (str, int, Decimal) or given == "":
            raise ValueError("a value")
        return read(str(given))
    except ValueError as error:
        raise InputError(f"{name}, {key}: expected {error}, found {str(within.get(key))[:60]!r}") from None


def _rows(name: str, within: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    if not isinstance(given := within.get(key) or [], list) or not all(isinstance(each, dict) for each in given):
        raise InputError(f"{name}, {key}: expected a list of objects")
    return given


def _inside(name: str, within: Any, key: str) -> Mapping[str, Any]:
    if not isinstance(within, dict) or not isinstance(found := within.get(key), dict):
        raise InputError(f"{name}: expected JSON with an object {key}, as AEMO's API answers")
    return found


def _summary(name: str, document: Any) -> Iterator[AemoFigure]:
    data, field = _inside(name, document, "data"), partial(_field, name)
    summary = _inside(name, data, "companySummary")

    def week_of(row: Mapping[str, Any]) -> date:
        year = field(row, "contractYear", _whole)
        return field(row, "weekNo", lambda text: numbered_week(year, _whole(text)))

    run = {"day": field(data, "prudentialDate", _day), "run": field(data, "prudentialRunNo", _whole)}
    company = field(summary, "companyId", str)
    yield PrudentialRun.trusted(
        **run,
        company=company,
        **{own: field(summary, key, cells.number) for own, key in _FIELDS.items() if summary.get(key) is not None},
    )
    for week in _rows(name, summary, "outstandingsWeeks"):
        owing = [
            (field(each, "participantId", str), field(each, "participantOutstandingsAmount", cells.number))
            for each in _rows(name, week, "participants")
        ]
        for participant, amount in owing or [(company, field(week, "companyOutstandingsAmount", cells.number))]:
            yield UnpaidWeek.trusted(**run, participant=participant, week=week_of(week), amount=amount.copy_negate())
    for deposit in _rows(name, summary, "securityDeposits"):
        yield ProvidedDeposit.trusted(
            id=field(deposit, "securityDepositId", str),
            participant=field(deposit, "participantId", str),
            paid=field(deposit, "lodgeDate", _day),
            matures=field(deposit, "maturityDate", _day),
            amount=field(deposit, "amount", lambda text: whole_cents(cells.number(text))),
        )


def read_limits(source: Source) -> list[PrudentialRun]:
    """From getPrudentialCompanyAttributes: each limit and margin, as a run before any other of its first day."""
    found = []
    for name, document in documents(source, "effectiveDates"):
        with source.problems.noted():
            data = _inside(name, document, "data")
            found += [
                PrudentialRun.trusted(
                    company=_field(name, data, "companyId", str),
                    day=_field(name, row, "effectiveDate", _day),
                    run=0,
                    maximum_credit_limit=_field(name, row, "calculatedMcl", cells.number),
                    prudential_margin=_field(name, row, "prudentialMargin", cells.number),
                )
                for row in _rows(name, data, "effectiveDates")
            ]
    return found


def read_answers(source: Source) -> list[AemoFigure]:
    """From getPrudentialCompanySummary. Any other answer of AEMO's that is still unread is skipped with a warning."""
    figures: list[AemoFigure] = []
    for name, document in documents(source, "companySummary"):
        with source.problems.noted():
            figures += _summary(name, document)
    for name, document in documents(source, "transactionId"):
        data = document.get("data") if isinstance(document, dict) else None
        step = next((step for key, step in _STEPS.items() if isinstance(data, dict) and key in data), None)
        why = f"is for the step {step}" if step else "is not needed"
        source.warnings.append(f"{name}: this answer of AEMO's API {why}, and was skipped")
    return figures
