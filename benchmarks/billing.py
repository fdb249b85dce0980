"""A final billing run for many participants, in pieces and as one commit. Other commands are sent all through it."""

import asyncio
import tempfile
import time
from datetime import datetime
from pathlib import Path

from benchmarks.measure import Row, in_own_process
from gridclear.calendars import AEST

START, EVE, DUE = (datetime(2022, *day, tzinfo=AEST) for day in ((6, 11), (7, 6), (7, 7)))  # a week's last day


async def _final_run(participants: int) -> tuple[float, float]:
    from gridclear.messages.feeds import SetPrice
    from gridclear.messages.prudentials import GetPosition
    from gridclear.messages.registry import AdvanceClock
    from gridclear.runtime.embedded import open_embedded
    from gridclear_market.replay import Replay
    from gridclear_market.script import compile_script
    from gridclear_market.services import all_services
    from gridclear_settlement.tables import STATEMENTS

    point = {"region": "NSW1", "mw": -12}
    terms = {"credit_support": 10**9, "prudential_margin": 0}
    listed = [{"id": f"P{n}", "connection_points": [point | {"id": f"P{n}"}]} | terms for n in range(participants)]
    with tempfile.TemporaryDirectory() as folder:
        async with open_embedded(all_services(), Path(folder), keep_live=False) as market:
            script = compile_script({"start": START, "participants": listed}, "book", market.catalogue.commands, open)
            await Replay(script).play(market, START)
            await market.execute(SetPrice(region="NSW1", end="2022-06-11T00:05", until=DUE, rrp=100), at=DUE)
            await market.execute(AdvanceClock(to=EVE), at=EVE)
            began = answered = time.perf_counter()
            run, longest = asyncio.create_task(market.execute(AdvanceClock(to=DUE), at=DUE)), 0.0
            while not run.done():
                await market.execute(GetPosition(), "P0", at=DUE)
                longest, answered = max(longest, time.perf_counter() - answered), time.perf_counter()
            seconds = time.perf_counter() - began
            assert sum(name.endswith(".final") for name in market.keys("settlement", STATEMENTS)) == participants
    return seconds, longest


def final_run(participants: int, whole: bool) -> tuple[float, float]:
    from gridclear_settlement import issuing

    if whole:
        issuing.PIECE = participants
    return asyncio.run(_final_run(participants))


def run(scale: int) -> list[Row]:
    (seconds, longest), peak = in_own_process(final_run, count := 10_000 * scale, False)
    (whole, its_longest), _ = in_own_process(final_run, count, True)
    return [
        Row(f"A final run for {count:,} participants", "s", seconds, "as one commit", whole, peak_mb=peak),
        Row("The longest that another command waits", "s", longest, "as one commit", its_longest),
    ]
