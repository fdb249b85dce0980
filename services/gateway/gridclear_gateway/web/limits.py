"""Bounds on rate, concurrency, size and nesting. Past any of them a request is turned away, never queued."""

import asyncio
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridclear.runtime import wire
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.web.problems import Problem, busy

SMALL_BODY = 256 * 1024
LARGE_BODIES = 4  # in hand at once
SMALL_BODY_SECONDS, LARGE_BODY_SECONDS = 15, 120
JSON_DEPTH = 16
JSON_VALUES = 250_000
BURST_SECONDS = 4
USERS_TO_AN_ADDRESS = 4
BUCKETS = 20_000
STREAM_PATH = "/api/v1/events"

_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Rate:
    """A token bucket for each of the callers seen most lately."""

    def __init__(self, per_second: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_second, self._clock = per_second, clock
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def spend(self, caller: str) -> None:
        now, full = self._clock(), self._per_second * BURST_SECONDS
        tokens, then = self._buckets.pop(caller, (full, now))
        tokens = min(full, tokens + (now - then) * self._per_second)
        self._buckets[caller] = (tokens - 1 if tokens >= 1 else tokens, now)
        if len(self._buckets) > BUCKETS:
            self._buckets.popitem(last=False)
        if tokens < 1:
            raise Problem(429, "too_many_requests", "Too many requests. Slow down.", headers={"Retry-After": "1"})


class Slots:
    """So many at once, of which one holder may have half."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: Counter[str] = Counter()

    @contextmanager
    def held(self, holder: str) -> Iterator[None]:
        if self._held.total() >= self._size or 2 * self._held[holder] >= self._size:
            raise busy()
        self._held[holder] += 1
        try:
            yield
        finally:
            self._held -= Counter([holder])


def address_of(scope: Scope) -> str:
    return str(scope["client"][0])[:64] if scope.get("client") else "unknown"


def until_answered(request: Request) -> ExitStack:
    stack: ExitStack = request.scope["gridclear.held"]
    return stack


class Front:
    """Middleware that admits each request or turns it away, and puts the security headers on each response."""

    def __init__(self, app: ASGIApp, settings: GatewaySettings) -> None:
        self._app = app
        self._rate = Rate(settings.http_rate * USERS_TO_AN_ADDRESS)
        self._requests, self._streams = Slots(settings.http_concurrency), Slots(settings.http_streams)
        secure = (settings.http_public_url or "").startswith("https")
        headers = _HEADERS | ({"strict-transport-security": "max-age=31536000"} if secure else {})
        self._headers = [(name.encode(), value.encode()) for name, value in headers.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = dict(message.get("headers", ()))
                message["headers"] = [*message.get("headers", ()), *(h for h in self._headers if h[0] not in own)]
            await send(message)

        with ExitStack() as scope["gridclear.held"]:
            try:
                self._rate.spend(address := address_of(scope))
                slots = self._streams if scope["path"] == STREAM_PATH else self._requests
                scope["gridclear.held"].enter_context(slots.held(address))
            except Problem as problem:
                await problem.response()(scope, receive, with_headers)
            else:
                await self._app(scope, receive, with_headers)


def too_large(limit: int) -> Problem:
    size = f"{limit // 2**20} MB" if limit >= 2**20 else f"{limit // 1024} kB"
    return Problem(413, "too_large", f"This is larger than the limit of {size}.")


async def read_body(request: Request, limit: int, large: Slots, holder: str, slack: int = 0) -> bytes:
    """A body that says it is too large is refused unread. `slack` is room for the encoding of a file."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 15 or int(declared) > limit + slack):
        raise too_large(limit)
    body = bytearray()
    try:
        async with asyncio.timeout(LARGE_BODY_SECONDS if limit > SMALL_BODY else SMALL_BODY_SECONDS):
            async for chunk in request.stream():
                if len(body) + len(chunk) > limit + slack:
                    raise too_large(limit)
                if len(body) <= SMALL_BODY < len(body) + len(chunk):
                    until_answered(request).enter_context(large.held(holder))
                body += chunk
    except (TimeoutError, ClientDisconnect):
        raise Problem(408, "too_slow", "The request's body did not all arrive.") from None
    return bytes(body)


def parse_json(raw: bytes) -> Any:
    if sum(map(raw.count, (b",", b"[", b"{"))) > JSON_VALUES:
        raise Problem(413, "too_large", f"A request may hold {JSON_VALUES:,} values. Send a file instead.")
    too_deep = Problem(400, "too_deep", f"JSON may be nested {JSON_DEPTH} deep.")
    try:
        document = wire.parse_json(raw)
    except RecursionError:
        raise too_deep from None
    except (ValueError, ArithmeticError) as error:
        raise Problem(400, "not_json", f"The body is not JSON: {str(error)[:200]}") from None
    level = [document]
    for _ in range(JSON_DEPTH + 1):
        nested = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [inner for items in nested for inner in items]
    if level:
        raise too_deep
    return document
