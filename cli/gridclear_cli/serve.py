"""`gridclear serve`: runs services live until it is told to stop."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridclear.errors import InputError
from gridclear.runtime import logs
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear.runtime.clock import keep_time, set_stamp, stamp_by_mode
from gridclear.runtime.health import ClusterHealth, Health
from gridclear.runtime.probes import serve_probes
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.upkeep import keep_pruning
from gridclear_cli import folders, live_book, settings_file
from gridclear_market.attached import answering
from gridclear_market.services import open_market

log = logging.getLogger("gridclear")

Work = Coroutine[Any, Any, None]
PRODUCERS = {"gateway", "feeds"}  # the services that stamp commands with the time of day


def background(market: Client, names: Sequence[str], on_serving: Callable[[str], Work] | None = None) -> list[Work]:
    """What services do besides handling messages: each one's `background.run`. The portal tells its address."""
    modules = {name: import_module(path) for name in names if find_spec(path := f"gridclear_{name}.background")}
    return [module.run(market, *[on_serving] if name == "gateway" else []) for name, module in modules.items()]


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


async def _welcome(market: Client, settings: Settings, url: str) -> None:
    """A market with no operator prints a link that makes one."""
    from gridclear_gateway.accounts import Accounts
    from gridclear_gateway.settings import GatewaySettings

    if not await (accounts := Accounts(market)).needs_operator():
        return
    try:
        key = await accounts.invite()
    except StoreUnavailableError as error:
        log.warning("There is no link for a first user, so use `gridclear user add`: %s", error)
        return
    link = f"{(GatewaySettings.from_environment().http_public_url or url).rstrip('/')}/welcome?key={key}"
    words = "Open this link to make the first user. It works once, for 24 hours:"
    if settings.log_format == "json":
        log.warning("%s %s", words, link)
    else:
        print(f"\n{words}\n{link}\n", flush=True)


def _check_settings(names: Sequence[str]) -> None:
    """Before a market is made or a book replayed."""
    if "feeds" in names:
        import_module("gridclear_feeds.settings").FeedSettings.from_environment()
    if "gateway" in names:
        import_module("gridclear_gateway.settings").GatewaySettings.from_environment()
        import_module("gridclear_gateway.single_sign_on").OidcSettings.from_environment()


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


def _keep_pauses_short() -> None:
    """Collections of garbage would otherwise stall an alert for 20 ms or more. What is loaded by now stays for good."""
    gc.freeze()
    gc.set_threshold(5_000)


async def serve(names: Sequence[str], settings: Settings, book: Path | None) -> None:
    if unknown := sorted(set(names) - set(SERVICES)):
        raise InputError(f"There is no service {unknown[0]}. The services are {', '.join(SERVICES)}.")
    if names and not settings.kafka:
        raise InputError("An embedded market runs all its services. To run some, set GRIDCLEAR_KAFKA.")
    names = list(dict.fromkeys(names or SERVICES))
    path = book or settings_file.book()
    script = live_book.read(path, keep_end=book is not None) if path else None
    _check_settings(names)
    async with AsyncExitStack() as stack:
        market = await stack.enter_async_context(open_market(folders.may_be_new(settings)))
        health = await _attach(stack, market, names, settings)
        if settings.metrics_port is not None:
            await stack.enter_async_context(serve_probes(health, settings.metrics_host, settings.metrics_port))
        if script:
            await live_book.start(market, script, settings)
        await set_stamp(market)
        if not settings.kafka:
            await stack.enter_async_context(answering(market, settings.data_dir))
        work = [stamp_by_mode(market), keep_pruning(market.store, market.catalogue, names)]
        work += background(market, names, partial(_welcome, market, settings))
        if settings.metrics_port is not None:
            work.append(health.watch())
        if "registry" in names:
            work.append(keep_time(market))
        _keep_pauses_short()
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
