"""Follows NEMWEB's directories of price forecasts.

Their files are large, and nearly all constraints. They are cut to their prices here, so that no settlement price
waits while the feeds service reads one.
"""

import asyncio
import logging
import re
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from zipfile import BadZipFile, ZipFile

from gridclear.errors import InputError
from gridclear.files import Source, limits
from gridclear.files.loading import check_size, printable
from gridclear.messages.price_forecasts import PublishPriceForecasts
from gridclear.model import Attachment
from gridclear.readers.price_forecasts import REPORTS, read_forecasts
from gridclear.runtime.client import Client
from gridclear_feeds.health import ReportFeed
from gridclear_feeds.origins import ListedFile, Place, Unreachable

PIECE_BYTES = 64 * 1024  # other threads run between pieces
_PUBLISHED = re.compile(r"PUBLIC_(P5MIN|PREDISPATCHIS|PD7DAY)_\d{12,14}_\d+\.zip", re.I)
_TABLES = "|".join(map(",".join, REPORTS.values()))
_WANTED = re.compile(f"\n([ID],(?:{_TABLES}),[^\n]*)".encode())

log = logging.getLogger(__name__)


def _price_rows(file: Attachment) -> Iterator[bytes]:
    size = 0
    with ZipFile(BytesIO(file.content)) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                while piece := stream.read(PIECE_BYTES) + stream.readline(limits.ROW_CHARACTERS):
                    check_size(file.name, size := size + len(piece), limits.UNZIPPED_BYTES)
                    yield from _WANTED.findall(b"\n" + piece)


def cut_to_prices(file: Attachment) -> Attachment:
    """A forecast as NEMWEB publishes it, with only its table of prices. Any other file stays as it is."""
    try:
        rows = list(_price_rows(file)) if _PUBLISHED.fullmatch(file.name) else []
    except (BadZipFile, zlib.error, EOFError, RuntimeError):  # the file's reader says what is wrong with it
        return file
    trailer = f'C,"END OF REPORT",{len(rows) + 1}\n'.encode()
    return file.but(content=b"\n".join([*rows, trailer])) if rows else file


def _read(file: Attachment) -> PublishPriceForecasts:
    with Source(cut_to_prices(file)) as source:
        runs = read_forecasts(source)
    if not (latest := {(run.kind, run.region): run for run in runs}):
        raise InputError(f"{file.name}: there are no forecast prices")
    return PublishPriceForecasts(forecasts=tuple(latest.values()))


class ForecastFollower:
    """Takes only the newest file of each directory, since a run replaces those before it."""

    def __init__(self, market: Client, places: Sequence[Place]) -> None:
        self._market = market
        self._taken: dict[Place, ListedFile | None] = dict.fromkeys(places)

    async def follow(self, every_seconds: float) -> None:
        while True:
            try:
                await self.visit()
            except Exception:  # the market is out of reach, and may come back
                log.exception("The feed of forecasts could not reach the market")
            await asyncio.sleep(every_seconds)

    async def visit(self) -> None:
        error = None
        for place in self._taken:
            try:
                await self._bring(place)
            except (Unreachable, InputError) as failure:
                error = printable(str(failure).partition("\n")[0])[:500]
                log.warning("The feed of forecasts failed: %s", error)
        await self._market.answer_to(ReportFeed(origin="forecasts", error=error))

    async def _bring(self, place: Place) -> None:
        if not (listed := [entry for entry in await place.entries() if _PUBLISHED.fullmatch(entry.name)]):
            raise Unreachable("the listing has no P5MIN, PredispatchIS or PD7DAY file")
        if listed[-1] != self._taken[place]:
            outcome = await self._market.answer_to(await asyncio.to_thread(_read, await place.fetch(listed[-1])))
            if problem := outcome.refusal.reason if outcome.refusal else "; ".join(outcome.result["warnings"]):
                raise InputError(f"{listed[-1].name}: {problem}")
            self._taken[place] = listed[-1]
