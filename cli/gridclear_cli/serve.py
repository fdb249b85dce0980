"""`gridclear serve`: runs services live until it is told to stop."""

import asyncio
import logging
import os
import signal
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridclear.errors import InputError
from gridclear.messages.registry import StartClock
from gridclear.runtime.client import Client
from gridclear.runtime.clock import keep_time, stamp_by_mode
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear_cli.replay import Replay
from gridclear_cli.script import read_script
from gridclear_cli.services import all_commands, open_market

log = logging.getLogger("gridclear")

Work = Coroutine[Any, Any, None]


def background(market: Client, names: Sequence[str]) -> list[Work]:
    """What services do besides handling messages: each one's `background.run`."""
    modules = (f"gridclear_{name}.background" for name in names)
    return [import_module(module).run(market) for module in modules if find_spec(module)]


async def until_stopped(work: Sequence[Work]) -> None:
    """Run until SIGTERM or SIGINT, or until a task fails."""
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        with suppress(NotImplementedError):  # Windows has only Ctrl-C
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    tasks: list[asyncio.Task[Any]] = [asyncio.create_task(job) for job in (*work, stopping.wait())]
    try:
        for finished in asyncio.as_completed(tasks):
            await finished
            if stopping.is_set():
                break
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _start_book(market: Client, path: Path) -> None:
    script, now = read_script(path, all_commands()), market.now()
    if script.scenario.start > now or any(step.at > now for step in script.scenario.steps):
        raise InputError(f"{path}: a live book's start and steps cannot be in the future")
    played = await Replay(script).play(market, min(script.scenario.end or now, now))
    await market.execute(StartClock())
    for number, _, outcome in played.steps:
        if refusal := getattr(outcome, "refusal", outcome):
            log.warning("%s, step %d was refused: %s", path, number, refusal)


async def serve(names: Sequence[str], settings: Settings, book: Path | None) -> None:
    if unknown := sorted(set(names) - set(SERVICES)):
        raise InputError(f"There is no service {unknown[0]}. The services are {', '.join(SERVICES)}.")
    if names and not settings.kafka:
        raise InputError("An embedded market runs all its services. To run some, set GRIDCLEAR_KAFKA.")
    names = list(dict.fromkeys(names or SERVICES))
    async with AsyncExitStack() as stack:
        market = await stack.enter_async_context(open_market(settings))
        if settings.kafka:
            from gridclear.runtime.cluster import Cluster
            from gridclear.runtime.consumer import run_services

            assert isinstance(market, Cluster)
            await stack.enter_async_context(run_services(market, names))
        if book:
            await _start_book(market, book)
        work = [stamp_by_mode(market), *background(market, names)]
        if settings.kafka and {"gateway", "feeds"} & set(names):
            work.append(market.report_completeness())  # type: ignore[attr-defined]
        if "registry" in names:
            work.append(keep_time(market))
        log.info("Serving %s", ", ".join(names))
        await until_stopped(work)


def run(names: Sequence[str], settings: Settings, book: Path | None, host: str | None, port: int | None) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    log.setLevel(logging.INFO)
    given = {"GRIDCLEAR_HTTP_HOST": host, "GRIDCLEAR_HTTP_PORT": port}
    os.environ.update({name: str(value) for name, value in given.items() if value is not None})
    asyncio.run(serve(names, settings, book))
