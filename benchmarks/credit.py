"""What calculated margins and daily calls add to a replay, and how long a forecast takes."""

import asyncio
import json
import statistics
import tempfile
import time
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from benchmarks import books, quarter
from benchmarks.measure import Row, median_run
from gridclear.calendars import AEST, REGIONS
from gridclear.messages.outlook import Forecast, ForecastPosition
from gridclear.messages.prudentials import GetPosition
from gridclear.model import Attachment
from gridclear.runtime.embedded import open_embedded
from gridclear_cli.made_up_prices import price_file
from gridclear_market.replay import Replay
from gridclear_market.script import compile_script
from gridclear_market.services import all_services

START, ASKED, UNTIL = (datetime.fromisoformat(day) for day in ("2022-04-03", "2022-05-08", "2022-05-22"))


def with_calculated_margins(given: Path) -> Path:
    scenario = json.loads(given.read_text()) | {"auto_calls": True}
    for participant in scenario["participants"]:
        del participant["prudential_margin"]
    (path := given.with_name("calculated.yaml")).write_text(json.dumps(scenario, indent=0))
    return path


async def _forecast(folder: Path, scale: int) -> tuple[float, float]:
    """Seconds for the forecast, and for the replay that a desk would otherwise run to get its end figure."""
    flat = {"at": UNTIL.isoformat(), "do": "price.set", "rrp": 300, "until": UNTIL.isoformat()}
    flat["end"] = (ASKED + timedelta(minutes=5)).isoformat()
    hedges = books.reallocations(20 * scale, 4, START, UNTIL.date(), spread_days=0)
    scenario = {"start": START.isoformat(), "files": ["prices"], "participants": books.participants(4)}
    prices = Attachment(name="prices", content=price_file(REGIONS, START, ASKED, (ASKED - timedelta(days=3), ASKED)))

    async def ask(end, steps, question, repeats):
        async with open_embedded(all_services(), folder / f"{end:%m%d}") as market:
            document = scenario | {"end": end.isoformat(), "steps": steps}
            script = compile_script(document, "forecast", market.catalogue.commands, lambda _: prices)
            await Replay(script).play(market, script.scenario.end)
            times = []
            for _ in range(repeats):
                began = time.perf_counter()
                outcome = await market.execute(question, "P3", at=script.scenario.end)
                times.append(time.perf_counter() - began)
            return outcome.result, statistics.median(times)

    found, seconds = await ask(ASKED, hedges, ForecastPosition(price=300, until=UNTIL.replace(tzinfo=AEST)), 5)
    began = time.perf_counter()
    position, _ = await ask(UNTIL, [*hedges, *(flat | {"region": region} for region in REGIONS)], GetPosition(), 1)
    assert Forecast.model_validate(found).end.outstandings == Decimal(position["outstandings"]), "the forecast is out"
    return seconds, time.perf_counter() - began


def run(scale: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        forecast_seconds, replay_seconds = asyncio.run(_forecast(Path(folder), scale))
        given = quarter.write_scenario(Path(folder), scale)
        (seconds, totals), peak = median_run(quarter.with_gridclear, with_calculated_margins(given), scale=scale)
        (baseline, same_totals), _ = median_run(quarter.with_gridclear, given, scale=scale)
    assert totals == same_totals, "a margin changed a statement"
    return [
        Row(
            f"Two weeks' forecast with its breach prices, for a party to about {10 * scale} reallocations",
            "s",
            forecast_seconds,
            baseline="replaying the book on those prices",
            baseline_figure=replay_seconds,
            leaves_out="from the baseline, the search for breach prices",
        ),
        Row(
            f"Replay of a quarter, {200 * scale:,} participants with calculated margins and daily calls",
            "s",
            seconds,
            baseline="the same with given margins and no calls",
            baseline_figure=baseline,
            peak_mb=peak,
        ),
    ]
