"""A PostgreSQL connection that works behind a pooler, and does not wait for ever on a server that is silent."""

import logging
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import psycopg
from psycopg.abc import PQGen

log = logging.getLogger(__name__)
T = TypeVar("T")

SILENT_SECONDS = 5
_TLS_QUESTION = struct.pack("!ii", 8, 80877103)  # which a server answers with one byte, before any sign-in


class WatchedConnection(psycopg.Connection[Any]):
    """A frozen server's machine still acknowledges packets, so no TCP timeout ends a query to it."""

    on_silence: Callable[[], None]

    def is_pooled(self) -> bool:
        """A pooler makes up the process id that it gives a client."""
        found = self.execute("SELECT pg_backend_pid()").fetchone()
        self.rollback()
        return found != (self.info.backend_pid,)

    def wait(self, gen: PQGen[T], *args: Any, **options: Any) -> T:
        return super().wait(self._watching(gen), *args, **options)

    def _watching(self, steps: PQGen[T]) -> PQGen[T]:
        quiet_since = None
        try:
            awaited = next(steps)
            while True:
                if ready := (yield awaited):
                    quiet_since = None
                elif quiet_since is None:
                    quiet_since = time.monotonic()
                elif time.monotonic() - quiet_since > SILENT_SECONDS:
                    self._hang_up_if_frozen()
                    quiet_since = None
                awaited = steps.send(ready)
        except StopIteration as finished:
            return cast("T", finished.value)

    def _hang_up_if_frozen(self) -> None:
        """A slow query is left to run, for as long as its server greets a new connection."""
        if not (host := self.info.hostaddr):
            return
        with suppress(OSError), socket.create_connection((host, self.info.port), SILENT_SECONDS) as other:
            other.sendall(_TLS_QUESTION)
            if other.recv(1):
                return
        log.warning("PostgreSQL at %s, port %d, is silent. Connecting again", host, self.info.port)
        with suppress(OSError), socket.socket(fileno=socket.dup(self.fileno())) as own:
            own.shutdown(socket.SHUT_RDWR)
        self.on_silence()
