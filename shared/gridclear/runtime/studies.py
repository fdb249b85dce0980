"""Answers slow questions, such as forecasts, where they can delay no alert.

They run in a child process at a low priority, on a snapshot of the record, with each service's own handlers. So they
hold no partition, transaction or interpreter lock that a price needs.
"""

import asyncio
import atexit
import gc
import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from sqlalchemy import create_engine, make_url

from gridclear.errors import InputError
from gridclear.messages.base import Outcome
from gridclear.runtime import wire
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.local import LocalShards
from gridclear.runtime.schema import GUESTS
from gridclear.runtime.service import Catalogue
from gridclear.runtime.store import FrozenStore, Store, snapshot
from gridclear.runtime.wire import Envelope

NICENESS = 5  # below the services, yet not starved on a machine that is busy
LONGEST_SECONDS = 120  # after which the child is taken to be stuck, and is replaced


class _Child:
    """Started when it is first needed. It ends when its input does, so it cannot outlive this process."""

    def __init__(self, *options: str) -> None:
        self._options = options
        self._process: subprocess.Popen[bytes] | None = None
        self.queue = ThreadPoolExecutor(1, "studies")  # so that waiting questions take no thread from the services
        atexit.register(self.stop)

    def stop(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()

    def ask(self, request: str) -> bytes:
        if (process := self._process) is None or process.poll() is not None:
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *self._options],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        assert process.stdin and process.stdout
        (timer := threading.Timer(LONGEST_SECONDS, process.kill)).start()
        try:
            with suppress(BrokenPipeError):
                process.stdin.write(f"{request}\n".encode())
                process.stdin.flush()
            return process.stdout.readline()
        finally:
            timer.cancel()


_child, _idle_child = _Child(), _Child("--when-idle")


async def study(market: Client, question: Envelope, *, when_idle: bool = False) -> Outcome:
    """The question's answer, from what has been committed. Nothing is stored.

    With `when_idle`, for one that nobody is waiting for, it takes only the time that no other process wants.
    """
    child = _idle_child if when_idle else _child
    request = {
        "database": market.store.engine.url.render_as_string(hide_password=False),
        "services": [name for name in market.catalogue.services if name not in GUESTS],  # which come with their hosts
        "partitions": market.catalogue.partitions,
        "question": wire.encode(question),
    }
    line = await asyncio.get_running_loop().run_in_executor(child.queue, child.ask, json.dumps(request))
    if not line.startswith(b"{"):
        raise StoreUnavailableError(json.loads(line) if line else "The process that forecasts has stopped. Ask again.")
    return Outcome.model_validate_json(line)


def _answer(request: dict[str, Any]) -> Outcome:
    url = make_url(request["database"])
    in_folder = url.get_backend_name() == "sqlite"
    engine = (
        sqlite_engine(Path(str(url.database)).parent)
        if in_folder
        else create_engine(url, connect_args={"prepare_threshold": None})
    )
    services = [import_module(f"gridclear_{name}.service").service for name in request["services"]]
    with closing(Store(engine)) as store, snapshot(store) as connection:
        shards = LocalShards(Catalogue(services, request["partitions"]), FrozenStore(connection))
        shards.handle([])
        return shards.handle([wire.decode(request["question"])])[0]


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    if sys.platform != "win32":
        os.nice(NICENESS)
    if sys.platform == "linux" and "--when-idle" in sys.argv:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    for line in sys.stdin.buffer:
        try:
            answer = _answer(json.loads(line)).model_dump_json()
        except (StoreUnavailableError, InputError) as error:
            answer = json.dumps(str(error))
        sys.stdout.buffer.write(f"{answer}\n".encode())
        sys.stdout.buffer.flush()
        gc.collect()  # a forecast's arrays are large, and its caches hold them in cycles


if __name__ == "__main__":
    _serve()
