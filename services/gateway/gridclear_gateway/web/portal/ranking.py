"""The operator's ranking of every company."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any
from weakref import WeakKeyDictionary

from starlette.responses import Response

from gridclear.messages.movement import GetTrend
from gridclear_gateway.approvals import APPROVALS, UNDECIDED
from gridclear_gateway.records import View
from gridclear_gateway.tables import NOTICES
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.gateway import Gateway
from gridclear_gateway.web.portal import formats, pages
from gridclear_gateway.web.portal.companies import with_use

UNMET = ("open", "defaulted")
SORTS = ("company", "trading_margin", "outstandings", "trading_limit", "change", "breach_at")
AT_ONCE = 10  # questions, so that a price need not wait behind them all
WEM_DAYS = 8

_NO_TREND: View = {"change": None, "outline": (), "breach_at": None}
_TRENDS: WeakKeyDictionary[Gateway, dict[str, tuple[View, View]]] = WeakKeyDictionary()  # with the position they are of


async def _wem_trend(visit: Visit, position: View) -> View:
    reports = await pages.rows(visit, "wem_risk_reports", limit=WEM_DAYS, prefix=f"{position['company']}|")
    owed = [report["position"]["outstandings"] for report in reversed(reports)]
    change = str(Decimal(position["outstandings"]) - Decimal(owed[-2])) if owed[1:] else None
    return _NO_TREND | {"change": change, "outline": owed}


async def _work_out(visit: Visit, positions: Sequence[View]) -> None:
    market, kept = visit.gateway.market, _TRENDS.setdefault(visit.gateway, {})
    due = [row for row in positions if kept.get(row["company"], (None,))[0] != row]
    for row in (row for row in due if row["market"] == "WEM"):
        kept[row["company"]] = row, await _wem_trend(visit, row)
    due = [row for row in due if row["market"] == "NEM"]
    for rows in (due[start : start + AT_ONCE] for start in range(0, len(due), AT_ONCE)):
        asked = [market.envelope(GetTrend(participant=row["company"])) for row in rows]
        answers = await market.submit(asked, visit.gateway.settings.http_wait_seconds)
        if any(answer.status == "pending" for answer in answers):
            return
        kept |= {row["company"]: (row, one.result or _NO_TREND) for row, one in zip(rows, answers, strict=True)}
        await asyncio.sleep(0)


def _with_trend(visit: Visit, position: View) -> View:
    """One that was worked out for an earlier position is not shown."""
    of, trend = _TRENDS.get(visit.gateway, {}).get(position["company"], (None, None))
    return position | (trend if trend and of == position else _NO_TREND | {"unfinished": True})


def _shown(visit: Visit, position: View) -> View:
    row = with_use(_with_trend(visit, position))
    return row | {"breach_at": row["breach_at"] and formats.until(row["breach_at"], visit.gateway.market.now())}


def _sorted(rows: list[View], sort: str) -> list[View]:
    """What is not known comes last, either way."""
    field = sort.removeprefix("-")

    def value(row: View) -> Any:
        return row[field] if field == "company" else (formats.moment if field == "breach_at" else Decimal)(row[field])

    known = sorted((row for row in rows if row[field] is not None), key=value, reverse=sort != field)
    return known + [row for row in rows if row[field] is None]


async def show(visit: Visit, find: str, sort: str, offset: int) -> Response:
    """Trends take a question for each company, so the page comes first and then asks again for them."""
    positions, sort = visit.gateway.positions, sort if sort.removeprefix("-") in SORTS else "trading_margin"
    ranked = await positions.page(offset, pages.PAGE_ROWS)
    rows, found, counts = ranked.rows, ranked.found, Counter(ranked.counts)
    if find or sort != "trading_margin":
        everyone = {
            row["company"]: row for row in (await positions.ranked())[0] if find.lower() in row["company"].lower()
        }
        if sort.removeprefix("-") in _NO_TREND:
            await _work_out(visit, list(everyone.values()))
        in_order = _sorted([_with_trend(visit, row) for row in everyone.values()], sort)
        rows, found = [everyone[row["company"]] for row in in_order[offset : offset + pages.PAGE_ROWS]], len(everyone)
    if "gridclear-live" in visit.request.headers:
        await _work_out(visit, rows)
    breached = (await positions.page(0, counts["breached"], "breached")).rows if counts["breached"] else []
    return await pages.render(
        visit,
        "ranking",
        positions=[_shown(visit, row) for row in rows],
        more=offset + pages.PAGE_ROWS if offset + pages.PAGE_ROWS < found else None,
        counts=counts,
        total=ranked.total,
        shortfall=-sum(Decimal(row["trading_margin"]) for row in breached),
        stale=ranked.stale,
        find=find,
        sort=sort,
        sorts=SORTS,
        waiting=await pages.rows(visit, APPROVALS.name, status=UNDECIDED, effort=200),
        calls=await pages.rows(visit, "calls", status=UNMET, limit=1000)
        + await pages.rows(visit, "wem_margin_calls", status=("open", "overdue"), limit=1000),
        notices=await pages.rows(visit, NOTICES, limit=8, severity=("warning", "alert"), effort=200),
        feeds=await pages.rows(visit, "feed_health"),
    )
