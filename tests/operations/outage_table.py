"""`make outages`: each service and server down, then frozen, against what still works. Prints the manual's table.

It starts its own servers and one process for each service on loopback, and harms only those.
"""

import argparse
import asyncio
import json
import logging
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path

import httpx

from gridclear.calendars import AEST
from gridclear.nem import numbering
from gridclear.runtime.client import wall_clock
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.tables import NOTICES
from gridclear_market.services import all_services
from tests.gateway.support import add_users
from tests.operations.cluster import wait_until_ready
from tests.operations.forked import Replica
from tests.operations.support import answering, do, eventually
from tests.support.local_servers import NotInstalledError, free_port
from tests.support.market import play, price_file
from tests.support.servers import Deployment, Servers, own_servers

SERVERS = ("Kafka", "Redis", "PostgreSQL")
NEEDED = ("feeds", "prudentials", "Kafka", "PostgreSQL")  # from a price to its breach
OUTAGE_SECONDS, TARGET_SECONDS, ANSWER_SECONDS, PATIENCE_SECONDS = 30, 2, 20, 400
SPIKE, ITS_COST = 17_500, 192_500  # for 10 MWh, with GST
HEAD = ["Part", "State", "Breach recorded", "Webhook", "A deposit", "Position after 30 s", "Ranking", "Caught up in"]


class ServiceProcess:
    """Answers as a server does."""

    def __init__(self, deployment, name, variables):
        self._make = lambda: Replica(deployment, (name,), **variables)
        self.start()

    def start(self):
        self.replica = self._make()

    def stop(self):
        self.replica.kill()
        self.replica.wait()

    def freeze(self):
        self.replica.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.replica.send_signal(signal.SIGCONT)


class Trial:
    """Each cell drops one new price, which takes the next of a ladder of companies over its limit."""

    def __init__(self, market, api, folder, parts, hooked):
        self.market, self.api, self.folder, self.parts, self.hooked = market, api, folder, parts, hooked
        self.opened = numbering.end_of(numbering.last_ended(wall_clock() - timedelta(hours=4))).astimezone(AEST)
        self.faults, self._cells = [], 0

    async def open(self, cells, hook):
        def company(n):
            points = [{"id": f"P{n}", "region": "NSW1", "mw": -120}]
            limit = 100_000 + n * ITS_COST
            return {"id": f"C{n}", "credit_support": limit, "prudential_margin": 0, "connection_points": points}

        moment = f"{self.opened:%Y-%m-%dT%H:%M}"
        companies = [{"id": "PAYER"}, *map(company, range(cells))]
        await play(self.market, {"start": moment, "end": self.opened + timedelta(minutes=1), "participants": companies})
        await do(self.market, "clock.start")
        token = (await add_users(self.market, {"desk": ("operator", None)}))["desk"]
        self.api.headers["Authorization"] = f"Bearer {token}"
        (await self.api.post("webhook-hosts", json={"origin": hook})).raise_for_status()
        subscription = {"channel": "webhook", "target": f"{hook}/", "severity": "alert"}
        (await self.api.post("subscriptions", json=subscription)).raise_for_status()

    async def _ask(self, method, path, **options):
        with suppress(httpx.TransportError):
            return await self.api.request(method, path, **options)

    async def _shown(self, company, ranking=False):
        if (answer := await self._ask("GET", "positions" if ranking else f"positions/{company}")) is None:
            return "No answer"
        if answer.status_code != 200:
            return str(answer.status_code)
        found = answer.json()
        own = next((row for row in found["items"] if row["company"] == company), {}) if ranking else found
        age = "New" if own.get("status") == "breached" else "Old"
        return f"{age}, marked stale" if found["stale"] else age

    async def _deposit(self):
        began, body = time.monotonic(), {"participant": "PAYER", "amount": 1}
        answer = await self._ask("POST", "commands/deposit.pay", json=body)
        return "No answer" if answer is None else f"{answer.status_code} in {time.monotonic() - began:.1f} s"

    async def _recorded_at(self, company):
        while True:
            with suppress(Exception):
                notices = await asyncio.to_thread(self.market.read, "prudentials", NOTICES)
                if any(each.kind == "limit_breached" and each.participant == company for each in notices):
                    return time.monotonic()
            await asyncio.sleep(0.05)

    async def _until_shown(self, company, expected):
        async def is_so():
            return await self._shown(company) == await self._shown(company, ranking=True) == expected

        await eventually(is_so, PATIENCE_SECONDS)

    def _drop_price(self):
        start, end = (
            f"{self.opened + timedelta(minutes=5 * n):%Y-%m-%dT%H:%M}" for n in (self._cells, self._cells + 1)
        )
        (part := self.folder / f"{self._cells}.csv.part").write_bytes(price_file(start, end, NSW1=SPIKE))
        part.rename(part.with_suffix(""))
        self._cells += 1
        return time.monotonic()

    async def cell(self, name, state):
        part, company = self.parts[name], f"C{self._cells}"
        await self._until_shown(company, "Old")  # which is still true
        await asyncio.to_thread(part.stop if state == "down" else part.freeze)
        ends = time.monotonic() + OUTAGE_SECONDS
        await asyncio.sleep(1)
        dropped, recording = self._drop_price(), asyncio.create_task(self._recorded_at(company))
        await asyncio.wait([recording], timeout=TARGET_SECONDS)
        deposit = await self._deposit()
        await asyncio.sleep(ends - time.monotonic())
        shown = await asyncio.gather(self._shown(company), self._shown(company, ranking=True))
        times = (recording.result() if recording.done() else None, self.hooked.get(company))
        recorded, hooked = (f"{moment - dropped:.1f} s" if moment else "Waits" for moment in times)
        if "Old" in shown:
            self.faults.append(f"{name} {state}: an old figure was called fresh")
        if name not in NEEDED and not (times[0] and times[0] - dropped <= TARGET_SECONDS):
            self.faults.append(f"{name} {state}: the breach was not recorded within {TARGET_SECONDS} s")

        await asyncio.to_thread(part.start if state == "down" else part.thaw)
        back = time.monotonic()
        await self._until_shown(company, "New")
        await eventually(lambda: company in self.hooked, PATIENCE_SECONDS)
        await self.market.drain()
        seconds = f"{time.monotonic() - back:.0f} s"
        await asyncio.to_thread(wait_until_ready, [self.parts[service].replica for service in SERVICES])
        return [name, state, recorded, hooked, deposit, *shown, seconds]


