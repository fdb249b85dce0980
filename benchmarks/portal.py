"""The position route and the operator's ranking, over HTTP on loopback, with a new price before every tenth request."""

import asyncio
import tempfile
import time
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import httpx

from benchmarks import books
from benchmarks.measure import Row, percentile
from gridclear.calendars import AEST, REGIONS
from gridclear.messages.feeds import SetPrice
from gridclear.runtime.embedded import open_embedded
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.background import serving
from gridclear_gateway.commands import NewUser
from gridclear_gateway.settings import GatewaySettings
from gridclear_market.replay import Replay
from gridclear_market.script import compile_script
from gridclear_market.services import all_services

SAMPLES = 300
START = datetime(2030, 6, 2, tzinfo=AEST)


@asynccontextmanager
async def embedded():
    with tempfile.TemporaryDirectory() as folder:
        async with open_embedded(all_services(), Path(folder)) as market:
            yield market


@asynccontextmanager
async def on_kafka():
    from gridclear_market.services import open_market
    from tests.support.servers import Deployment, real_servers

    with tempfile.TemporaryDirectory() as folder, real_servers() as servers:
        deployment = Deployment(servers, Path(folder))
        try:
            async with open_market(deployment.settings) as market:
                deployment.serve_all()
                yield market
        finally:
            deployment.close()


async def measure(opened, companies):
    """Milliseconds for each request, by route."""
    async with opened as market:
        document = {"start": START.isoformat(), "participants": books.participants(companies)}
        await Replay(compile_script(document, "book", market.catalogue.commands, None)).play(market, now := START)
        market.now = lambda: now
        accounts = Accounts(market)
        await accounts.add_user(NewUser(name="operator", role="operator"), password := "made up for a benchmark")
        session = await accounts.sign_in("operator", password, "benchmark", timedelta(hours=1))
        times = {}
        async with (
            serving(market, GatewaySettings(http_host="127.0.0.1", http_port=0, http_rate=10**6)) as url,
            httpx.AsyncClient(base_url=url, cookies={"gridclear_session": session}, trust_env=False) as client,
        ):
            await client.get("/")
            for number in range(SAMPLES):
                if number % 10 == 0:
                    now += timedelta(minutes=5)
                    await market.submit(
                        [market.envelope(SetPrice(region=r, end=now, rrp=90 + number)) for r in REGIONS]
                    )
                paths = {
                    "position": f"/api/v1/positions/P{number * 7 % companies}",
                    "page": "/",
                    "ranking": f"/api/v1/positions?limit={companies}",
                    "baseline": "/static/icon.svg",
                }
                for name in list(paths)[number // 10 % 4 :] + list(paths)[: number // 10 % 4]:  # each takes turns first
                    began = time.perf_counter()
                    (await client.get(paths[name])).raise_for_status()
                    times.setdefault(name, []).append(1000 * (time.perf_counter() - began))
            ranking = (await client.get(paths["ranking"])).json()
        margins = [Decimal(row["trading_margin"]) for row in ranking["items"]]
        assert len(margins) == companies and margins == sorted(margins) and not ranking["stale"]
        assert {datetime.fromisoformat(row["assessed_to"]) for row in ranking["items"]} == {now}
        return times


def run(scale: int) -> list[Row]:
    companies, rows = 1_000 * scale, []
    routes = {"position": "One position", "ranking": "The whole ranking as JSON", "page": "The operator's ranking page"}
    for where, opener in {"embedded": embedded, "on Redis and PostgreSQL": on_kafka}.items():
        times = asyncio.run(measure(opener(), companies))
        for name, work in routes.items():
            p99 = percentile(times[name], 0.99)
            rows.append(
                Row(
                    f"{work}, {companies:,} companies, {where}, p99",
                    "ms",
                    p99,
                    "a static file from the same server, p99",
                    percentile(times["baseline"], 0.99),
                    "under 100 ms" if scale == 1 else "",
                    p99 < 100 if scale == 1 else None,
                    leaves_out="the network, and other users' requests",
                )
            )
    return rows
