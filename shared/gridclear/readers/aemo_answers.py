"""A saved answer of getPrudentialCompanySummary, in AEMO's Prudentials API."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Source, cells
from gridclear.nem.aemo_figures import PrudentialRun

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


def _run(name: str, text: str) -> PrudentialRun:
    try:
        data = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)["data"]
        summary = dict(data["companySummary"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name}: expected JSON with data.companySummary, as AEMO's API answers") from None

    def field(within: Mapping[str, Any], key: str, read: Callable[[str], T]) -> T:
        try:
            if not isinstance(given := within.get(key), str) or not given:
                raise ValueError("a value")
            return read(given)
        except ValueError as error:
            raise InputError(f"{name}, {key}: expected {error}, found {str(within.get(key))[:60]!r}") from None

    return PrudentialRun.trusted(
        day=field(data, "prudentialDate", lambda text: cells.moment(text, AEST).date()),
        run=field(data, "prudentialRunNo", lambda text: cells.whole_number(cells.number(text))),
        company=field(summary, "companyId", str),
        **{own: field(summary, key, cells.number) for own, key in _FIELDS.items() if summary.get(key) is not None},
    )


def read_answers(source: Source) -> list[PrudentialRun]:
    runs = []
    for sheet in source.sheets:
        if sheet.head[0][1].lstrip().startswith("{") and '"companySummary"' in (text := "\n".join(sheet.lines)):
            source.claim(sheet)
            with source.problems.noted():
                runs.append(_run(sheet.name, text))
    return runs
