"""The places that the live feed reads: a NEMWEB-style web directory, and a drop folder."""

import asyncio
import os
import re
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import quote, unquote, urljoin, urlsplit

import httpx

from gridclear.errors import InputError
from gridclear.files import limits, load
from gridclear.files.loading import check_size, printable
from gridclear.model import Attachment

LISTING_BYTES = 10 * limits.MB
_DATA_FILE = re.compile(r"\w[\w.#() -]{0,190}\.(zip|csv)", re.I | re.ASCII)
_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart", "~")


class ListedFile(NamedTuple):
    name: str
    version: str  # changes when the file does


class Unreachable(Exception):
    """A listing or a file could not be fetched this time."""


class Place(Protocol):
    async def entries(self) -> list[ListedFile]:
        """The files that are ready, oldest first."""

    async def fetch(self, entry: ListedFile) -> Attachment: ...


class _Links(HTMLParser):
    """Each link, with the text before it, where NEMWEB puts the file's time and size."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.found: list[tuple[str, str]] = []
        self._before = ""
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (href := dict(attrs).get("href")):
            self.found.append((href, self._before))
        self._before = ""

    def handle_data(self, data: str) -> None:
        self._before = printable(" ".join(data.split()))


def listed(page: str, directory: str) -> list[ListedFile]:
    """The data files that a page lists in its own directory. Any other link is passed over."""
    base = urlsplit(directory)
    entries = {}
    for href, version in _Links(page).found:
        try:
            link = urlsplit(urljoin(directory, href))
            same_server = (link.scheme, link.hostname, link.port) == (base.scheme, base.hostname, base.port)
        except ValueError:
            continue
        folder, _, name = link.path.rpartition("/")
        if same_server and f"{folder}/".lower() == base.path.lower() and _DATA_FILE.fullmatch(unquote(name)):
            entries[unquote(name)] = version
    return [ListedFile(name, version) for name, version in sorted(entries.items())]


class WebDirectory:
    def __init__(self, http: httpx.AsyncClient, url: str, timeout_seconds: float) -> None:
        self._http = http
        self._url = url if url.endswith("/") else f"{url}/"
        self._timeout_seconds = timeout_seconds

    async def entries(self) -> list[ListedFile]:
        try:
            page = (await self._get("", LISTING_BYTES)).decode(errors="replace")
            if entries := await asyncio.to_thread(listed, page, self._url):
                return entries
            links = (await asyncio.to_thread(_Links, page)).found
            found = f"{len(links)} links, such as {printable(links[-1][0])[:200]}" if links else "no links"
            raise Unreachable(f"the listing has no .zip or .csv file that can be used. It has {found}")
        except (InputError, AssertionError) as error:  # html.parser asserts on some malformed declarations
            raise Unreachable(str(error)) from None

    async def fetch(self, entry: ListedFile) -> Attachment:
        return Attachment(name=entry.name, content=await self._get(entry.name, limits.FILE_BYTES))

    async def _get(self, name: str, limit: int) -> bytes:
        """The address is built from the name alone, and redirects are not followed, so it stays in the directory."""
        shown, content = name or "the listing", bytearray()
        request = self._http.stream(
            "GET",
            self._url + quote(name),
            headers={"Accept-Encoding": "identity"},
            follow_redirects=False,
            timeout=None,
        )
        try:
            async with asyncio.timeout(self._timeout_seconds), request as response:
                if response.status_code != httpx.codes.OK:
                    hint = "; redirects are not followed" if response.is_redirect else ""
                    raise Unreachable(f"{shown}: the server answered {response.status_code}{hint}")
                async for piece in response.aiter_raw():
                    content += piece
                    check_size(shown, len(content), limit)
        except TimeoutError:
            raise Unreachable(f"{shown}: no whole answer within {self._timeout_seconds:g} seconds") from None
        except httpx.HTTPError as error:
            raise Unreachable(f"{shown}: {str(error) or type(error).__name__}") from None
        return bytes(content)


class DropFolder:
    """Files are left where they are. One is ready once it has not changed between two looks."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last_look: set[ListedFile] = set()

    async def entries(self) -> list[ListedFile]:
        try:
            present = await asyncio.to_thread(self._look)
        except OSError as error:
            raise Unreachable(f"{self._folder}: {error.strerror}") from None
        ready = [entry for entry in present if entry in self._last_look]
        self._last_look = set(present)
        return ready

    async def fetch(self, entry: ListedFile) -> Attachment:
        return await asyncio.to_thread(load, self._folder / entry.name)

    def _look(self) -> list[ListedFile]:
        with os.scandir(self._folder) as items:
            files = [
                (item.stat(), item.name)
                for item in items
                if item.is_file(follow_symlinks=False)
                and not item.name.startswith((".", "~$"))
                and not item.name.lower().endswith(_UNFINISHED)
            ]
        files.sort(key=lambda file: (file[0].st_mtime_ns, file[1]))
        return [ListedFile(name, f"{status.st_mtime_ns} {status.st_size}") for status, name in files]
