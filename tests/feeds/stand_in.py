"""A NEMWEB-style server on loopback, with faults to order."""

import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager


class StandIn:
    def __init__(self):
        self.files = {}  # by path
        self.faults = defaultdict(list)  # by path: what goes wrong with the next requests for it
        self.requests = []
        self.url = ""

    def _body(self, path):
        if not path.endswith("/"):
            return self.files[path]
        rows = (
            f'Sunday, June 5, 2022 {len(content)} <A HREF="{name}">{name.removeprefix(path)}</A><br>'
            for name, content in self.files.items()
            if name.startswith(path)
        )
        return f'<html><pre><A HREF="/">[To Parent Directory]</A><br>{"".join(rows)}</pre></html>'.encode()

    async def answer(self, reader, writer):
        try:
            path = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
            self.requests.append(path)
            fault = self.faults[path].pop(0) if self.faults[path] else None
            if fault == "timeout":
                await reader.read()
                return
            body = self._body(path)
            status = {"error": "503 Busy", "redirect": "302 Found\r\nLocation: /elsewhere/"}.get(fault, "200 OK")
            sent = body[: len(body) // 2] if fault in ("half", "dropped") else body
            length = len(body if fault == "dropped" else sent)
            writer.write(f"HTTP/1.1 {status}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n".encode() + sent)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass  # the poller was stopped
        finally:
            writer.close()


@asynccontextmanager
async def stand_in():
    site = StandIn()
    async with await asyncio.start_server(site.answer, "127.0.0.1", 0) as server:
        site.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield site
