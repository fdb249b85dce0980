"""Saved answers of AEMO's APIs, and the figures in one of getPrudentialCompanySummary."""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal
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


def documents(source: Source, word: str) -> Iterator[tuple[str, Any]]:
    """Each JSON document that has a key beginning with `word`, with its name. Its numbers are exact."""
    for sheet in source.sheets:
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


def _figures(name: str, document: Any) -> Iterator[AemoFigure]:
    try:
        data = document["data"]
        summary = dict(data["companySummary"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name}: expected JSON with data.companySummary, as AEMO's API answers") from None

    def field(within: Mapping[str, Any], key: str, read: Callable[[str], T]) -> T:
        try:
            if type(given := within.get(key)) not in (str, int, Decimal) or given == "":
                raise ValueError("a value")
            return read(str(given))
        except ValueError as error:
            raise InputError(f"{name}, {key}: expected {error}, found {str(within.get(key))[:60]!r}") from None

    def rows(within: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
        if not isinstance(given := within.get(key) or [], list) or not all(isinstance(each, dict) for each in given):
            raise InputError(f"{name}, {key}: expected a list of objects")
        return given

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
    for week in rows(summary, "outstandingsWeeks"):
        owing = [
            (field(each, "participantId", str), field(each, "participantOutstandingsAmount", cells.number))
            for each in rows(week, "participants")
        ]
        for participant, amount in owing or [(company, field(week, "companyOutstandingsAmount", cells.number))]:
            yield UnpaidWeek.trusted(**run, participant=participant, week=week_of(week), amount=-amount)
    for deposit in rows(summary, "securityDeposits"):
        yield ProvidedDeposit.trusted(
            id=field(deposit, "securityDepositId", str),
            participant=field(deposit, "participantId", str),
            paid=field(deposit, "lodgeDate", _day),
            matures=field(deposit, "maturityDate", _day),
            amount=field(deposit, "amount", lambda text: whole_cents(cells.number(text))),
        )


def read_answers(source: Source) -> list[AemoFigure]:
    figures: list[AemoFigure] = []
    for name, document in documents(source, "companySummary"):
        with source.problems.noted():
            figures += _figures(name, document)
    return figures
