"""Services on real servers inside the test's own process, which starts far sooner than a new one."""

import asyncio
import inspect
import threading
import time
from contextlib import asynccontextmanager, closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.schema import SERVICES
from gridclear_cli.auditing import audit_store, books_at_rest
from gridclear_market.services import all_services
from gridclear_prudentials.tables import DEPOSITS
from tests.simulation import judge

PATIENCE_SECONDS = 120


@asynccontextmanager
async def running(settings, without=()):
    names = [name for name in SERVICES if name not in without]
    async with open_cluster(all_services(), settings) as cluster, run_services(cluster, names) as consumers:
        cluster.consumers = {consumer.service: consumer for consumer in consumers}
        yield cluster


async def eventually(condition, seconds=PATIENCE_SECONDS):
    """The first true result of a function, plain or asynchronous."""
    deadline = time.monotonic() + seconds
    while not (found := await result if inspect.isawaitable(result := condition()) else result):
        assert time.monotonic() < deadline, "it did not happen in time"
        await asyncio.sleep(0.1)
    return found


async def do(market, tag, by="operator", **fields):
    return await market.execute(market.catalogue.commands[tag].model_validate(fields), by)


async def findings(store):
    return [finding for result in await asyncio.to_thread(audit_store, store) for finding in result.findings]


async def cents(store):
    def read():
        with books_at_rest(store) as books:
            return judge.cents(books)

    return await asyncio.to_thread(read)


def probe(port, path):
    """The status and text of a probe on loopback, or (0, "") while nothing listens."""
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
    except OSError:
        return 0, ""


@contextmanager
def answering(answer):
    """Yields the URL of a server on loopback. `answer` gives the status and body for a POST's headers and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, body = answer(self.headers, self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


async def open_with(market, name="ACME"):
    assert (await do(market, "participant.register", id=name)).status == "accepted"


def deposit_of(market, name="ACME"):
    return sum(row.balance for row in market.read("prudentials", DEPOSITS, name))
