"""Which of a partition's rows go with which companies, when a market moves to more partitions."""

import json
from collections.abc import Callable

from gridclear.nem.terms import PointHistory
from gridclear.reference import directory
from gridclear.runtime.tables import TIMERS
from gridclear_prudentials.positions.unpriced import NEWEST_PRICE
from gridclear_prudentials.tables import ELAPSED, POINT_OWNERS, POINTS, PointOwners
from gridclear_prudentials.wem.tables import MARGIN_CALLS

Read = Callable[[str, str], str | None]

_BY_MARKET = (ELAPSED.name, NEWEST_PRICE.name)


def _company(table: str, key: str, body: str, read: Read) -> str | None:
    """The one that a row or a timer's event names, or whose id or participant begins its key. Else the market's."""
    row, first = json.loads(body), key.partition("|")[0]
    if table == TIMERS.name:
        row = json.loads(row["body"])
        row = json.loads(read(MARGIN_CALLS.name, key) or "{}") if "call" in row else row
    if "company" in row or table == TIMERS.name:
        return row.get("company") or None
    if row.get("participant") == first and (participant := read(directory.PARTICIPANTS.name, first)):
        return str(json.loads(participant)["company"])
    return first if table not in _BY_MARKET and read(directory.COMPANIES.name, first) else None


def share(table: str, key: str, body: str, owns: Callable[[str], bool], read: Read) -> str | None:
    if table == POINTS.name:
        versions = tuple(each for each in PointHistory.model_validate_json(body).versions if owns(each.company))
        return PointHistory(versions=versions).model_dump_json() if versions else None
    if table == POINT_OWNERS.name:
        companies = tuple(filter(owns, PointOwners.model_validate_json(body).companies))
        return PointOwners(companies=companies).model_dump_json() if companies else None
    company = _company(table, key, body, read)
    return body if company is None or owns(company) else None
