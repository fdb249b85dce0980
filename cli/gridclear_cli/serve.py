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
from gridclear.runtime import logs
from gridclear.runtime.client import Client
from gridclear.runtime.clock import keep_time, set_stamp, stamp_by_mode
from gridclear.runtime.health import ClusterHealth, Health
from gridclear.runtime.probes import serve_probes
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.upkeep import keep_pruning
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, open_market

log = logging.getLogger("gridclear")

Work = Coroutine[Any, Any, None]
PRODUCERS = {"gateway", "feeds"}  # the services that stamp commands with the time of day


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


async def _attach(stack: AsyncExitStack, market: Client, names: Sequence[str], settings: Settings) -> Health:
    """Start consuming, if the market is on Kafka."""
    if not settings.kafka:
        return Health(market, names)
    from gridclear.runtime.cluster import Cluster
    from gridclear.runtime.consumer import run_services

    assert isinstance(market, Cluster)
    if PRODUCERS & set(names):
        await stack.enter_async_context(market.holding_the_clock())
    return ClusterHealth(market, await stack.enter_async_context(run_services(market, names)))


async def serve(names: Sequence[str], settings: Settings, book: Path | None) -> None:
    if unknown := sorted(set(names) - set(SERVICES)):
        raise InputError(f"There is no service {unknown[0]}. The services are {', '.join(SERVICES)}.")
    if names and not settings.kafka:
        raise InputError("An embedded market runs all its services. To run some, set GRIDCLEAR_KAFKA.")
    names = list(dict.fromkeys(names or SERVICES))
    async with AsyncExitStack() as stack:
        market = await stack.enter_async_context(open_market(settings))
        health = await _attach(stack, market, names, settings)
        if settings.metrics_port is not None:
            await stack.enter_async_context(serve_probes(health, settings.metrics_host, settings.metrics_port))
        if book:
            await _start_book(market, book)
        await set_stamp(market)
        work = [stamp_by_mode(market), keep_pruning(market.store, market.catalogue, names), *background(market, names)]
        if settings.metrics_port is not None:
            work.append(health.watch())
        if "registry" in names:
            work.append(keep_time(market))
        log.info("Serving %s", ", ".join(names))
        health.is_serving = True
        await until_stopped(work)
        health.problems, health.is_serving = ["stopping"], False
    log.info("Stopped")


async def _stoppable(serving: Work) -> None:
    """Until `until_stopped` takes the signals over, SIGTERM abandons the start. The next start goes on from there."""
    task = asyncio.create_task(serving)
    with suppress(NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    await asyncio.wait([task])
    if task.cancelled():
        log.info("Stopped while starting")
    else:
        task.result()


def run(names: Sequence[str], settings: Settings, book: Path | None, host: str | None, port: int | None) -> None:
    logs.configure(settings)
    given = {"GRIDCLEAR_HTTP_HOST": host, "GRIDCLEAR_HTTP_PORT": port}
    os.environ.update({name: str(value) for name, value in given.items() if value is not None})
    asyncio.run(_stoppable(serve(names, settings, book)))
