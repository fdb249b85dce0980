"""What the gateway does besides handling messages: HTTP, deliveries, the chances of a call and old sessions."""

import asyncio
import gc
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from gridclear.errors import InputError
from gridclear.reference.risk_watch import watch_risks
from gridclear.runtime.client import Client, wall_clock
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.commands import Tidy
from gridclear_gateway.courier import Courier
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.web.app import create_app

log = logging.getLogger("gridclear")

TIDY_SECONDS = 3600
SPARE_CONNECTIONS = 500  # for those that are idle, or are being turned away


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the process that the gateway runs in."""
        yield


@contextmanager
def _short_pauses() -> Iterator[None]:
    """A replay collects garbage seldom. Pages leave cycles behind, so that would stall a request for up to 90 ms."""
    before = gc.get_threshold()
    gc.set_threshold(min(before[0], 5_000))
    try:
        yield
    finally:
        gc.set_threshold(*before)


def listen(settings: GatewaySettings) -> socket.socket:
    host, port = settings.http_host, settings.http_port
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        bound = socket.create_server(address[:2], family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"The portal cannot listen on {host}, port {port}: {error.strerror or error}") from None
    # asyncio turns off Nagle's algorithm, and with it 40 ms of delay, only where the protocol is named.
    return socket.socket(family, kind, protocol, bound.detach())


@asynccontextmanager
async def serving(
    market: Client, settings: GatewaySettings, listener: socket.socket | None = None
) -> AsyncIterator[str]:
    """Serve the portal and the API at the URL that this yields. On leaving, requests in hand are answered."""
    app = create_app(market, settings)
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=bool(settings.http_proxies),
        forwarded_allow_ips=settings.http_proxies,
        limit_concurrency=settings.http_concurrency + settings.http_streams + SPARE_CONNECTIONS,
        timeout_keep_alive=settings.http_keep_alive_seconds,
        timeout_graceful_shutdown=10,
    )
    with listener or listen(settings) as bound, _short_pauses():
        server, (host, port, *_) = _Server(config), bound.getsockname()
        running = asyncio.create_task(server.serve([bound]))
        try:
            async with app.state.gateway.stream.running():
                while not (server.started or running.done()):  # noqa: ASYNC110 - uvicorn offers no event
                    await asyncio.sleep(0.01)
                yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            server.should_exit = True
            await running


async def _tidy(market: Client) -> None:
    while True:
        await asyncio.sleep(TIDY_SECONDS)
        try:
            await Accounts(market).send(Tidy(time=wall_clock()))
        except Exception as error:
            log.warning("Old sessions will be forgotten later: %r", error)


async def run(market: Client, on_serving: Callable[[str], Awaitable[None]] | None = None) -> None:
    settings = GatewaySettings.from_environment()
    async with serving(market, settings) as url:
        log.info("The portal is at %s", url)
        if on_serving:
            await on_serving(url)
        await asyncio.gather(Courier(market, settings).run(), _tidy(market), watch_risks(market))
