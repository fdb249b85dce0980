"""Warnings about what the files left out: intervals with no price, and meters with no connection point."""

from collections import defaultdict
from typing import Any

from gridclear.messages.prudentials import ListUnpriced
from gridclear.reference.market_data import METERS
from gridclear.runtime.client import Client
from gridclear_cli.output import warn
from gridclear_cli.replay import Played
from gridclear_prudentials.unpriced import UnpricedList
from gridclear_registry.tables import COMPANIES, HISTORIES

ORDER = 90

_NAMED = 5


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


async def collect(market: Client, played: Played) -> dict[str, Any]:
    companies = [company.id for company in market.read("registry", COMPANIES) if company.market == "NEM"]
    questions = [market.envelope(ListUnpriced(participant=name), at=played.until) for name in companies]
    lacking = defaultdict(list)
    for answer in await market.submit(questions):
        found = UnpricedList.model_validate(answer.result)
        for gap in found.unpriced:
            lacking[str(gap)].append(found.company)
    warnings = [f"There is {gap}, so the position of {_some(names)} leaves them out" for gap, names in lacking.items()]
    used = {point.meter for history in market.read("registry", HISTORIES) for point in history.versions}
    if unused := [meter for meter in market.keys("settlement", METERS) if meter not in used]:
        warnings.append(f"The meter data for {_some(unused)} matches no connection point's id or nmi, and is not used")
    return {"file_warnings": [*played.warnings, *warnings]}


def show(report: dict[str, Any]) -> None:
    for warning in report["file_warnings"]:
        warn(warning)