async def run(deployment, servers, cells):
    """Prints a row for each cell, and returns the promises that were broken."""
    (folder := deployment.logs / "incoming").mkdir()
    variables = {"GRIDCLEAR_HTTP_PORT": str(port := free_port()), "GRIDCLEAR_WEBHOOK_KEY": 32 * "k"}
    variables |= {"GRIDCLEAR_FEED_FOLDER": str(folder), "GRIDCLEAR_FEED_FOLDER_SECONDS": "0.1"}
    hooked = {}

    def hook(_, body):
        if (notice := json.loads(body))["kind"] == "limit_breached":
            hooked.setdefault(notice["participant"], time.monotonic())
        return 200, b""

    api = httpx.AsyncClient(base_url=f"http://127.0.0.1:{port}/api/v1/", trust_env=False, timeout=ANSWER_SECONDS)
    async with open_cluster(all_services(), deployment.settings) as market, api:
        parts = {name: ServiceProcess(deployment, name, variables) for name in SERVICES}
        await asyncio.to_thread(wait_until_ready, [part.replica for part in parts.values()])
        trial = Trial(market, api, folder, parts | dict(zip(SERVERS, servers, strict=True)), hooked)
        with answering(hook) as url:
            await trial.open(len(cells), url)
            print(f"| {' | '.join(HEAD)} |\n{len(HEAD) * '|---'}|")
            for name, state in cells:
                print(f"| {' | '.join(await trial.cell(name, state))} |", flush=True)
    return trial.faults


def main():
    parser = argparse.ArgumentParser(prog="make outages", description=__doc__)
    parser.add_argument("--only", action="append", choices=(*SERVICES, *SERVERS))
    cells = [
        (name, state) for name in parser.parse_args().only or (*SERVICES, *SERVERS) for state in ("down", "frozen")
    ]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        logs = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridclear-outages-")))
        logging.basicConfig(filename=logs / "trial.log", format="%(asctime)s %(name)s: %(message)s")
        servers = stack.enter_context(own_servers())
        deployment = Deployment(Servers(*(server.url for server in servers)), logs, session_timeout_ms=10_000)
        stack.callback(deployment.close)
        if faults := asyncio.run(run(deployment, servers, cells)):
            sys.exit("\n".join(["FAILED", *faults]))


if __name__ == "__main__":
    try:
        main()
    except NotInstalledError as error:
        sys.exit(str(error))
