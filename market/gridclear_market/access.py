"""The two ways in which the Python API reaches a market: in its folder, or through its gateway. Both speak JSON."""

import asyncio
import json
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from gridclear.calendars import MARKET_TIME
from gridclear.errors import InputError, Refusal
from gridclear.files import load
from gridclear.messages.base import Command, Refused
from gridclear.messages.prudentials import GetPosition
from gridclear.messages.registry import AdvanceClock
from gridclear.messages.wem import GetWemPosition
from gridclear.model import OPERATOR
from gridclear.reference.directory import MARKETS
from gridclear.runtime import clock
from gridclear.runtime.client import Client
from gridclear.runtime.embedded import open_embedded
from gridclear.scenario import Step
from gridclear_gateway.records import GatewayRecords, Query, View
from gridclear_gateway.rules.access import Principal
from gridclear_market.script import command_of
from gridclear_market.services import all_commands, all_services
from gridclear_registry.tables import COMPANIES

T = TypeVar("T")

PATIENCE_SECONDS = 120  # for a gateway that is busy, or whose services have yet to answer


def _command(step: Mapping[str, Any], now: datetime, in_wem: bool) -> tuple[Step, Command]:
    zone = MARKET_TIME["WEM" if in_wem or str(step.get("do")).startswith("wem.") else "NEM"]
    read = Step.model_validate({"at": now, **step}, context={"zone": zone})
    if isinstance(command := command_of(read, "do", all_commands(), zone, lambda name: load(Path(name))), Refused):
        raise command.error()
    return read, command


class InFolder:
    """The folder is locked only during a call, so the command line can use it in between."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __str__(self) -> str:
        return str(self.folder)

    def run(self, work: Callable[[Client], Awaitable[T]]) -> T:
        """In a thread of its own, since the caller's may have an event loop running."""

        async def opened() -> T:
            async with open_embedded(all_services(), self.folder, keep_live=False) as market:
                await clock.set_stamp(market)
                return await work(market)

        with ThreadPoolExecutor(1) as thread:
            loop = asyncio.new_event_loop()
            task = loop.create_task(opened())
            try:
                return thread.submit(loop.run_until_complete, task).result()
            finally:
                loop.call_soon_threadsafe(task.cancel)  # so that an interrupt stops the work
                thread.submit(loop.run_until_complete, loop.shutdown_default_executor())
                thread.submit(loop.close)

    def views(self, kind: str) -> list[View]:
        async def read(market: Client) -> list[View]:
            return list(GatewayRecords(market.store).page(Principal("", "operator"), Query(kind), -1).rows.values())

        return self.run(read)

    def positions(self) -> list[View]:
        async def ask(market: Client) -> list[View]:
            questions = [
                market.envelope((GetWemPosition if row.market == "WEM" else GetPosition)(participant=row.id))
                for row in market.read("registry", COMPANIES)
            ]
            answers = await market.submit(questions)
            if refusals := [answer.refusal for answer in answers if answer.refusal]:
                raise refusals[0].error()
            return [answer.result.get("position", answer.result) for answer in answers]

        return self.run(ask)

    def send(self, step: Mapping[str, Any]) -> Any:
        async def nothing(_: datetime) -> None:
            """The book's files were all released by its replay."""

        async def send(market: Client) -> Any:
            now, only_wem = market.now(), [row.market for row in market.read("registry", MARKETS)] == ["WEM"]
            read, command = _command(step, now, only_wem)
            if moves := read.at != now:
                if read.at < now or read.dry_run or not ((mode := await clock.mode(market)) and mode.simulated):
                    raise InputError(
                        f"at: it is {now.isoformat()}. Only a real step can move a replay's clock, forward."
                    )
                await clock.advance(market, read.at, nothing, including=False)
            sent = [market.envelope(command, read.by, at=read.at, user=read.user)]
            (outcome,) = await (market.dry_run(sent) if read.dry_run else market.submit(sent))
            if moves:
                await clock.advance(market, read.at, nothing)
                await market.execute(AdvanceClock(to=read.at), at=read.at)
            if outcome.refusal or outcome.status == "pending":
                raise (
                    outcome.refusal.error() if outcome.refusal else Refusal("pending", "It waits for another message.")
                )
            return outcome.result

        return self.run(send)


class OverHttp:
    """Sees and does what the token's user may."""

    def __init__(self, url: str, token: str) -> None:
        self._url, self._token = url.rstrip("/").removesuffix("/api/v1"), token
        self._me = self._request("me")

    def __str__(self) -> str:
        return self._url

    def _request(self, path: str, body: str | None = None, **query: object) -> Any:
        import httpx  # slow to load

        headers = {"Authorization": f"Bearer {self._token}", "Idempotency-Key": secrets.token_hex(16)}
        url, give_up = f"{self._url}/api/v1/{path}", time.monotonic() + PATIENCE_SECONDS
        given = {name: str(each) for name, each in query.items() if each is not None}
        while True:
            try:
                answer = httpx.request(
                    "POST" if body else "GET",
                    url,
                    params=given,
                    content=body,
                    headers=headers,
                    timeout=PATIENCE_SECONDS,
                )
                found = answer.json()
            except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
                raise ConnectionError(f"{self._url} did not answer as a gridclear gateway does: {error}") from None
            if answer.status_code == 200:
                return found
            if answer.status_code not in (202, 429, 503) or time.monotonic() > give_up:
                if answer.status_code == 202:
                    raise Refusal(
                        "pending", f"It was taken, and has no answer yet. Ask at {answer.headers['Location']}."
                    )
                reason = "\n".join(found.get("errors") or [str(found.get("detail"))])
                raise Refusal(found.get("code", "http_error"), reason, found.get("clause", ""))
            if answer.status_code == 202:
                url, body = self._url + answer.headers["Location"], None
            time.sleep(1)

    def views(self, kind: str) -> list[View]:
        rows, after = [], None
        while True:
            page = self._request(f"views/{kind}", limit=1000, after=after)
            rows += [item["data"] for item in page["items"]]
            if (after := page["next"]) is None:
                return rows

    def positions(self) -> list[View]:
        if company := self._me["company"]:
            return [self._request(f"positions/{company}")]
        rows: dict[str, View] = {}
        while True:
            page = self._request("positions", limit=10_000, offset=len(rows))
            rows |= {row["company"]: row | {"stale": page["stale"]} for row in page["items"]}
            if len(rows) >= page["total"] or len(page["items"]) < 10_000:
                return [rows[company] for company in sorted(rows)]

    def send(self, step: Mapping[str, Any]) -> Any:
        if "at" in step or "user" in step or step.get("by") not in (None, self._me["participant"] or OPERATOR):
            raise InputError(f"A gateway takes a step now, and as the token's user, {self._me['name']}.")
        read, command = _command(step, datetime.now(MARKET_TIME["NEM"]), in_wem=False)
        # A time without an offset goes as it was given, since the gateway knows the user's market.
        fields = command.model_dump(mode="json", exclude_unset=True)
        fields |= {name: str(step[name]) for name, each in command if isinstance(each, datetime) and name in step}
        return self._request(f"{'dry-runs' if read.dry_run else 'commands'}/{read.do}", json.dumps(fields))["result"]
