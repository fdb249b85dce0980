"""Reads the margins calculator's case, with dates and numbers as people write them."""

import re
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridclear.cases import read_mapping
from gridclear.errors import InputError, described
from gridclear.files import cells
from gridclear_futures.rules.worksheet import Case

_NUMBERS = ("lodgement_price", "contracts", "mwh_per_contract", "cash_settlement_price")
_CLAUSES = {
    "lodgement_price": "3.3.2B(b)(3)(viii)",
    "contract": "3.3.2B(b)(3)(ii)",
    "contracts": "3.3.2B(b)(3)(iv)",
    "mwh_per_contract": "3.3.2B(b)(3)(v)",
    "settlement_prices": "3.15.11B(b)",
    "cash_settlement_price": "3.15.11B(b)",
    "withdrawals": "3.15.11B(c)",
}


def wrong(path: Path, *problems: str) -> InputError:
    """Each problem begins with its field, and is given that field's clause."""
    clauses = (_CLAUSES.get(re.split(r"[.:]", problem)[0]) for problem in problems)
    cited = (f"{text} (NER {clause})" if clause else text for text, clause in zip(problems, clauses, strict=True))
    return InputError(*(f"{path}: {text}" for text in cited))


def read_margins_case(path: Path) -> Case:
    document, problems = read_mapping(path), []

    def read(field: str, value: object, convert: Callable[[str], Any]) -> Any:
        text = "" if value is None else str(value)
        try:
            return convert(text)
        except ValueError as error:
            problems.append(f"{field}: expected {error}, found {repr(text[:60]) if text else 'nothing'}")
            return None

    for name in _NUMBERS:
        if document.get(name) is not None:
            document[name] = read(name, document[name], cells.number)
    if isinstance(written := document.get("settlement_prices"), dict):
        prices: dict[date, Any] = {}
        for text, price in written.items():
            if (day := read("settlement_prices", text, cells.day)) and day in prices:
                problems.append(f"settlement_prices: {day} is given twice")
            prices[day] = read(f"settlement_prices.{text}", price, cells.number)
        document["settlement_prices"] = prices
    elif written is not None:
        problems.append("settlement_prices: expected a line for each day, such as `2022-05-02: 148`")
    listed = document.get("withdrawals") or []
    withdrawals = listed if isinstance(listed, list) else [listed]
    document["withdrawals"] = [read("withdrawals", text, cells.day) for text in withdrawals]
    if problems:
        raise wrong(path, *problems)
    try:
        return Case.model_validate(document)
    except ValidationError as error:
        raise wrong(path, *described(error)) from None
