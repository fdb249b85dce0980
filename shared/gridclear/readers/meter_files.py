"""A file's meter data and standing data, as pieces for the metering service."""

import pickle
import re
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import chain

from gridclear.files import Source, streams
from gridclear.files.archives import rezipped
from gridclear.files.reports import report_delimiter
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.messages.metering import MeterPiece
from gridclear.model import Attachment
from gridclear.nem import metering
from gridclear.nem.meter_names import BUCKETS, bucket_of
from gridclear.nem.meter_standing import Stay, Stays
from gridclear.nem.metering import PackedChannel
from gridclear.readers.aemo_tables import read_figures
from gridclear.readers.meter_standing import read_standing
from gridclear.readers.meter_tables import read_meter_table
from gridclear.readers.meter_totals import read_meter_totals
from gridclear.readers.nem12 import read_nem12
from gridclear.readers.unit_scada import read_unit_scada

SMALL_READERS: list[Callable[[Source], Iterable[ChannelDay]]] = [read_meter_table, read_meter_totals, read_unit_scada]
LARGE_BYTES = 100_000  # unzipped
MOST_WARNINGS = 40

_NAMES_A_METER = re.compile(r'(?:^|[,;\t|]) *"?(?:nmi|meter)"? *(?:[,;\t|]|\r?$)|CSVIntervalData', re.I | re.M)


def _other_days(source: Source) -> list[ChannelDay]:
    return [day for read in SMALL_READERS for day in read(source)]


def _is_only_nem12(source: Source) -> bool:
    return all(isinstance(sheet, streams.StreamedSheet) for sheet in source.sheets)


def _note_gaps(source: Source, days: Iterable[ChannelDay | PackedChannel]) -> None:
    source.warnings += [f"{source.name}: {gap}" for gap in metering.gaps(days)[:20]]


def read_days(source: Source) -> list[ChannelDay]:
    _note_gaps(source, days := [*read_nem12(source), *_other_days(source)])
    return days


def pieces(
    days: Iterable[ChannelDay], stays: Stays, streamed: Iterable[Iterable[ChannelDay | PackedChannel]] | None = None
) -> Iterator[MeterPiece]:
    """One for each bucket that has anything. `streamed` gives more days, for every bucket in turn."""
    from gridclear.nem.meter_packs import pack, packed  # numpy is slow to load

    held: defaultdict[int, list[ChannelDay]] = defaultdict(list)
    placed: defaultdict[int, dict[str, tuple[Stay, ...]]] = defaultdict(dict)
    for day in days:
        held[bucket_of(day.meter)].append(day)
    for meter, own in stays.items():
        placed[bucket_of(meter)][meter] = tuple(own)
    for bucket, more in enumerate(streamed or [()] * BUCKETS):
        by_day: defaultdict[date, list[PackedChannel]] = defaultdict(list)
        for each in chain(more, held.get(bucket, ())):
            by_day[each.day].append(each if isinstance(each, PackedChannel) else packed(each))
        if by_day or bucket in placed:
            doubtful = {each.day for each in held.get(bucket, ()) if each.channel == NET and metering.lacks(each)}
            yield MeterPiece.trusted(
                bucket=bucket,
                days={day: pack(channels) for day, channels in sorted(by_day.items())},
                stays=placed[bucket],
                doubtful=tuple(sorted(doubtful)),
            )


class LargeMeterFile:
    """All of one, read and checked. Its pieces wait in a temporary file, so that memory does not grow with it."""

    def __init__(self, file: Attachment, source: Source) -> None:
        from gridclear.readers.nem12_stream import by_bucket

        self.name, self.digest, self.count = file.name, streams.digest_of(file), 0
        self.rest: Attachment | None = None  # a zip's other members, for the readers of other kinds
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        only_nem12 = _is_only_nem12(source)
        _note_gaps(source, days := [] if only_nem12 else _other_days(source))
        for piece in pieces(
            days, {} if only_nem12 else read_standing(source), self._checked(source, by_bucket(source))
        ):
            pickle.dump(piece, self._spool)
            self.count += 1
        self.warnings = source.warnings

    def _checked(
        self, source: Source, buckets: Iterable[list[ChannelDay | PackedChannel]]
    ) -> Iterator[list[ChannelDay | PackedChannel]]:
        before, more = len(source.warnings), 0
        for days in buckets:
            _note_gaps(source, days)
            more += len(source.warnings[before + MOST_WARNINGS :])
            del source.warnings[before + MOST_WARNINGS :]
            yield days
        if more:
            source.warnings.append(f"{source.name}: there are at least {more:,} more warnings")

    def pieces(self) -> Iterator[MeterPiece]:
        self._spool.seek(0)
        return (pickle.load(self._spool) for _ in range(self.count))

    @classmethod
    def of(cls, file: Attachment) -> "LargeMeterFile | None":
        """None unless the file is large, and it or its largest member holds meter data or standing data."""
        if streams.unzipped_size(file) < LARGE_BYTES or not is_about_meters(file):
            return None
        sheets = (source := Source(file)).sheets
        source.sheets = [sheet for sheet in sheets if is_about_meters(sheet.start)]
        own = set(source.sheets)
        if not _is_only_nem12(source):
            read_figures(source)  # AEMO's settlement tables have a meter's columns too
        if not own or set(source.unread) != own:
            return None
        found = cls(file, source)
        if set(source.unread) == own:  # another kind of table may have a column of meters
            return None
        source.problems.check()
        if others := [sheet for sheet in sheets if sheet not in own or sheet in source.unread]:
            found.rest = Attachment(name=file.name, content=rezipped(source.name, others))
            read_figures(rest := Source(found.rest))
            if read_days(rest) or read_standing(rest):  # a file's meter data is one load, and cannot be split
                return None
        return found


def is_about_meters(file: Attachment | str) -> bool:
    """From its first lines alone."""
    start = file if isinstance(file, str) else streams.start_of(file)
    lines = start.splitlines()
    return bool(streams.nem12_start(lines) or (_NAMES_A_METER.search(start) and not report_delimiter(lines)))
