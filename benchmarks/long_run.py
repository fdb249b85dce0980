"""A live market over a simulated year: its memory, its cost for each price, and its restart, early and late."""

import asyncio
import os
import random
import statistics
import tempfile
import time
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from benchmarks import books
from benchmarks.measure import Row, in_own_process, peak_mb
from gridclear.calendars import AEST, REGIONS

START = datetime(2022, 7, 3, tzinfo=AEST)
PRICES_AT_ONCE = 24  # two hours of them
WEEKS = 52


def prices(chance: random.Random, end: datetime, count: int, fixed: dict[str, int] | None = None):
    """Made-up prices for the `count` intervals up to `end`, which must lie in one day."""
    from gridclear.messages.feeds import PublishPrices
    from gridclear.nem.intervals import locate

    day, slot = locate(end)
    runs = [
        {"region": region, "day": day, "first_slot": slot + 1 - count}
        | {
            "rrp": [
                (fixed or {}).get(region) or Decimal(chance.randint(-2000, 40_000)).scaleb(-2) for _ in range(count)
            ]
        }
        for region in REGIONS
    ]
    return PublishPrices(runs=runs)


async def _weeks(folder: Path, companies: int, first: int, last: int) -> list[tuple[float, float]]:
    from gridclear.messages.registry import AdvanceClock
    from gridclear.runtime.embedded import open_embedded
    from gridclear_market.replay import Replay
    from gridclear_market.script import compile_script
    from gridclear_market.services import all_services

    chance, measured, step = random.Random(first), [], timedelta(minutes=5 * PRICES_AT_ONCE)
    async with open_embedded(all_services(), folder) as market:
        if first == 0:
            steps = books.reallocations(5 * companies, companies, START, START.date().replace(year=2024), 0)
            book = {"start": START, "participants": books.participants(companies), "steps": steps}
            await Replay(compile_script(book, "book", market.catalogue.commands, open)).play(market, START)
        for week in range(first, last):
            costs, now = [], START + timedelta(weeks=week)
            while now < START + timedelta(weeks=week + 1):
                command = prices(chance, now := now + step, PRICES_AT_ONCE)
                began = time.process_time()
                assert (await market.execute(command, at=now)).status == "accepted"
                costs.append(time.process_time() - began)
                await market.execute(AdvanceClock(to=now), at=now)
            measured.append((1000 * statistics.median(costs), peak_mb()))
    return measured


def play(folder: Path, companies: int, first: int, last: int) -> list[tuple[float, float]]:
    return asyncio.run(_weeks(folder, companies, first, last))


async def _restart(folder: Path) -> float:
    from gridclear.runtime.embedded import open_embedded
    from gridclear_market.services import all_services

    services, began = all_services(), time.perf_counter()
    async with open_embedded(services, folder) as market:
        assert await market.live.all("positions")
        return time.perf_counter() - began


def restart(folder: Path) -> float:
    return asyncio.run(_restart(folder))


def run(scale: int) -> list[Row]:
    companies, restarts = 40 * scale, []
    with tempfile.TemporaryDirectory() as name:
        for first, last in ((0, 6), (6, WEEKS)):
            weeks, _ = in_own_process(play, Path(name), companies, first, last)
            restarts.append(statistics.median(in_own_process(restart, Path(name))[0] for _ in range(5)))
        stored = sum(os.path.getsize(file) for file in Path(name).iterdir()) / 2**20
    size = f"{companies} companies, {5 * companies} reallocations, {stored:,.0f} MB stored"
    early, late = (statistics.median(cost for cost, _ in part) for part in (weeks[:4], weeks[-4:]))
    figures = [
        (f"CPU for {PRICES_AT_ONCE} intervals in weeks 49 to 52 ({size})", "ms", late, "in weeks 7 to 10", early),
        ("Peak memory by week 52", "MB", weeks[-1][1], "by week 26", weeks[19][1]),
        ("Restart to every position, after week 52", "s", restarts[1], "after week 6", restarts[0]),
    ]
    return [
        Row(*figure, "flat, within 20%", figure[2] <= 1.2 * figure[4], leaves_out="Kafka; imports")
        for figure in figures
    ]
