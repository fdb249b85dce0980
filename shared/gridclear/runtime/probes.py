"""/livez, /readyz, /servingz and /metrics, on a port of their own that is never the portal's."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from http import HTTPStatus

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gridclear.errors import InputError
from gridclear.runtime.health import Health

log = logging.getLogger(__name__)

REQUEST_BYTES = 8192
REQUEST_SECONDS = 5
_TEXT = "text/plain; charset=utf-8"


def _page(health: Health, path: str) -> tuple[HTTPStatus, str, bytes]:
    if path == "/metrics":
        return HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(health.registry)
    not_serving = [] if health.is_serving else ["starting or stopping"]
    if (
        problems := {"/livez": health.hopeless, "/readyz": health.problems, "/servingz": not_serving}.get(path)
    ) is None:
        return HTTPStatus.NOT_FOUND, _TEXT, b"Try /livez, /readyz, /servingz or /metrics.\n"
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return status, _TEXT, "".join(f"{line}\n" for line in problems or ["ok"]).encode()


async def _answer(health: Health, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Answered on the event loop and not from a thread, so that a blocked loop fails its probes."""
    with closing(writer), suppress(OSError, EOFError, ValueError, asyncio.LimitOverrunError):
        async with asyncio.timeout(REQUEST_SECONDS):
            method, target, _ = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split(" ", 2)
            status, kind, body = _page(health, target.partition("?")[0])
            head = f"HTTP/1.0 {status.value} {status.phrase}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}"
            writer.write(f"{head}\r\n\r\n".encode() + (b"" if method == "HEAD" else body))
            await writer.drain()


@asynccontextmanager
async def serve_probes(health: Health, host: str, port: int) -> AsyncIterator[int]:
    try:
        server = await asyncio.start_server(partial(_answer, health), host, port, limit=REQUEST_BYTES)
    except OSError as error:
        raise InputError(f"GRIDCLEAR_METRICS_PORT: {host}:{port} cannot be used: {error.strerror}") from None
    with closing(server):
        port = server.sockets[0].getsockname()[1]
        log.info("Probes and metrics are at http://%s:%d/metrics", host, port)
        yield port
