"""The checklist that a new market's first user lands on. Each item is read from the record."""

import asyncio
from datetime import datetime, timedelta
from typing import NamedTuple

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.calendars import AEST
from gridclear.messages.movement import ListWeeksOwed
from gridclear.missing import Missing
from gridclear_gateway.records import View
from gridclear_gateway.rules.access import personal
from gridclear_gateway.tables import DELIVERIES, SUBSCRIPTIONS
from gridclear_gateway.web.access import Overseer, Visit
from gridclear_gateway.web.portal import formats, pages
from gridclear_gateway.web.portal.companies import panel

router = APIRouter(include_in_schema=False)

RECENT = timedelta(minutes=30)
SHOWN = 5  # positions


class ChecklistItem(NamedTuple):
    title: str
    done: bool
    text: str
    link: str
    link_text: str


def _when(at: datetime) -> str:
    return formats.when(at, AEST).replace(" ", "\N{NO-BREAK SPACE}")


def prices(feeds: list[View], positions: list[View], now: datetime) -> ChecklistItem:
    latest = [formats.moment(feed["latest_interval"]) for feed in feeds if feed["latest_interval"]]
    if any(feed["origin"] == "folder" and feed["files"] for feed in feeds):
        latest += [formats.moment(row["assessed_to"]) for row in positions if row["assessed_to"]]
    errors = [feed["error"] for feed in feeds if feed["error"] and feed["origin"] != "archive"]
    if not feeds:
        text = "No feed has reported. Set GRIDCLEAR_FEED_URL in gridclear.env, and serve the market again."
    elif errors:
        text = f"The feed is failing: {errors[0]}"
    else:
        text = f"The latest is for {_when(max(latest))}." if latest else "None has come from the feed yet."
    done = bool(latest) and not errors and now - max(latest) <= RECENT
    return ChecklistItem("Prices are arriving", done, text, "/operations", "Feeds")


def gaps(positions: list[View]) -> ChecklistItem:
    spans = list(dict.fromkeys(Missing.model_validate(span) for row in positions for span in row["missing"]))
    done = bool(positions) and all(row["complete"] and not row["stale"] for row in positions)
    if spans:
        first, more = spans[0], f", and there are {len(spans) - 1} more gaps" if spans[1:] else ""
        text = f"There is no {first.subject} {first.kind} from {_when(first.first)} to {_when(first.last)}{more}."
        text += " A feed fills gaps in prices from its archive."
    elif positions:
        text = "Every position has all its prices and volumes." if done else "Positions are catching up."
    else:
        text = "There is no participant yet. Describe yours in book.yaml, and run gridclear apply."
    return ChecklistItem("No gaps since the start", done, text, "/do/file.load?_back=/start", "Load a file")


async def _all_estimated(visit: Visit, positions: list[View]) -> bool:
    """As when the readings match no point. It is asked only of a desk's own few NEM companies."""
    if not 0 < len(positions) <= SHOWN or any(row["market"] != "NEM" for row in positions):
        return False
    owed = [(await panel(visit, ListWeeksOwed(participant=row["company"]), row))[0] for row in positions]
    return {each["estimated_percent"] for each in owed if each} - {None} == {100}


async def _meter_data(visit: Visit, positions: list[View]) -> ChecklistItem:
    def has_readings(file: View) -> bool:
        return any("meter" in kind["kind"] and kind["loaded"] for kind in file["kinds"])

    files = await pages.rows(visit, "loaded_files", limit=1, test=has_readings)
    done = bool(files) and not await _all_estimated(visit, positions)
    text = f"{files[0]['name']} has readings." if files else "Until it is, volumes are the book's estimates."
    if files and not done:
        text += " Unbilled energy is still estimated, so check their days, and that each point has its nmi in the book."
    return ChecklistItem("Meter data is loaded", done, text, "/do/file.load?_back=/start", "Load a file")


async def _test_alert(visit: Visit) -> ChecklistItem:
    name, settings = visit.who.name, visit.gateway.settings
    standing = {row["id"] for row in await pages.rows(visit, SUBSCRIPTIONS.name, user=name)}

    def is_test(row: View) -> bool:
        return bool(row["notice"]["kind"] == "test" and row["subscription"]["id"] in standing)

    tests = await pages.rows(visit, DELIVERIES.name, limit=1, parties=[personal(name)], test=is_test)
    done = bool(tests) and tests[0]["status"] == "delivered"
    if done:
        text = f"It was delivered to {tests[0]['subscription']['target']}. Check that it reached you."
    elif tests:
        text = f"It has not been delivered. {tests[0]['error']}"
    elif standing:
        text = "Send a test to the place that you chose."
    else:
        text = "Say where your alerts go, and send a test."
        text += "" if settings.smtp_host else " Email needs GRIDCLEAR_SMTP_HOST in gridclear.env."
    return ChecklistItem("A test alert is received", done, text, "/alerts", "Alerts")


@router.get("/start")
async def show_checklist(visit: Overseer) -> Response:
    (positions, stale), feeds = await asyncio.gather(visit.gateway.positions.ranked(), pages.rows(visit, "feed_health"))
    items = [prices(feeds, positions, visit.gateway.market.now()), gaps(positions)]
    items += [await _meter_data(visit, positions), await _test_alert(visit)]
    shown = [
        row | {"standing": row["status"] if row["complete"] or row["status"] != "ok" else "incomplete"}
        for row in positions[:SHOWN]
    ]
    return await pages.render(visit, "checklist", items=items, positions=shown, stale=stale)
