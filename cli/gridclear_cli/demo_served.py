"""`gridclear demo --serve`: the portal on the made-up market, with a fast clock and prices arriving."""

import asyncio
import secrets
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import SecretStr

from gridclear.calendars import AEST, REGIONS
from gridclear.messages.feeds import LoadFile, PublishPrices, ReportedRun
from gridclear.messages.futures import SetFuturesPrice
from gridclear.messages.registry import AdvanceClock
from gridclear.model import Attachment
from gridclear.nem.intervals import locate
from gridclear.reference.risk_watch import watch_risks
from gridclear.runtime.client import Client
from gridclear.runtime.clock import advance
from gridclear.runtime.settings import Settings
from gridclear_cli import made_up_prices, output, report
from gridclear_cli.running import scratch_or_kept
from gridclear_cli.serve import until_stopped
from gridclear_gateway import background
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.commands import NewUser
from gridclear_gateway.courier import Courier
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.tables import USERS
from gridclear_market.replay import Replay
from gridclear_market.script import Script

SPEED = 60  # so a price every five seconds
HISTORY = timedelta(days=60)
CONTRACT = "BQM2030"

SIGN_INS = {
    NewUser(name="operator", role="operator"): "Every company, calls, billing and users",
    NewUser(name="smelter", role="participant", participant="SMELTER"): "An open call, its cures, and futures",
    NewUser(name="brightside", role="participant", participant="BRIGHTSIDE"): "A breach that it cured",
    NewUser(name="ridgepower", role="participant", participant="RIDGEPOWER"): "A reallocation to authorise",
    NewUser(name="steady", role="participant", participant="STEADY"): "A swap, a cap and auction units",
    NewUser(name="harbour", role="clearing", participant="HARBOUR"): "Futures holdings to confirm",
    NewUser(name="collie", role="participant", participant="COLLIE"): "A WEM generator with capacity credits",
    NewUser(name="swanretail", role="participant", participant="SWANRETAIL"): "A WEM retailer, with a forecast",
}


async def make_sign_ins(market: Client) -> dict[str, str]:
    """New passwords for each run, even on data that was kept."""
    accounts, known = Accounts(market), {user.name for user in market.read("gateway", USERS)}
    passwords = {new.name: secrets.token_urlsafe(12) for new in SIGN_INS}
    for new in SIGN_INS:
        password = passwords[new.name]
        await (accounts.set_password(new.name, password) if new.name in known else accounts.add_user(new, password))
    return passwords


async def next_interval(market: Client, end: datetime) -> None:
    """Fire the deadlines up to an interval's end, and publish its prices."""

    async def nothing(_: datetime) -> None:
        return

    await advance(market, end, nothing)
    day, slot = locate(end)
    readings = {region: made_up_prices.reading(region, end, in_crisis=day.day % 3 == 1) for region in REGIONS}
    runs = [ReportedRun(region=r, day=day, first_slot=slot, rrp=(p,), demand=(d,)) for r, (p, d) in readings.items()]
    await market.execute(PublishPrices(runs=tuple(runs)), at=end)
    if (end.hour, end.minute, end.month) == (17, 0, 6) and day.weekday() < 5:
        await market.execute(
            SetFuturesPrice(day=day, contract=CONTRACT, price=made_up_prices.futures_price(day)), at=end
        )
    await market.execute(AdvanceClock(to=end), at=end)


async def _run_fast(market: Client, start: datetime) -> None:
    began, end = time.monotonic(), start
    market.now = lambda: start + timedelta(seconds=int(SPEED * (time.monotonic() - began)))
    while True:
        end += made_up_prices.INTERVAL
        await asyncio.sleep(max((end - market.now()).total_seconds() / SPEED, 0))
        await next_interval(market, end)


async def _load_history(market: Client, start: datetime) -> None:
    """Forecasts learn from the prices before the market opened."""
    prices = made_up_prices.price_file(REGIONS, start - HISTORY, start, (start - HISTORY / 2, start - HISTORY * 0.45))
    await market.execute(LoadFile(file=Attachment(name="history.csv", content=prices)), at=await market.clock())


def _announce(url: str, passwords: dict[str, str], as_json: bool) -> None:
    if as_json:
        output.print_json({"url": url, "sign_ins": passwords})
    else:
        rows = [(new.name, passwords[new.name], shows) for new, shows in SIGN_INS.items()]
        output.print_table("Sign-ins, made for this run", ["Name", "Password", "Shows"], rows)
        output.say(f"The portal is at {url}. A market minute passes each second. Ctrl-C stops it.")
    sys.stdout.flush()


async def serve(script: Script, settings: Settings, out: Path | None, as_json: bool, port: int) -> None:
    given = GatewaySettings.from_environment()
    key = given.webhook_key or SecretStr(secrets.token_hex())
    http = given.model_copy(update={"http_host": "127.0.0.1", "http_port": port, "webhook_key": key})
    assert script.scenario.end
    with background.listen(http) as listener:  # first, so that a port in use is reported at once
        async with scratch_or_kept(settings, keep_live=True) as market:
            with output.progress("Replaying", script.scenario.start, script.scenario.end) as watch:
                await Replay(script).play(market, script.scenario.end, watch)
            await _load_history(market, script.scenario.start)
            if out:
                report.write_statements(market, out)
            start = (await market.clock() or script.scenario.end).astimezone(AEST)
            start -= timedelta(minutes=start.minute % 5, seconds=start.second)
            market.now = lambda: start
            passwords = await make_sign_ins(market)
            async with background.serving(market, http, listener) as url:
                _announce(url, passwords, as_json)
                await until_stopped([_run_fast(market, start), Courier(market, http).run(), watch_risks(market)])
