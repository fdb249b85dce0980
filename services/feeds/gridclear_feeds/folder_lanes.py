"""The drop folder as two places, so that a price file never waits behind meter data."""

import asyncio
from pathlib import Path

from gridclear.files.streams import on_disk
from gridclear.meter_staging import staged
from gridclear.model import Attachment
from gridclear.readers.meter_files import is_about_meters
from gridclear.runtime.client import Client
from gridclear_feeds.origins import DropFolder, ListedFile


class FolderLane:
    """The files that are about meters, or all the others."""

    def __init__(self, market: Client, folder: Path, for_meters: bool) -> None:
        self._market, self._path, self._for_meters = market, folder, for_meters
        self._folder = DropFolder(folder)
        self._about_meters: dict[ListedFile, bool] = {}

    def _look(self, entries: list[ListedFile]) -> dict[ListedFile, bool]:
        known = self._about_meters
        return {e: known[e] if e in known else is_about_meters(on_disk(self._path / e.name)) for e in entries}

    async def entries(self) -> list[ListedFile]:
        self._about_meters = await asyncio.to_thread(self._look, await self._folder.entries())
        return [entry for entry, is_so in self._about_meters.items() if is_so == self._for_meters]

    async def fetch(self, entry: ListedFile) -> Attachment:
        file = await self._folder.fetch(entry)
        return await staged(self._market, file) if self._for_meters else file
