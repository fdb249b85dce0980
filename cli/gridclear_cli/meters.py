"""`gridclear explain meter` and `explain point`."""

import asyncio
from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from gridclear.errors import InputError
from gridclear.messages.base import Question
from gridclear.messages.metering import ExplainMeter, ListMeters
from gridclear.nem.intervals import midnight
from gridclear.nem.meter_names import BUCKETS
from gridclear.runtime.settings import Settings
from gridclear_cli.folders import existing
from gridclear_cli.output import print_json, print_table, say
from gridclear_feeds.metering.explanation import MeterExplained, MeterList
from gridclear_market.attached import reach_market

MOST_LISTED = 100


async def _answers(questions: Sequence[Question], settings: Settings) -> list[Any]:
    async with reach_market(existing(settings)) as market, market.in_bulk():
        outcomes = [await market.answer_to(question) for question in questions]  # a live market's prices go between
    if refusal := next(filter(None, (outcome.refusal for outcome in outcomes)), None):
        raise InputError(refusal.reason)
    return [outcome.result for outcome in outcomes]


def _shown(value: object) -> str:
    return "" if value is None else format(value, "f" if isinstance(value, Decimal) else "")


def explain_meter(meter: str, day: date | None, settings: Settings, as_json: bool) -> None:
    explained = MeterExplained.model_validate(*asyncio.run(_answers([ExplainMeter(meter=meter, day=day)], settings)))
    if as_json:
        print_json(explained)
        return
    if rows := [list(map(_shown, (row.point, row.dlf, row.start, row.end))) for row in explained.standing]:
        print_table(f"Standing data of {explained.meter}", ["Point", "DLF", "Start", "End"], rows)
    if not explained.day or not explained.mwh:
        say(f"{explained.meter} has no readings{f' on {explained.day}' if explained.day else ''}.")
        return
    count, rows = len(explained.mwh), []
    for slot, net in enumerate(explained.mwh, 1):
        rows.append([f"{midnight(explained.day) + timedelta(days=1) * slot / count:%Y-%m-%d %H:%M}"])
        for channel in explained.channels:
            ended, inside = divmod(slot * len(channel.mwh), count)
            rows[-1].append("" if inside else f"{_shown(channel.mwh[ended - 1])} {channel.quality[ended - 1]}")
        rows[-1].append(_shown(net))
    titles = ["Interval end", *(channel.channel for channel in explained.channels), "Net"]
    print_table(f"MWh and quality of {explained.meter}, before loss factors", titles, rows)


def explain_point(point: str, day: date, settings: Settings, as_json: bool) -> None:
    questions = [ListMeters(point=point, day=day, bucket=bucket) for bucket in range(BUCKETS)]
    found = (
        each for own in asyncio.run(_answers(questions, settings)) for each in MeterList.model_validate(own).meters
    )
    if not (meters := sorted(found, key=lambda each: (-each.unread_minutes, each.meter))):
        raise InputError(f"No standing data puts a meter behind {point} on {day}.")
    if as_json:
        print_json({"point": point, "day": day, "meters": meters})
        return
    rows = [list(map(_shown, (each.meter, each.dlf, each.mwh, each.unread_minutes))) for each in meters[:MOST_LISTED]]
    print_table(f"Meters behind {point} on {day}", ["Meter", "DLF", "Net MWh", "Minutes unread"], rows)
    if len(meters) > MOST_LISTED:
        say(f"There are {len(meters):,}. Use --json for them all.")
