"""The page that says why a position moved over a week, opened to its largest intervals, over HTTP on loopback."""

import asyncio
import statistics
import time
from datetime import timedelta
from decimal import Decimal

import httpx

from benchmarks.measure import Row
from benchmarks.portal import START, embedded
from gridclear.calendars import REGIONS
from gridclear.money import dollars
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.background import serving
from gridclear_gateway.commands import NewUser
from gridclear_gateway.settings import GatewaySettings
from gridclear_market.replay import Replay
from gridclear_market.script import compile_script

DAYS, DEALS, SAMPLES = 7, 20, 5
END = START + timedelta(days=DAYS)
MWH, REVISED = Decimal("-0.7"), 250  # each half hour's reading, and the price that replaces 100 on the second day


def book(count):
    """Each day's meter data replaces its estimates the next morning, and the last day's at its end."""
    points = [
        {"id": f"M{n}", "region": REGIONS[n % 5], "mw": [-1 - slot % 3 for slot in range(48)]} for n in range(count)
    ]
    steps = []

    def prices(at, day, rrp):
        span = {"end": (day + timedelta(minutes=5)).isoformat(), "until": (day + timedelta(days=1)).isoformat()}
        steps.extend({"at": at.isoformat(), "do": "price.set", "region": r, "rrp": rrp} | span for r in REGIONS)

    for day in (START + timedelta(days=n) for n in range(DAYS)):
        prices(day + timedelta(days=1), day, 100)
        readings = [{"meter": point["id"], "day": str(day.date()), "mwh": [MWH] * 48} for point in points]
        steps.append({"at": min(day + timedelta(hours=33), END).isoformat(), "do": "meter.publish", "days": readings})
    prices(END, START + timedelta(days=1), REVISED)
    terms = {"credit": "BIG", "debit": "OTHER", "agreement": "MWh", "day_type": "FLAT", "values": 1}
    terms |= {"start": str(START.date()), "end": str(END.date())}
    return {
        "start": START.isoformat(),
        "participants": [{"id": "BIG", "credit_support": 10**9, "connection_points": points}],
        "reallocations": [terms | {"id": f"D{n}", "region": REGIONS[n % 5]} for n in range(DEALS)],
        "steps": steps,
    }


def by_hand(count):
    """The week's total, an interval at a time, with no causes."""
    twelfths = Decimal(0)
    for day in range(DAYS):
        for _ in range(288):
            price = REVISED if day == 1 else 100
            twelfths -= sum(2 * MWH * price * Decimal("1.1") for _ in range(count)) + DEALS * 2 * price
    return twelfths / 12


async def measure(count):
    async with embedded() as market:
        await Replay(compile_script(book(count), "book", market.catalogue.commands, None)).play(market, END)
        market.now = lambda: END
        accounts, password, seconds = Accounts(market), "made up for a benchmark", []
        await accounts.add_user(NewUser(name="big", role="participant", participant="BIG"), password)
        session = await accounts.sign_in("big", password, "benchmark", timedelta(hours=1))
        async with (
            serving(market, GatewaySettings(http_host="127.0.0.1", http_port=0)) as url,
            httpx.AsyncClient(
                base_url=url, cookies={"gridclear_session": session}, trust_env=False, timeout=60
            ) as client,
        ):
            for _ in range(SAMPLES):
                began = time.perf_counter(), time.process_time()
                page = await client.get(f"/companies/BIG/movement?since={START.date()}&cause=meter_data")
                seconds.append((time.perf_counter() - began[0], time.process_time() - began[1]))
        return page.text, [statistics.median(column) for column in zip(*seconds, strict=True)]


def run(scale: int) -> list[Row]:
    page, (wall, cpu) = asyncio.run(measure(count := 100 * scale))
    began = time.process_time()
    total = by_hand(count)
    baseline = time.process_time() - began
    assert f'Change</span><span class="whole">{dollars(total)}<' in page
    work = f"Why it moved over a week: {count:,} metered points and {DEALS} reallocations"
    target = {"target": "under 1 s", "met": wall < 1} if scale == 1 else {}
    return [
        Row(work, "s", wall, leaves_out="the network, and drawing the chart", **target),
        Row(f"{work}, CPU time", "s", cpu, "a Decimal loop for the total alone", baseline),
    ]
