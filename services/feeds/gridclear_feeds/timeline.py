"""Files as a replay meets them: each value is released when it would have been known."""

from collections.abc import Sequence
from datetime import datetime

from gridclear.errors import InputError
from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.feeds import LoadFile
from gridclear.meter_staging import receipt_for
from gridclear.model import Attachment
from gridclear.readers.meter_files import LargeMeterFile
from gridclear_feeds import kinds
from gridclear_feeds.kinds.aemo_figures import AemoReader
from gridclear_feeds.kinds.meters import MeterReader


class Timeline:
    """Reads every file at once, and raises `InputError` with the problems of them all."""

    def __init__(self, files: Sequence[Attachment], partly_read: bool = False) -> None:
        self._readers = [AemoReader(), *(kind.reader() for kind in kinds.discovered())]  # see `read_figures`
        self.warnings: list[str] = []
        self.large: dict[bytes, LargeMeterFile] = {}  # by receipt. Each must be staged before that is loaded
        (meters,) = (reader for reader in self._readers if isinstance(reader, MeterReader))
        problems: list[str] = []
        for file in files:
            rest: Attachment | None = file
            try:
                if large := None if partly_read else LargeMeterFile.of(file):
                    rest, large.rest = large.rest, None  # which is released as its time comes
                    self.large[(receipt := receipt_for(large)).content] = large
                    self.warnings += large.warnings
                    meters.add(LoadFile(file=receipt, again=True))
                if not rest:
                    continue
                with Source(rest, partly_read=partly_read or bool(large)) as source:
                    for reader in self._readers:
                        reader.read(source)
                self.warnings += source.warnings
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self.file_warnings = list(self.warnings)
        self.warnings += [gap for reader in self._readers for gap in reader.gaps()]

    def skip_loaded(self, at: datetime) -> None:
        """Drop all that a load of these files at that time took."""
        for reader in self._readers:
            reader.release(reader.horizon(at))

    def release(self, until: datetime | None) -> list[Command]:
        """The commands for all that is known by `until` and has not been released yet. None is the end of time."""
        return [command for reader in self._readers for command in reader.release(until)]
