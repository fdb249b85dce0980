"""A partition's incoming side: joins chunks, drops repeats and keeps each link in order."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from gridclear.runtime import wire
from gridclear.runtime.tables import CHUNKS, EARLY, Chunk, Waiting, key
from gridclear.runtime.wire import Envelope, UnreadableError
from gridclear.runtime.workspace import Workspace


@dataclass(frozen=True)
class Unreadable:
    """Bytes for quarantine. If their envelope could be read, they still take their turn on its link."""

    raw: bytes
    reason: str
    at: datetime | None = None
    sender: str | None = None
    sequence: int = 0


Arrival = Envelope | Unreadable | wire.Part


def read(raw: bytes) -> Arrival:
    try:
        return wire.decode_part(raw) if raw.startswith(wire.CHUNK_PREFIX) else wire.decode(raw)
    except UnreadableError as error:
        known = (error.header.at, error.header.sender, error.header.sequence) if error.header else (None, None, 0)
        return Unreadable(raw, str(error), *known)


class Links:
    def __init__(self, rows: Workspace, received: dict[str, int]) -> None:
        self._rows = rows
        self.received = received

    def due(self, arrival: Arrival | None) -> Iterator[Envelope | Unreadable]:
        """What can be handled now: this message if it is its turn, then any that came early and waited for it."""
        while arrival is not None:
            if isinstance(arrival, wire.Part):
                arrival = self._join(arrival)
                continue
            if not (sender := arrival.sender):
                yield arrival
                return
            expected = self.received.get(sender, 0) + 1
            if arrival.sequence != expected:
                if arrival.sequence > expected:
                    self._hold_back(sender, arrival)
                return
            self.received[sender] = expected
            yield arrival
            arrival = self._take_early(key(sender, expected + 1)) if self._rows.size(EARLY) else None

    def _hold_back(self, sender: str, early: Envelope | Unreadable) -> None:
        text = wire.encode(early) if isinstance(early, Envelope) else early.raw.decode(errors="replace")
        self._rows.write_now(EARLY, key(sender, early.sequence), Waiting(needs=sender, wire=text))

    def _take_early(self, turn: str) -> Arrival | None:
        if (early := self._rows.get(EARLY, turn)) is None:
            return None
        self._rows.write_now(EARLY, turn, None)
        return read(early.wire.encode())

    def _join(self, part: wire.Part) -> Arrival | None:
        self._rows.write_now(CHUNKS, key(part.chunk_of, part.index), Chunk(at=part.at, data=part.data))
        names, pieces = [key(part.chunk_of, index) for index in range(part.count)], []
        for name in reversed(names):  # the last is the likeliest to be missing
            if (chunk := self._rows.get(CHUNKS, name)) is None:
                return None
            pieces.append(chunk.data)
        for name in names:
            self._rows.write_now(CHUNKS, name, None)
        return read(b"".join(map(base64.b64decode, reversed(pieces))))
